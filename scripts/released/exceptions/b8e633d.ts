import type { Exception, ReplacedHelper } from '../releases.js';
import { inBoth, WITHIN_A_SECOND } from './both.js';

export const replacedHelpers: readonly ReplacedHelper[] = [];

export const exceptions: readonly Exception[] = [
  ...inBoth,
  {
    file: 'test/bulk/warm-insert.test.ts',
    test: /after ALTER v TYPE .* as a first call does$|> a column that is no longer generated gets its value$/,
    mayPass: true,
    kind: 'timing of schema changes',
    reason: WITHIN_A_SECOND,
  },
  {
    file: 'test/bulk/prepare.test.ts',
    test: 'a new table that hides the old one on the search path gets the rows',
    mayPass: true,
    kind: 'timing of schema changes',
    reason: WITHIN_A_SECOND,
  },
  {
    file: 'test/bulk/warm-insert.test.ts',
    test: /> a guard that is due goes with the row/,
    kind: 'internal detail',
    reason: 'It expects the schema check in the same request as the row. The check is a request of its own.',
  },
  {
    file: 'test/bulk/plan-cache.test.ts',
    test: 'a table is known to be unchanged by whatever plan the catalog is read',
    kind: 'internal detail',
    reason:
      'It counts one round trip after RESET ALL. That may change the search path, so the table is looked up again.',
  },
  {
    file: 'test/bulk/prepare.test.ts',
    test: /^(?:the values of a fragment do not fill|a write that fails as it is being prepared)/,
    kind: 'internal detail',
    reason:
      'They list the prepared statements. A direct write has one, and the values of a fragment are its parameters.',
  },
  {
    file: 'test/bulk/cost/batch.test.ts',
    test: /^a warm insert stores nothing if its (?:float8|date) cannot be read back$/,
    kind: 'lifted refusal',
    reason: 'The returned row comes in binary form, so it is exact however the session prints floats and dates.',
  },
  {
    file: 'test/bulk/sync/sync.test.ts',
    test: /> rows outside a partial key stay, and new rows with drawn keys too$/,
    kind: 'corrected wrong result',
    reason: 'A sync in which no row gives the key deleted every stored row and made it anew. It is an error.',
  },
  {
    file: 'test/wildcard/sql.test.ts',
    test: 'case 7',
    kind: 'corrected wrong result',
    reason: "It expects conditions joined by AND without brackets. An OR among them then gave other tenants' rows.",
  },
  {
    file: 'test/cli/load.test.ts',
    test: 'prints the counts, and nothing else in a pipe',
    kind: 'corrected wrong result',
    reason:
      'A dropped duplicate was reported like an unchanged row. The first line is the same, and a second counts them.',
  },
  {
    file: 'test/load/files.test.ts',
    test: /^(?:a bad file stores nothing > a JSON array|the file argument > is refused when it is something else)$/,
    kind: 'lifted refusal',
    reason: 'A JSON array and a stream of records are loaded.',
  },
  {
    file: 'test/migrate/doubts.test.ts',
    test: /^templates > Flyway's are refused in .*flyway:timestamp/,
    kind: 'lifted refusal',
    reason: "Flyway's placeholder for the time is filled in.",
  },
  {
    file: 'test/migrate/tools.test.ts',
    test: /^Drizzle > .*"idx\\":0,\\"when\\":1000,\\"tag\\":\\"0001_a/,
    kind: 'lifted refusal',
    reason: "Drizzle's journal decides the order, even where that is not the order of the files' numbers.",
  },
];

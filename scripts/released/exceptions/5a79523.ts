import type { Exception, ReplacedHelper } from '../releases.js';
import { inBoth } from './both.js';

export const replacedHelpers: readonly ReplacedHelper[] = [
  { file: 'test/support/pgbouncer.ts', reason: "Today's starts the same PgBouncer, and has one more method." },
  { file: 'test/support/proxy.ts', reason: "Today's is the same proxy, with one more method." },
  { file: 'test/support/server.ts', reason: "Today's starts the same server, and can start older versions too." },
  { file: 'test/support/workspace.ts', reason: "Today's makes the same folder, and can find older servers too." },
  { file: 'test/support/user-project.ts', reason: "Today's builds the package in the way that it is now published." },
];

export const exceptions: readonly Exception[] = [
  ...inBoth,
  {
    file: 'test/scan/select.test.ts',
    test: 'COPY through a reading call is refused, and the connection lives',
    kind: 'corrected wrong result',
    reason: 'COPY TO STDOUT gave no rows where the table has some. It is an error.',
  },
  {
    file: 'test/db/read/text-output.test.ts',
    test: 'floats are not rounded in silence when the setting changes unseen',
    kind: 'internal detail',
    reason: 'It expects one refusal because a warm read came as text. That read comes in binary form, and is exact.',
  },
  {
    file: 'test/scan/nested.test.ts',
    test: /^(?:direct|prepared) > a row value that does not fit is an error that says where$/,
    kind: 'internal detail',
    reason: 'It expects a refusal of ROW(…), whose types only the text form hid. The value is read, and is right.',
  },
  {
    file: 'test/copy/statements.test.ts',
    test: /^(?:rows that differ only in columns|rows that keep changing shape|text takes over once)/,
    kind: 'internal detail',
    reason: 'They list the statements that store 1,000 rows. An array so short is one INSERT.',
  },
  {
    file: 'test/bulk/errors.test.ts',
    test: /copy insert.* > traces a foreign key/,
    kind: 'internal detail',
    reason: 'It expects the error to have no rowIndex. For a short array it has one, and the right one.',
  },
  {
    file: 'test/migrate/step.test.ts',
    test: /a failure in "CREATE TABLE b .*CREATE INDEX CONCURRENTLY/,
    kind: 'internal detail',
    reason: 'A file that mixes the two kinds of statement still fails and leaves nothing, but before it runs.',
  },
  {
    file: 'test/testing/mock/queries.test.ts',
    test: /operation: "upsert" .* is refused$/,
    kind: 'internal detail',
    reason: 'Its example of a name that is no write call has become one.',
  },
];

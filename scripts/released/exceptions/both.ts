import type { Exception } from '../releases.js';

export const WITHIN_A_SECOND =
  'It expects a write to heed DDL from a connection that pgstruct has never used at once. A direct write does within a second.';

/** The exceptions for tests that both releases have. */
export const inBoth: readonly Exception[] = [
  {
    file: 'test/bulk/plan-cache.test.ts',
    test: /after a change > (?:of int by DROP v, ADD v text|of int GENERATED .* DROP EXPRESSION|that is still uncommitted|that the transaction's snapshot)/,
    mayPass: true,
    kind: 'timing of schema changes',
    reason: WITHIN_A_SECOND,
  },
  {
    file: 'test/migrate/files.test.ts',
    test: /^conventions > .*"1_a\.up\.sql".*"1_b\.down\.sql".* is refused before anything runs$/,
    kind: 'lifted refusal',
    reason: 'An up file and a down file of one version are a pair, even if their descriptions differ.',
  },
];

import type { Pool } from 'pg';
import { type Db, type ManagedPool, selectValue } from 'pgstruct';
import { createMock, databaseFixture, type TestDatabase, withRollback } from 'pgstruct/testing';
import { test as base, expectTypeOf } from 'vitest';

const mock = createMock();
mock satisfies Db;
mock satisfies Pool;
mock satisfies ManagedPool;

expectTypeOf(mock.expectWrite('t').times(2).returns(1).received).toEqualTypeOf<readonly Record<string, unknown>[]>();
mock.expectQuery(/x/, (values) => values.length > 0).throws({ code: '23505', constraint: 'key' });
// @ts-expect-error A commit has no result.
mock.expectCommit().returns(1);

expectTypeOf(withRollback(mock, (tx) => selectValue<number>(tx, 'SELECT 1'))).toEqualTypeOf<Promise<number>>();

const url = process.env.TEST_DATABASE_URL;
base.extend<{ db: TestDatabase }>({ db: databaseFixture({ url }) })('a test', ({ db }) => {
  db.pool satisfies Pool;
});

import {
  createMock,
  createTestDatabase,
  type DatabaseFixtureOptions,
  databaseFixture,
  type Expectation,
  type LockExpectation,
  type MockOptions,
  type MockPool,
  type QueryExpectation,
  type ResetOptions,
  resetDatabase,
  type SweepOptions,
  sweepTestDatabases,
  type TestDatabase,
  type TestDatabaseOptions,
  type WriteExpectation,
  withRollback,
} from 'pgstruct/testing';
import type { BeginOptions, Class, Db, LockKey, Transaction } from 'released/pgstruct';
import type * as Released from 'released/pgstruct/testing';
import { accepts, gives, read, some } from '../compare.js';

accepts<DatabaseFixtureOptions, Released.DatabaseFixtureOptions>();
accepts<MockOptions, Released.MockOptions>();
accepts<ResetOptions, Released.ResetOptions>();
accepts<SweepOptions, Released.SweepOptions>();
accepts<TestDatabaseOptions, Released.TestDatabaseOptions>();

gives<Expectation, Released.Expectation>();
gives<LockExpectation, Released.LockExpectation>();
gives<MockPool, Released.MockPool>();
gives<QueryExpectation, Released.QueryExpectation>();
gives<TestDatabase, Released.TestDatabase>();
gives<WriteExpectation, Released.WriteExpectation>();

const db = some<Db>();
const { url, migrations, setup, prefix, keepFailed } = some<Released.DatabaseFixtureOptions>();
const { signal, timeout, except } = some<Released.ResetOptions>();
const { isolation } = some<BeginOptions>();

read<Released.TestDatabase>(await createTestDatabase({ url, migrations, setup, prefix }));
read<ReturnType<typeof Released.databaseFixture>>(databaseFixture({ url, migrations, setup, prefix, keepFailed }));
read<Promise<void>[]>([resetDatabase(db), resetDatabase(db, { signal, timeout, except })]);
read<string[]>(await sweepTestDatabases({ url, prefix, all: true }));
read<number>(await withRollback(db, some<(tx: Transaction) => number | Promise<number>>(), { isolation }));

// Methods are called as well as compared, because a comparison lets their parameters narrow.
const mock = createMock({ ordered: true });
read<Released.MockPool[]>([mock, createMock()]);
mock.expectQuery(...some<Parameters<Released.MockPool['expectQuery']>>()).returns(some<readonly object[] | number>());
const { operation, rows } = some<NonNullable<Parameters<Released.MockPool['expectWrite']>[1]>>();
mock
  .expectWrite(some<Class | string>(), { operation, rows })
  .returns(...some<Parameters<Released.WriteExpectation['returns']>>());
mock
  .expectBegin()
  .throws(...some<Parameters<Released.Expectation['throws']>>())
  .delay(1)
  .times(2)
  .optional();
mock.expectSavepoint(some<string | undefined>());
mock.expectRollbackTo(some<string | undefined>());
mock.expectLock(some<LockKey | undefined>()).returns(some<boolean>());
mock.expectUnlock(some<LockKey | undefined>());

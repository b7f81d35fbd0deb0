export { type DatabaseFixtureOptions, databaseFixture } from './fixture.js';
export { createMock } from './mock/mock.js';
export type {
  Expectation,
  LockExpectation,
  MockOptions,
  MockPool,
  QueryExpectation,
  WriteExpectation,
} from './mock/types.js';
export { type ResetOptions, resetDatabase } from './reset-database.js';
export { type SweepOptions, sweepTestDatabases } from './sweep.js';
export { createTestDatabase, type TestDatabase, type TestDatabaseOptions } from './test-database.js';
export { withRollback } from './with-rollback.js';

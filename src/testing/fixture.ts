import { invalidArgument } from '../errors.js';
import { checkOptions } from '../options.js';
import { createTestDatabase, DATABASE_RULES, type TestDatabase, type TestDatabaseOptions } from './test-database.js';

/** Options of `databaseFixture`. */
export interface DatabaseFixtureOptions extends TestDatabaseOptions {
  /** Keeps the database of a test that fails, and prints its name. */
  readonly keepFailed?: boolean | undefined;
}

/** The part of vitest's test context that the fixture reads. */
type FixtureContext = {
  readonly task?: { readonly result?: { readonly state: string } | undefined } | undefined;
};

const RULES = {
  ...DATABASE_RULES,
  keepFailed: { accepts: (value: unknown) => typeof value === 'boolean', expected: 'true or false' },
};

/** A fixture for vitest's `test.extend`, which gives each test that asks for it a database of its own. */
export function databaseFixture(
  options: DatabaseFixtureOptions,
): (context: FixtureContext, use: (database: TestDatabase) => Promise<void>) => Promise<void> {
  const { keepFailed, url, ...others } = checkOptions('databaseFixture', options, RULES, invalidArgument);
  // vitest reads this function's text, and requires its first parameter to be destructured.
  return async ({ task }, use) => {
    const database = await createTestDatabase({ url, ...others });
    try {
      await use(database);
      if (keepFailed && task?.result?.state === 'fail') {
        await database.keep();
        console.error(`The database of this failed test is kept: ${database.name}`);
      }
    } finally {
      await database.drop();
    }
  };
}

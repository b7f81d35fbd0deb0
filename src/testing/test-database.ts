import { isConnectionError } from '../connection/index.js';
import { invalidArgument, PgStructError } from '../errors.js';
import type { MigrateOptions } from '../migrate/index.js';
import { checkOptions, isPlainObject, type Rule } from '../options.js';
import { createPool, type ManagedPool } from '../pool/index.js';
import { exec } from '../scan/index.js';
import { quoteIdentifier, quoteLiteral } from '../sql/index.js';
import { Admin } from './admin.js';
import { checkUrl, DEFAULT_PREFIX, newCloneName, PREFIX_RULE, urlOf } from './names.js';
import { cloneDatabase } from './template.js';

/** The comment on a database that `keep` was called for. */
export const KEPT = 'pgstruct: kept test database';

/** Options of `createTestDatabase`. */
export interface TestDatabaseOptions {
  /** Any database of the server, for a role that may create databases. It is not changed. `undefined` is an error. */
  readonly url: string | undefined;
  /** The options of `migrate`, such as `{ dir: 'migrations' }`. They run once, into a template. */
  readonly migrations?: MigrateOptions | undefined;
  /** Runs on each new database, after the migrations. */
  readonly setup?: ((db: ManagedPool) => unknown) | undefined;
  /** What the names of the databases and templates begin with. Default: `pgstruct_test_`. */
  readonly prefix?: string | undefined;
}

/** A database for one test. `await using` drops it. */
export interface TestDatabase extends AsyncDisposable {
  readonly name: string;
  readonly url: string;
  readonly pool: ManagedPool;
  /** How long the copy of the template took, in milliseconds. */
  readonly cloneMs: number;
  /** Makes `drop`, and an ordinary sweep, leave the database on the server. */
  keep(): Promise<void>;
  /** Ends the pool and drops the database, whoever is still connected. Safe to call twice. */
  drop(): Promise<void>;
}

/** The rules for `TestDatabaseOptions`. */
export const DATABASE_RULES: Record<keyof TestDatabaseOptions, Rule> = {
  url: { accepts: (value) => typeof value === 'string', expected: 'a string' },
  migrations: {
    accepts: (value) => isPlainObject(value) && !value.dryRun,
    expected: "the options of migrate, as in { dir: 'migrations' } or { migrations: [...] }, without dryRun",
  },
  setup: { accepts: (value) => typeof value === 'function', expected: 'a function' },
  prefix: PREFIX_RULE,
};

class Clone implements TestDatabase {
  readonly name: string;
  readonly url: string;
  readonly pool: ManagedPool;
  cloneMs = 0;
  readonly #serverUrl: string;
  readonly #options: Partial<TestDatabaseOptions>;
  #admin: Admin | undefined;
  #oid: string | undefined;
  #kept = false;
  #dropping: Promise<void> | undefined;

  constructor(serverUrl: string, options: Partial<TestDatabaseOptions>) {
    this.name = newCloneName(options.prefix ?? DEFAULT_PREFIX);
    this.url = urlOf(serverUrl, this.name);
    this.pool = createPool({ connectionString: this.url, allowExitOnIdle: true });
    this.#serverUrl = serverUrl;
    this.#options = options;
  }

  async create(): Promise<void> {
    const { migrations, setup, prefix = DEFAULT_PREFIX } = this.#options;
    const admin = await Admin.connect(this.#serverUrl);
    this.#admin = admin;
    try {
      this.cloneMs = await cloneDatabase({ admin, url: this.#serverUrl, prefix }, this.name, migrations);
      this.#oid = (await admin.find(this.name))?.oid;
      // The session stays open as the claim. A test that forgets `drop` must still let its process end.
      admin.holdProcess(false);
      await setup?.(this.pool);
    } catch (error) {
      await this.drop().catch(() => {});
      throw error;
    }
  }

  // These are bound, so that `const { pool, drop } = await createTestDatabase(…)` works.

  readonly keep = async (): Promise<void> => {
    if (this.#kept) return;
    if (this.#dropping) throw new PgStructError('DATABASE_DROPPED', 'It is too late for keep: drop has been called.');
    this.#kept = true;
    const sql = `COMMENT ON DATABASE ${quoteIdentifier(this.name)} IS ${quoteLiteral(KEPT)}`;
    await this.#asAdmin((admin) => exec(admin.client, sql));
  };

  readonly drop = (): Promise<void> => {
    this.#dropping ??= this.#drop();
    return this.#dropping;
  };

  [Symbol.asyncDispose](): Promise<void> {
    return this.drop();
  }

  async #drop(): Promise<void> {
    try {
      if (!this.pool.ending) {
        const allIdle = this.pool.totalCount === this.pool.idleCount;
        const ending = this.pool.end();
        // The end would wait for ever on a client that the test never released.
        if (allIdle) await ending;
      }
      if (this.#admin === undefined) return;
      await this.#asAdmin(async (admin) => {
        const found = await admin.find(this.name);
        // The test may have put a database of its own under this name, or changed the mark on this one.
        const same = this.#oid === undefined ? found?.ours : found?.oid === this.#oid;
        if (same && !this.#kept) await admin.drop(this.name);
      });
    } finally {
      this.#admin?.holdProcess(true);
      await this.#admin?.close();
    }
  }

  /** Tests end backends and restart servers, so the session may have to be opened anew. */
  async #asAdmin(work: (admin: Admin) => Promise<unknown>): Promise<void> {
    let admin = this.#admin as Admin;
    try {
      admin.holdProcess(true);
      await work(admin);
    } catch (error) {
      if (!isConnectionError(error)) throw error;
      await admin.close();
      admin = await Admin.connect(this.#serverUrl);
      this.#admin = admin;
      await work(admin);
    } finally {
      if (!this.#dropping) admin.holdProcess(false);
    }
  }
}

/** `createTestDatabase` in two steps, for those who need the URL before they can await anything. */
export function planTestDatabase(options: TestDatabaseOptions): TestDatabase & { create(): Promise<void> } {
  const checked = checkOptions('createTestDatabase', options, DATABASE_RULES, invalidArgument);
  return new Clone(checkUrl('createTestDatabase', checked.url), checked);
}

/**
 * Makes a new database that has the migrations in it, by copying a template. The template is built on first use,
 * by one of however many processes ask for it, and stays on the server. The caller must `drop` the database.
 */
export async function createTestDatabase(options: TestDatabaseOptions): Promise<TestDatabase> {
  const database = planTestDatabase(options);
  await database.create();
  return database;
}

// The connection from which test databases are made and dropped, and the marks that tell them from all others.
import pg from 'pg';
import { connectFailure, sqlState } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { exec, selectRecords, selectValue } from '../scan/index.js';
import { quoteIdentifier, quoteLiteral } from '../sql/index.js';

/**
 * The connection limit of every database made here: "pgst" in ASCII, and too high to limit anything. Unlike a comment,
 * it is set by CREATE DATABASE itself, so a killed run leaves nothing unmarked, and a copy does not inherit it.
 */
export const OWN_MARK = 0x70677374;

/** What the server leaves in that place when a DROP DATABASE is cut short. Such a database can only be dropped. */
const HALF_DROPPED = -2;

/** How often, 10 ms apart, a drop looks whether a database's sessions have left by themselves. */
const LOOKS_BEFORE_FORCE = 50;

/** A row of pg_database. */
export interface DatabaseEntry {
  readonly oid: string;
  readonly name: string;
  /** Whether it has the mark, and this role may drop it. */
  readonly ours: boolean;
  /** Whether it has the mark and takes no connections, as a finished template. */
  readonly sealed: boolean;
  readonly comment: string | null;
  /** Whether some session has claimed it. */
  readonly claimed: boolean;
}

/** A session of its own on the server. */
export class Admin {
  readonly client: pg.Client;

  /** The caller must `close` it. */
  static async connect(url: string): Promise<Admin> {
    const admin = new Admin(url);
    try {
      await admin.client.connect().catch((error) => Promise.reject(connectFailure(error)));
      await admin.#prepare();
      return admin;
    } catch (error) {
      await admin.close();
      throw error;
    }
  }

  private constructor(url: string) {
    this.client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 30_000 });
    // The next statement reports the loss.
    this.client.on('error', () => {});
  }

  /** Shows to sweeps that this database is in use, until the next claim or the end of the session, however it comes. */
  async claim(name: string): Promise<void> {
    await exec(this.client, `SET application_name = ${quoteLiteral(name)}`);
  }

  /** The databases whose names match a regular expression, in order of name. */
  list(pattern: string): Promise<DatabaseEntry[]> {
    return selectRecords<DatabaseEntry>(
      this.client,
      `SELECT oid::text, datname::text AS name,
         datconnlimit IN (${OWN_MARK}, ${HALF_DROPPED}) AND pg_catalog.pg_has_role(datdba, 'USAGE') AS ours,
         datconnlimit = ${OWN_MARK} AND NOT datallowconn AS sealed,
         pg_catalog.shobj_description(oid, 'pg_database') AS comment,
         EXISTS (SELECT FROM pg_catalog.pg_stat_activity WHERE application_name = d.datname) AS claimed
       FROM pg_catalog.pg_database d WHERE datname ~ $1 ORDER BY datname`,
      [pattern],
    );
  }

  /** `name` must be one of those made here, which hold nothing special to a pattern. */
  async find(name: string): Promise<DatabaseEntry | undefined> {
    return (await this.list(`^${name}$`))[0];
  }

  async create(name: string, template: string): Promise<void> {
    const from = `TEMPLATE ${quoteIdentifier(template)}`;
    await exec(this.client, `CREATE DATABASE ${quoteIdentifier(name)} ${from} CONNECTION LIMIT ${OWN_MARK}`);
  }

  /** Drops a database, and ends the sessions in it. */
  async drop(name: string): Promise<void> {
    await this.#letSessionsLeave(name);
    const sql = `DROP DATABASE IF EXISTS ${quoteIdentifier(name)}`;
    try {
      await exec(this.client, `${sql} WITH (FORCE)`);
    } catch (error) {
      // FORCE can be refused to an ordinary role because of an autovacuum worker, which a plain DROP ends by itself.
      if (sqlState(error) !== '42501') throw error;
      await exec(this.client, sql);
    }
  }

  /** Whether the open session keeps the process alive. */
  holdProcess(hold: boolean): void {
    (this.client as unknown as Record<'ref' | 'unref', () => void>)[hold ? 'ref' : 'unref']();
  }

  /** Never rejects. */
  async close(): Promise<void> {
    await this.client.end().catch(() => {});
  }

  /**
   * A pg.Pool's `end` resolves before the server has heard of it. A session that is ended by force meanwhile makes that
   * pool emit an error, which ends the process unless somebody listens. The server sleeps, as a test's timers may be fake.
   */
  async #letSessionsLeave(name: string): Promise<void> {
    const sql = `SELECT pg_catalog.pg_sleep(0.01)
      WHERE EXISTS (SELECT FROM pg_catalog.pg_stat_activity WHERE datname = $1 AND usesysid IS NOT NULL)`;
    for (let look = 0; look < LOOKS_BEFORE_FORCE; look++) if ((await exec(this.client, sql, [name])) === 0) return;
  }

  async #prepare(): Promise<void> {
    // A pooler greets its clients with a process id of its own making.
    const pid = await selectValue(this.client, 'SELECT pg_catalog.pg_backend_pid()');
    if (pid !== (this.client as { processID?: unknown }).processID) {
      throw invalidArgument(
        'The url leads to a connection pooler, which would share the locks of test databases and keep them open.\n' +
          'Give the URL of the server itself.',
      );
    }
    await exec(this.client, 'SET statement_timeout = 0; SET lock_timeout = 0; SET idle_session_timeout = 0');
  }
}

import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { cleanUpAtExit } from './janitor.js';
import { startServer } from './server.js';

/** A server on which a run may create databases. */
export interface ScratchServer {
  readonly url: string;
  /** Databases whose names start with this go at `stop`, or when this process ends. */
  readonly databasePrefix: string;
  stop(): Promise<void>;
}

/** The server of `TEST_DATABASE_URL`, or else a new embedded one. */
export async function scratchServer(): Promise<ScratchServer> {
  const prefix = `pgstruct_run_${randomBytes(4).toString('hex')}_`;
  const url = process.env.TEST_DATABASE_URL;
  if (!url) {
    const { url, stop } = await startServer();
    return { url, stop, databasePrefix: prefix };
  }
  await queryOnce(url, 'SELECT');
  return { url, stop: cleanUpAtExit({ chore: 'dropDatabases', url, prefix }), databasePrefix: prefix };
}

/** A new name for a database on `server`, and its URL. Nothing is created. */
export function nameDatabase(server: Omit<ScratchServer, 'stop'>): { name: string; url: string } {
  const name = server.databasePrefix + randomBytes(4).toString('hex');
  return { name, url: Object.assign(new URL(server.url), { pathname: `/${name}` }).href };
}

/** Runs one statement on a connection of its own, and gives its rows. */
export async function queryOnce<Row extends object>(url: string, sql: string): Promise<Row[]> {
  const client = new pg.Client(url);
  await client.connect();
  const { rows } = await client.query<Row>(sql).finally(() => client.end());
  return rows;
}

/** Whether `CREATE EXTENSION postgis` would work at `url`. */
export async function offersPostgis(url: string): Promise<boolean> {
  return (await queryOnce(url, `SELECT FROM pg_available_extensions WHERE name = 'postgis'`)).length > 0;
}

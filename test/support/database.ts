import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { afterAll, beforeAll, inject, type TestContext } from 'vitest';
import { planTestDatabase } from '../../src/testing/test-database.js';

export { SEED } from './seed.js';

const server = inject('server');
const bouncerUrl = process.env.TEST_PGBOUNCER_URL;

/** The server that the whole run shares, as a user who may create databases. */
export const serverUrl: string = server.url;

/** The server's `server_version_num`, such as 150018. */
export const serverVersion: number = server.version;

/** Whether `CREATE EXTENSION postgis` would work. */
export const hasPostgis: boolean = server.hasPostgis;

/** Gives the calling file or `describe` an empty database, which exists from `beforeAll` to `afterAll`. */
export function useDatabase(): { readonly pool: pg.Pool; readonly url: string } {
  const database = planTestDatabase({ url: serverUrl, prefix: server.databasePrefix });
  const { url } = database;
  // A bare pool of pg's, because the database's own has safeguards that would hide what tests look for.
  const pool = new pg.Pool({ connectionString: url });
  // Tests end backends on purpose. A client that is checked out gets no listener here: that is the product's job.
  pool.on('error', () => {});

  beforeAll(() => database.create());
  afterAll(async () => {
    // `end` waits for every client, so one that was never released would hang it.
    await waitFor(() => pool.totalCount === pool.idleCount);
    const leaked = pool.totalCount - pool.idleCount;
    if (leaked > 0) throw new Error(`${leaked} connection(s) were never given back to the pool.`);
    if (!pool.ending) await pool.end();
    await database.drop();
  });
  return { pool, url };
}

/** Skips the test unless the server has PostGIS. The test still creates the extension in its database. */
export function needsPostgis(context: Pick<TestContext, 'skip'>): void {
  if (!hasPostgis) lacks(context, 'needs PostGIS: set TEST_DATABASE_URL to a server that has it');
}

/** Skips the test unless a PgBouncer stands before the server. */
export function needsPgBouncer(context: Pick<TestContext, 'skip'>): void {
  if (!bouncerUrl) lacks(context, 'needs PgBouncer: set TEST_PGBOUNCER_URL to one in transaction mode');
}

/** The same database and user as `url`, through PgBouncer in transaction mode. */
export function viaPgBouncer(url: string): string {
  if (!bouncerUrl) throw new Error('Call needsPgBouncer(context) before viaPgBouncer(url).');
  return Object.assign(new URL(url), { host: new URL(bouncerUrl).host }).href;
}

function lacks(context: Pick<TestContext, 'skip'>, reason: string): void {
  if (process.env.TEST_NO_SKIPS) throw new Error(`This test ${reason}.`);
  context.skip(reason);
}

async function waitFor(condition: () => boolean): Promise<void> {
  for (let attempt = 0; attempt < 500 && !condition(); attempt++) await setTimeout(10);
}

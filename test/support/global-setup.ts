import { randomBytes } from 'node:crypto';
import pg from 'pg';
import type { TestProject } from 'vitest/node';
import { cleanUpAtExit } from './janitor.js';
import { startServer } from './server.js';

declare module 'vitest' {
  interface ProvidedContext {
    server: { url: string; version: number; hasPostgis: boolean; databasePrefix: string };
  }
}

/** Gives the run one server: that of `TEST_DATABASE_URL`, or else an embedded one. */
export default async function setUp(project: TestProject): Promise<() => Promise<void>> {
  const databasePrefix = `pgstruct_run_${randomBytes(4).toString('hex')}_`;
  const given = process.env.TEST_DATABASE_URL;
  const embedded = given ? undefined : await startServer();
  const url = embedded?.url ?? (given as string);

  const client = new pg.Client(url);
  await client.connect();
  const { rows } = await client.query(`
    SELECT current_setting('server_version_num')::int AS version,
           EXISTS (SELECT FROM pg_available_extensions WHERE name = 'postgis') AS "hasPostgis"`);
  await client.end();

  project.provide('server', { url, databasePrefix, ...rows[0] });
  return embedded?.stop ?? cleanUpAtExit({ chore: 'dropDatabases', url, prefix: databasePrefix });
}

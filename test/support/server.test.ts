import { existsSync, readFileSync } from 'node:fs';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { needsPgBouncer, useDatabase, viaPgBouncer } from './database.js';
import { startServer } from './server.js';

const db = useDatabase();

async function ask(config: string | pg.ClientConfig, sql: string) {
  const client = new pg.Client(config);
  await client.connect();
  const { rows } = await client.query({ text: sql, rowMode: 'array' }).finally(() => client.end());
  return rows[0]?.[0];
}

test('a file has a database of its own, in UTF-8', async () => {
  expect(await ask(db.url, 'SELECT current_database()')).toMatch(/^pgstruct_run_/);
  expect(await ask(db.url, 'SHOW server_encoding')).toBe('UTF8');
});

test('PgBouncer leads to the same database', async (context) => {
  needsPgBouncer(context);
  expect(`/${await ask(viaPgBouncer(db.url), 'SELECT current_database()')}`).toBe(new URL(db.url).pathname);
});

test('a private server has TLS, a socket, settings and a standby, and leaves nothing behind', async () => {
  const server = await startServer({ tls: true, settings: { work_mem: '7MB' } });
  onTestFinished(server.stop);
  const overTls = { connectionString: server.url, ssl: { ca: readFileSync(server.certificate as string) } };
  expect(await ask(overTls, 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()')).toBe(true);
  expect(await ask({ host: server.socketDir, port: server.port, user: 'postgres' }, 'SHOW work_mem')).toBe('7MB');

  const standby = await server.startStandby();
  await ask(server.url, 'CREATE TABLE replicated ()');
  expect(await ask(standby.url, 'SELECT pg_is_in_recovery()')).toBe(true);
  await expect.poll(() => ask(standby.url, `SELECT to_regclass('replicated')`), { timeout: 30_000 }).toBe('replicated');

  await server.stop();
  expect([server.socketDir, standby.socketDir].filter(existsSync)).toEqual([]);
  await expect(ask(server.url, 'SELECT')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

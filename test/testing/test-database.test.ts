import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { exec, selectColumn, selectValue } from 'pgstruct';
import { migrate } from 'pgstruct/migrate';
import { createTestDatabase, resetDatabase, sweepTestDatabases } from 'pgstruct/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { needsPgBouncer, serverUrl, viaPgBouncer } from '../support/database.js';
import { queryOnce } from '../support/scratch.js';
import { startServer } from '../support/server.js';
import { databasesOf, newSite, startWorker } from './site.js';

/** Each run of this leaves a value of its own, which tells one build of a template from another. */
const BUILDS = 'CREATE TABLE builds AS SELECT gen_random_uuid() AS id';
const sql = (...ups) => ({ migrations: ups.map((up, index) => ({ version: index + 1, up })) });
const buildOf = ({ pool }) => selectValue(pool, 'SELECT id FROM builds');
const isTemplate = (name) => name.includes('template_');

describe('templates', () => {
  test('the migrations run once; each database is a copy of its own, with setup run on it', async () => {
    const site = newSite();
    const migrations = sql(BUILDS, 'CREATE TABLE t (n int)');
    const seeded = (n) => ({ ...site, migrations, setup: (db) => exec(db, 'INSERT INTO t VALUES ($1)', [n]) });
    {
      await using first = await createTestDatabase(seeded(1));
      await using second = await createTestDatabase(seeded(2));
      expect(await buildOf(second)).toBe(await buildOf(first));
      expect(await selectColumn(first.pool, 'TABLE t')).toEqual([1]);
      expect(await queryOnce(second.url, 'TABLE t')).toEqual([{ n: 2 }]);
      expect((await migrate(first.pool, migrations)).steps).toEqual([]);
      expect(first.cloneMs).toBeGreaterThan(0);
    }
    expect((await databasesOf(site)).map(isTemplate)).toEqual([true]);
  });

  test('an edited file gets a template of its own', async () => {
    const dir = await mkdtemp(join(tmpdir(), 'pgstruct-migrations-'));
    onTestFinished(() => rm(dir, { recursive: true }));
    const site = newSite();
    for (const n of [1, 2]) {
      await writeFile(join(dir, '1_t.sql'), `CREATE TABLE t AS SELECT ${n}`);
      await using database = await createTestDatabase({ ...site, migrations: { dir } });
      expect(await selectValue(database.pool, 'TABLE t')).toBe(n);
    }
  });

  test('background migrations and settings of the database are in the copy', async () => {
    const settings = `DO $$ BEGIN
      EXECUTE format('ALTER DATABASE %I SET search_path = "a, b", public', current_database());
      EXECUTE format('ALTER DATABASE %I SET app.note = %L', current_database(), 'it''s = 1');
      EXECUTE format('ALTER ROLE CURRENT_USER IN DATABASE %I SET work_mem = 5120', current_database());
    END $$`;
    const migrations = [
      { version: 1, up: settings },
      { version: 2, up: 'SELECT pg_sleep(0.1); CREATE TABLE late ()', background: true },
    ];
    await using database = await createTestDatabase({ ...newSite(), migrations: { migrations } });
    const shown = `SELECT current_setting(unnest('{search_path,app.note,work_mem}'::text[]))`;
    expect(await selectColumn(database.pool, shown)).toEqual(['"a, b", public', "it's = 1", '5MB']);
    expect(await selectValue(database.pool, 'SELECT count(*) FROM late')).toBe(0);
  });

  test('a failed migration or setup leaves nothing', async () => {
    const site = newSite();
    await expect(createTestDatabase({ ...site, migrations: sql(BUILDS, 'SELECT 1/0') })).rejects.toThrow(/by zero/);
    await expect(createTestDatabase({ ...site, setup: (db) => exec(db, 'SELECT 1/0') })).rejects.toThrow(/by zero/);
    expect(await databasesOf(site)).toEqual([]);
  });

  test('processes that start together share one build, and end by themselves', async () => {
    const site = newSite();
    const options = { ...site, migrations: sql(BUILDS, 'SELECT pg_sleep(0.5)') };
    const workers = [startWorker(options), startWorker(options)];
    await vi.waitUntil(async () => (await databasesOf(site)).length > 0, { timeout: 50_000 });
    const here = await Promise.all([createTestDatabase(options), createTestDatabase(options)]);
    const there = await Promise.all(workers.map(({ ready }) => ready));
    expect(new Set([...(await Promise.all(here.map(buildOf))), ...there.flatMap(({ builds }) => builds)]).size).toBe(1);

    expect(await sweepTestDatabases(site)).toEqual([]);
    expect(await workers[0].finish()).toBe(0);
    await workers[1].kill();
    const swept = [];
    await vi.waitUntil(async () => swept.push(...(await sweepTestDatabases(site))) >= 2, { timeout: 50_000 });
    expect(swept.sort()).toEqual(there.map(({ name }) => name).sort());
    await Promise.all(here.map(({ drop }) => drop()));
  });

  test('a template whose builder was killed is built again', async () => {
    const site = newSite();
    const gate = `${site.prefix}gate`;
    const wait = `SELECT pg_sleep(50) WHERE NOT EXISTS (SELECT FROM pg_database WHERE datname = '${gate}')`;
    const options = { ...site, migrations: sql(BUILDS, wait, 'CREATE TABLE last ()') };
    const worker = startWorker(options);
    const sleepers = `SELECT datname FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname ^@ '${site.prefix}'`;
    const { datname } = await vi.waitUntil(async () => (await queryOnce(site.url, sleepers))[0], { timeout: 50_000 });
    const [halfBuilt] = await queryOnce(Object.assign(new URL(site.url), { pathname: datname }).href, 'TABLE builds');
    expect(await sweepTestDatabases({ ...site, all: true })).toEqual([]);
    await worker.kill();

    await queryOnce(site.url, `CREATE DATABASE ${gate} TEMPLATE template0`);
    await using database = await createTestDatabase(options);
    expect(await buildOf(database)).not.toBe(halfBuilt.id);
    expect(await selectValue(database.pool, 'SELECT count(*) FROM last')).toBe(0);
  });
});

describe('dropping', () => {
  test('works with clients still out and a transaction open, and twice', async () => {
    const site = newSite();
    const { pool, url, drop } = await createTestDatabase(site);
    await (await pool.connect()).query('BEGIN');
    const outsider = new pg.Client(url).on('error', () => {});
    await outsider.connect();
    await Promise.all([drop(), drop()]);
    await drop();
    expect(await databasesOf(site)).toEqual([]);
  });

  test('lets a session that is on its way out leave by itself', async () => {
    const { url, drop } = await createTestDatabase(newSite());
    const onError = vi.fn();
    const leaving = new pg.Client(url).on('error', onError);
    await leaving.connect();
    await Promise.all([leaving.query('SELECT pg_sleep(0.1)').finally(() => leaving.end()), drop()]);
    expect(onError).not.toHaveBeenCalled();
  });

  test('a kept database outlives drop and an ordinary sweep', async () => {
    const site = newSite();
    const database = await createTestDatabase({ ...site, migrations: sql(BUILDS) });
    await database.keep();
    await database.drop();
    expect(database.pool.ended).toBe(true);
    expect(await sweepTestDatabases(site)).toEqual([]);
    expect(await queryOnce(database.url, 'TABLE builds')).toHaveLength(1);
    const names = await databasesOf(site);
    expect(await sweepTestDatabases({ ...site, all: true })).toEqual(names);
    expect(await databasesOf(site)).toEqual([]);
  });

  test('a database that somebody else made is never dropped, whatever its name or origin', async () => {
    const site = newSite();
    const options = { ...site, migrations: sql(BUILDS) };
    const database = await createTestDatabase(options);
    const template = (await databasesOf(site)).find(isTemplate);
    await queryOnce(site.url, `ALTER DATABASE ${database.name} RENAME TO ${site.prefix}saved`);
    await queryOnce(site.url, `CREATE DATABASE ${database.name} TEMPLATE ${template}`);
    await queryOnce(site.url, `DROP DATABASE ${template}`);
    await queryOnce(site.url, `CREATE DATABASE ${template} TEMPLATE template0`);

    await database.drop();
    await expect(database.keep()).rejects.toMatchObject({ code: 'DATABASE_DROPPED' });
    await expect(createTestDatabase(options)).rejects.toMatchObject({ code: 'NOT_A_TEST_DATABASE' });
    expect(await sweepTestDatabases({ ...site, all: true })).toEqual([]);
    expect(await databasesOf(site)).toEqual([database.name, `${site.prefix}saved`, template]);
  });
});

test('an ordinary role with strict limits, over a Unix socket, across a restart', async () => {
  const server = await startServer();
  onTestFinished(server.stop);
  await queryOnce(server.url, `CREATE ROLE tester LOGIN CREATEDB; ALTER ROLE tester SET lock_timeout = 1`);
  const url = `postgres://tester@/postgres?host=${encodeURIComponent(server.socketDir)}&port=${server.port}`;
  const migrations = sql(BUILDS);
  const theirs = await createTestDatabase({ url: server.url, migrations });
  const [ours, other] = await Promise.all([1, 2].map(() => createTestDatabase({ url, migrations })));
  expect(ours.name).toMatch(/^pgstruct_test_/);
  expect(await buildOf(ours)).not.toBe(await buildOf(theirs));
  await resetDatabase(ours.pool);

  await server.restart();
  await ours.drop();
  expect(await sweepTestDatabases({ url })).toEqual([other.name]);
  await Promise.all([other.drop(), theirs.drop()]);
  expect((await databasesOf({ url, prefix: 'pgstruct_test_' })).map(isTemplate)).toEqual([true, true]);
});

test('a pooler is refused before anything is made', async (context) => {
  needsPgBouncer(context);
  const site = newSite();
  await expect(createTestDatabase({ ...site, url: viaPgBouncer(site.url) })).rejects.toThrow(/connection pooler/);
  expect(await databasesOf(site)).toEqual([]);
});

test.each([
  [{ url: undefined }, /Is the environment variable set/],
  [{ url: serverUrl.replace(/^postgres(ql)?/, 'mysql') }, /needs the url of a server/],
  [{ migrations: 'migrations' }, /as in \{ dir/],
  [{ migrations: { ...sql(BUILDS), dryRun: true } }, /without dryRun/],
  [{ migrations: { dirr: 'migrations' } }, /Did you mean "dir"/],
  [{ migration: {} }, /Did you mean "migrations"/],
  [{ prefix: '' }, /prefix must be/],
  [{ prefix: '.*' }, /prefix must be/],
])('bad options are refused: %#', async (options, message) => {
  const site = newSite();
  await expect(createTestDatabase({ ...site, ...options })).rejects.toThrow(message);
  expect(await databasesOf(site)).toEqual([]);
});

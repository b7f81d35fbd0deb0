import { createPool, exec, selectColumn, selectValue } from 'pgstruct';
import { migrate } from 'pgstruct/migrate';
import { createTestDatabase, resetDatabase, withRollback } from 'pgstruct/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { needsPostgis } from '../support/database.js';
import { queryOnce } from '../support/scratch.js';
import { newSite } from './site.js';

const site = newSite();
const database = await createTestDatabase(site);
const { pool } = database;
afterAll(database.drop);

const count = (db, table) => selectValue(db, `SELECT count(*) FROM ${table}`);
const given = (sql, check) => withRollback(pool, (tx) => exec(tx, sql).then(() => check(tx)));

beforeAll(async () => {
  await migrate(pool, { migrations: [{ version: 1, up: 'SELECT' }] });
  await migrate(pool, { migrations: [{ version: 1, up: 'SELECT' }], table: 'other.log' });
});

test('empties tables of every schema and name, across foreign keys, and restarts their sequences', async () => {
  await exec(
    pool,
    `CREATE TABLE a (id serial PRIMARY KEY); CREATE UNLOGGED TABLE other."we""ird; x" (id int REFERENCES a);
     CREATE TABLE parts (id int GENERATED ALWAYS AS IDENTITY, a int REFERENCES a) PARTITION BY RANGE (id);
     CREATE TABLE part PARTITION OF parts DEFAULT; CREATE VIEW v AS TABLE a;
     INSERT INTO a DEFAULT VALUES; INSERT INTO other."we""ird; x" VALUES (1); INSERT INTO parts (a) VALUES (1)`,
  );
  await resetDatabase(pool);
  for (const table of ['a', 'other."we""ird; x"', 'parts']) expect(await count(pool, table)).toBe(0);
  for (const table of ['a', 'parts']) {
    expect(await selectValue(pool, `INSERT INTO ${table} DEFAULT VALUES RETURNING id`)).toBe(1);
  }
  for (const table of ['pgstruct_migrations', 'other.log']) expect(await count(pool, table)).toBe(1);
});

test("leaves an extension's tables, even below a table that it empties", () =>
  given(
    `CREATE TABLE parent (n int); CREATE TABLE child () INHERITS (parent); CREATE TABLE sibling () INHERITS (parent);
     ALTER EXTENSION plpgsql ADD TABLE child;
     INSERT INTO parent VALUES (1); INSERT INTO child VALUES (2); INSERT INTO sibling VALUES (3)`,
    async (tx) => {
      await resetDatabase(tx);
      expect(await selectColumn(tx, 'TABLE parent')).toEqual([2]);
    },
  ));

test("leaves PostGIS's reference systems", async (context) => {
  needsPostgis(context);
  await given('CREATE EXTENSION postgis', async (tx) => {
    await resetDatabase(tx);
    expect(await count(tx, 'spatial_ref_sys WHERE srid = 4326')).toBe(1);
  });
});

test('never touches a foreign table, even as a partition', () =>
  // This wrapper has no handler, so that any use of its tables fails.
  given(
    `CREATE FOREIGN DATA WRAPPER nothing; CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing;
     CREATE TABLE spread (n int) PARTITION BY LIST (n); CREATE TABLE near PARTITION OF spread FOR VALUES IN (1);
     CREATE FOREIGN TABLE far PARTITION OF spread FOR VALUES IN (2) SERVER nowhere; INSERT INTO near VALUES (1)`,
    async (tx) => {
      await resetDatabase(tx);
      expect(await count(tx, 'near')).toBe(0);
    },
  ));

test('except leaves tables with their partitions, and loses nothing if it cannot', () =>
  given(
    `CREATE TABLE regions (id int PRIMARY KEY); CREATE TABLE people (n int);
     CREATE TABLE countries (region int REFERENCES regions) PARTITION BY LIST (region);
     CREATE TABLE rest PARTITION OF countries DEFAULT;
     INSERT INTO regions VALUES (1); INSERT INTO countries VALUES (1); INSERT INTO people VALUES (1)`,
    async (tx) => {
      const counts = () => Promise.all(['regions', 'countries', 'people'].map((table) => count(tx, table)));
      await expect(resetDatabase(tx, { except: ['countrys'] })).rejects.toThrow(/Did you mean "countries"/);
      await expect(resetDatabase(tx, { exept: ['countries'] })).rejects.toThrow(/Did you mean "except"/);
      await expect(resetDatabase(tx, { except: ['countries'] })).rejects.toMatchObject({ code: '0A000' });
      expect(await counts()).toEqual([1, 1, 1]);
      await resetDatabase(tx, { except: ['countries', 'public.regions'] });
      expect(await counts()).toEqual([1, 1, 0]);
    },
  ));

test('refuses a database that is neither named nor marked as a test database', async () => {
  let name = `${site.prefix}shop`;
  await queryOnce(site.url, `CREATE DATABASE ${name} TEMPLATE template0`);
  const isEmptiedAs = async (suffix) => {
    if (name !== site.prefix + suffix)
      await queryOnce(site.url, `ALTER DATABASE ${name} RENAME TO ${site.prefix}${suffix}`);
    name = site.prefix + suffix;
    const db = createPool(Object.assign(new URL(site.url), { pathname: name }).href);
    try {
      await exec(db, 'CREATE TABLE IF NOT EXISTS t (); INSERT INTO t DEFAULT VALUES');
      await resetDatabase(db).catch((error) => expect(error.code).toBe('NOT_A_TEST_DATABASE'));
      return (await count(db, 't')) === 0;
    } finally {
      await db.end();
    }
  };
  for (const suffix of ['shop', 'latest', 'ab_test_results', 'testament'])
    expect(await isEmptiedAs(suffix)).toBe(false);
  for (const suffix of ['test', 'tests_2', 'testing']) expect(await isEmptiedAs(suffix)).toBe(true);
  await queryOnce(site.url, `COMMENT ON DATABASE ${name} IS 'not a test database'`);
  expect(await isEmptiedAs('shop')).toBe(false);
  await queryOnce(site.url, `COMMENT ON DATABASE ${name} IS 'pgstruct: test database'`);
  expect(await isEmptiedAs('shop')).toBe(true);
});

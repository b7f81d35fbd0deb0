import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { selectValue, sql, transact } from 'pgstruct';
import { exportFile } from 'pgstruct/export';
import { expect, onTestFinished, test } from 'vitest';
import { needsPgBouncer, useDatabase, viaPgBouncer } from '../support/database.js';
import { bareClient, poolOfOne } from '../support/harness.js';
import { startServer } from '../support/server.js';
import { exported, newFolder } from './setup.js';

const { pool, url } = useDatabase();

const SETTINGS = `SELECT concat_ws('; ', current_setting('DateStyle'), current_setting('IntervalStyle'),
  current_setting('extra_float_digits'), current_setting('bytea_output'), current_setting('array_nulls'))`;

test('a value is a bound parameter, however the query is given', async () => {
  const value = `'); DROP TABLE x; -- $1 \\`;
  const text = 'SELECT $1::text AS v, current_query() AS q';
  for (const [query, params] of [
    [text, [value]],
    [text.replace('$1', '@v'), { v: value }],
    [sql`SELECT ${value}::text AS v, current_query() AS q`, undefined],
    [{ sql: text, parameters: [value] }, undefined],
  ]) {
    expect(JSON.parse(await exported(pool, query, { params, format: 'jsonl' }))).toEqual({ v: value, q: text });
  }
});

test('parameters are encoded by their types, as in select', async () => {
  const params = [new Date('2024-01-02T03:04:05.678Z'), { a: [1] }, [1n, null], Buffer.of(0), null];
  const query = 'SELECT $1::timestamptz a, $2::jsonb b, $3::int8[] c, $4::bytea d, $5::int e; -- the end';
  expect(await exported(pool, query, { params, format: 'jsonl' })).toBe(
    '{"a":"2024-01-02 03:04:05.678+00","b":{"a": [1]},"c":[1,null],"d":"\\\\x00","e":null}\n',
  );
  await expect(exported(pool, 'SELECT $1::int')).rejects.toMatchObject({ code: 'PARAMETER_COUNT' });
});

test("the query means what it means in select, in the session's time zone and date order", async () => {
  const client = await bareClient(url);
  await client.query(`SET TimeZone = 'Asia/Tokyo'; SET DateStyle = 'German, DMY'`);
  const query = `SELECT '2024-01-01 20:00Z'::timestamptz::date AS a, '01/02/2024'::timestamptz AS b`;
  expect(await exported(client, query)).toBe('a,b\n2024-01-02,2024-01-31 15:00:00+00\n');
});

test('the settings are as before, after a success and a failure, inside a transaction and after it', async () => {
  const client = await bareClient(url);
  await client.query(`SET DateStyle = 'SQL, DMY'; SET extra_float_digits = 0; SET array_nulls = off`);
  const expectKept = async (db, settings: string) => {
    expect(await exported(db, 'SELECT $1::text[] AS a', { params: [[null]] })).toBe('a\n{NULL}\n');
    expect(await selectValue(db, SETTINGS)).toBe(settings);
    await expect(exported(db, 'SELECT 1 / 0')).rejects.toMatchObject({ code: '22012' });
    expect(await selectValue(db, SETTINGS)).toBe(settings);
  };
  await expectKept(client, 'SQL, DMY; postgres; 0; hex; off');
  await client.query('BEGIN READ ONLY; SET LOCAL bytea_output = escape; SET IntervalStyle = iso_8601');
  await expectKept(client, 'SQL, DMY; iso_8601; 0; escape; off');
  await client.query('COMMIT');
  expect(await selectValue(client, SETTINGS)).toBe('SQL, DMY; iso_8601; 0; hex; off');
});

test("it sees the caller's transaction, and a table's new columns", async () => {
  await transact(pool, async (tx) => {
    await tx.query('CREATE TABLE fresh AS SELECT 1 AS a');
    expect(await exported(tx, 'TABLE fresh')).toBe('a\n1\n');
    await tx.query(`ALTER TABLE fresh ADD b text DEFAULT ','`);
    expect(await exported(tx, 'TABLE fresh')).toBe('a,b\n1,","\n');
  });
});

test('rows that the statement deletes are gone only if the export succeeds', async () => {
  await pool.query('CREATE TABLE old (n int PRIMARY KEY); INSERT INTO old VALUES (1), (2)');
  await pool.query('CREATE TABLE child (n int REFERENCES old INITIALLY DEFERRED); INSERT INTO child VALUES (2)');
  const folder = newFolder();
  const path = join(folder, 'old.csv');
  await expect(exportFile(pool, 'DELETE FROM old RETURNING n', '/dev/full')).rejects.toMatchObject({ code: 'ENOSPC' });
  await expect(exportFile(pool, 'DELETE FROM old RETURNING n', path)).rejects.toMatchObject({ code: '23503' });
  expect(readdirSync(folder)).toEqual([]);
  await exportFile(pool, 'DELETE FROM old WHERE n = 1 RETURNING n', path);
  expect(readFileSync(path, 'utf8')).toBe('n\n1\n');
  expect((await pool.query('TABLE old')).rows).toEqual([{ n: 2 }]);
});

test('it works behind PgBouncer', async (context) => {
  needsPgBouncer(context);
  expect(await exported(poolOfOne(viaPgBouncer(url)), sql`SELECT ${7}::int AS n`)).toBe('n\n7\n');
});

test('it works on a standby', async () => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const client = new pg.Client((await server.startStandby()).url);
  await client.connect();
  const path = join(newFolder(), 'a.csv');
  await exportFile(client, sql`SELECT pg_is_in_recovery() AS standby, ${7}::int AS n`, path).finally(() =>
    client.end(),
  );
  expect(readFileSync(path, 'utf8')).toBe('standby,n\nt,7\n');
});

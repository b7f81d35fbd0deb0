import { bulkInsert, Column, copyInsert, exec, scanners, selectOne, selectRecords, selectValue } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { connect, queryOnly, ROUTES, twice } from '../support/routes.js';

const { pool, url } = useDatabase();
const FLOAT = 'SELECT 0.1::float8 + 0.2';

test.each([
  ['extra_float_digits=0', FLOAT, 0.1 + 0.2],
  ['DateStyle=SQL,DMY', `SELECT '2024-03-10'::date`, '2024-03-10'],
])('under %s: the right value on every run, or on a text route an error naming it', async (setting, sql, value) => {
  const client = await connect(url, { options: `-c ${setting}` });
  expect(await twice(() => selectValue(client, sql))).toEqual([value, value]);
  await expect(selectValue(queryOnly(client), sql)).rejects.toThrow(setting.split('=')[0]);
});

test('floats are not rounded when the setting changes unseen: as text they are refused', async () => {
  class Printed {
    @Column({ scanner: scanners.text }) x;
  }
  const client = await connect(url);
  const asText = () => selectOne(Printed, client, `${FLOAT} AS x`);
  await selectValue(client, FLOAT);
  expect(await asText()).toEqual({ x: '0.30000000000000004' });
  await client.query(`SELECT set_config('extra_float_digits', '0', false)`);
  expect(await twice(() => selectValue(client, FLOAT))).toEqual([0.1 + 0.2, 0.1 + 0.2]);
  await expect(asText()).rejects.toMatchObject({ code: 'UNSUPPORTED_SETTING' });
});

test("pg's binary option changes nothing on its own client, and is refused elsewhere", async () => {
  const client = await connect(url, { binary: true });
  const sql = 'SELECT $1::int AS n';
  expect(await twice(() => selectRecords(client, sql, [200]))).toEqual([[{ n: 200 }], [{ n: 200 }]]);
  await expect(selectRecords(queryOnly(client), sql, [200])).rejects.toThrow(/binary: true/);
});

test('a wrapper that drops the query config is refused', async () => {
  const client = await connect(url);
  const careless = { query: ({ text, values }) => client.query(text, values) };
  await expect(selectValue(careless, 'SELECT 1')).rejects.toMatchObject({ code: 'UNSUPPORTED_CLIENT' });
});

test.each([
  ["TypeORM's", (client) => async (config) => (await client.query(config)).rows],
  ["TypeORM's, for a write", (client) => async (config) => [(await client.query(config)).rows, 1]],
  ['one with other names', (client) => async (config) => ({ ...(await client.query(config)), fields: undefined })],
  ["PGlite's, which takes only a string", (client) => async (text) => client.query(text.trim())],
])("a query method that is not pg's is refused before it runs anything: %s", async (_, wrap) => {
  await pool.query('CREATE TABLE IF NOT EXISTS untouched (n int)');
  const db = { query: wrap(await connect(url)) };
  for (const call of [selectRecords, exec]) {
    await expect(call(db, 'INSERT INTO untouched VALUES (1)')).rejects.toMatchObject({ code: 'UNSUPPORTED_CLIENT' });
  }
  expect(await selectValue(pool, 'SELECT count(*) FROM untouched')).toBe(0);
});

describe.each(Object.entries(ROUTES))('%s', (_, open) => {
  const refusal = (setting) => ({ code: 'UNSUPPORTED_SETTING', message: expect.stringContaining(setting) });

  test.each(['+0100', '-0100', 'UTC+167:59', 'UTC-100:30'])('under the time zone %s', async (zone) => {
    const { db, options } = await open(url);
    await db.query(`SET TIME ZONE '${zone}'`);
    const read = () => selectValue(db, `SELECT '2024-03-10 02:30:00.5+00'::timestamptz`, [], options);
    expect([...(await twice(read)), await read()]).toEqual(Array(3).fill(new Date('2024-03-10T02:30:00.5Z')));
  });

  test('an empty vector that is cast to an array', async () => {
    const { db, options } = await open(url);
    expect(await twice(() => selectValue(db, `SELECT ''::int2vector::int2[]`, [], options))).toEqual([[], []]);
  });

  describe.each(['before the first call', 'between calls'])('a setting that is changed %s', (when) => {
    /** Each call must be refused under `setting`, with nothing stored, and succeed once that is put right. */
    async function expectRefused(setting, value, calls) {
      await pool.query('DROP TABLE IF EXISTS notes; CREATE TABLE notes (body text, tags text[], span interval)');
      for (const call of calls) {
        const { db, options } = await open(url);
        if (when === 'between calls') for (let run = 0; run < 3; run++) await call(db, options);
        await pool.query('DELETE FROM notes');
        await db.query(`SET ${setting} = ${value}`);
        expect(await twice(() => call(db, options)), `${call}`).toMatchObject([refusal(setting), refusal(setting)]);
        expect(await selectValue(pool, 'SELECT count(*) FROM notes')).toBe(0);
        await exec(db, `RESET ${setting}`);
        await call(db, options);
      }
    }
    const copy = (row) => (db) => (db.connection && !db.pipeline ? copyInsert : bulkInsert)('notes', db, [row]);

    test('client_encoding', () =>
      expectRefused('client_encoding', 'LATIN1', [
        (db, o) => selectValue(db, `SELECT 'caf' || chr(233)`, [], o),
        (db, o) => exec(db, 'INSERT INTO notes VALUES ($1)', ['café'], o),
        (db, o) => exec(db, `INSERT INTO notes VALUES ('café')`, [], o),
        (db) => exec(db, `SELECT; INSERT INTO notes VALUES ('café')`),
        (db) => bulkInsert('notes', db, [{ body: 'café' }]),
        copy({ body: 'café' }),
      ]));

    test('array_nulls', () =>
      expectRefused('array_nulls', 'off', [
        (db, o) => exec(db, 'INSERT INTO notes (tags) VALUES ($1)', [['a', null]], o),
        (db) => bulkInsert('notes', db, [{ tags: ['a', null] }]),
        copy({ tags: [null], span: '1 day' }),
      ]));
  });

  test('array_nulls is no matter to other values', async () => {
    const { db, options } = await open(url);
    await db.query('SET array_nulls = off');
    const sql = 'SELECT $1::text[] || $2::text || NULL::text';
    expect(await selectValue(db, sql, [['NULL'], '{NULL}'], options)).toEqual(['NULL', '{NULL}', null]);
  });
});

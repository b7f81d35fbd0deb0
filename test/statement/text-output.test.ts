import { Column, scanners, selectOne, selectRecords, selectValue } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { connect, queryOnly, twice } from '../support/routes.js';

const { url } = useDatabase();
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

import { selectRecords, selectValue } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { connect, queryOnly, twice } from '../../support/routes.js';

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

test('floats are not rounded in silence when the setting changes unseen', async () => {
  const client = await connect(url);
  await selectValue(client, FLOAT);
  await client.query(`SELECT set_config('extra_float_digits', '0', false)`);
  const [first, second] = await twice(() => selectValue(client, FLOAT));
  expect(first).toMatchObject({ code: 'UNSUPPORTED_SETTING' });
  expect(second).toBe(0.1 + 0.2);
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

import { loadFile } from 'pgstruct/load';
import { beforeAll, expect, test } from 'vitest';
import { chunked, useTables } from './setup.js';

const { pool, table, stored } = useTables();

const csv = (cell: string) => chunked(`v\n"${cell.replaceAll('"', '""')}"\n`);
const COMMA = { decimal: ',' };
const POINT = { decimal: '.' };

beforeAll(() =>
  pool.query(`
    CREATE TYPE pair AS (n int, amount numeric);
    CREATE DOMAIN cents AS numeric(9, 2);
    CREATE TYPE pricerange AS RANGE (subtype = cents);
    CREATE TYPE dayrange AS RANGE (subtype = date);
    CREATE TYPE wordrange AS RANGE (subtype = text)`),
);

test.for<[string, string, string, object?]>([
  ['float8', '1,234E+05', '123400'],
  ['float8', '1.234E+05', '123400'],
  ['numeric', '1,234E+05', '123400', COMMA],
  ['oid', '010', '10'],
  ['numeric[]', '{"1,234",1.234}', '{1.234,1.234}', COMMA],
  ['numeric[]', '["1,234", "1.234", 1.234]', '{1.234,1234,1.234}', COMMA],
  ['numeric[]', '["1,234", "1.234", 1.234]', '{1234,1.234,1.234}', POINT],
  ['pair[]', '{"(1.000,\\"1,234\\")"}', '{"(1,1.234)"}', COMMA],
  ['numrange', '["1,234",2.345)', '[1.234,2.345)', COMMA],
  ['dayrange', '[01/02/2024,)', '[2024-02-01,)', { dateOrder: 'DMY' }],
  ['daymultirange', '{[01/02/2024,)}', '{[2024-02-01,)}', { dateOrder: 'DMY' }],
  ['pricerange', '[1.5,2)', '[1.50,2.00)'],
  ['wordmultirange', '{["a]",b)}', '{["a]",b)}'],
  ['interval', '1.25 years 0.5 mons 1.5 days', '1 year 3 mons 16 days 12:00:00'],
  ['interval', 'P0.5Y0.1MT0.5M', '6 mons 3 days 00:00:30'],
  ['interval', '0.001 ms', '00:00:00.000001'],
  ['interval(0)', '0.05 min', '00:00:03'],
  ['interval(1)', '00:00:01.50 ago', '-00:00:01.5'],
])('%s %j is stored as %s', async ([type, cell, value, options]) => {
  const name = await table(`v ${type}`);
  await loadFile(name, pool, csv(cell), options);
  expect(await stored(name)).toEqual([[value]]);
});

test.for<[string, string, string, object?]>([
  ['float8', '1.234E+05', 'MALFORMED_VALUE', COMMA],
  ['numeric', '1,234E+05', 'MALFORMED_VALUE', POINT],
  ['money', '1$2', 'MALFORMED_VALUE'],
  ['oid', '-1', 'INVALID_VALUE'],
  ['int[]', '{""}', 'MALFORMED_VALUE'],
  ['int[]', '[1, ""]', 'MALFORMED_VALUE'],
  ['pair', '("",1)', 'MALFORMED_VALUE'],
  ['int4range', '["",5)', 'MALFORMED_VALUE'],
  ['dayrange', '[01/02/2024,)', 'AMBIGUOUS_VALUE'],
  ['dayrange[]', '{"[01/02/2024,)"}', 'AMBIGUOUS_VALUE'],
  ['pricerange', '[1.005,2)', 'PRECISION_LOSS'],
  ['int[]', '["1.000"]', 'AMBIGUOUS_VALUE'],
  ['numeric[]', '{"1,234"}', 'AMBIGUOUS_VALUE'],
  ['pair', '(1,"1,234")', 'AMBIGUOUS_VALUE'],
  ['timestamptz', '0044-03-15 12:00 +02 BCE', 'MALFORMED_VALUE'],
  ['interval', '0.1 years', 'PRECISION_LOSS'],
  ['interval', 'P1.05Y', 'PRECISION_LOSS'],
  ['interval', '1.5 us', 'PRECISION_LOSS'],
  ['interval', '0.0001 ms', 'PRECISION_LOSS'],
  ['interval', 'PT1.1234567S', 'PRECISION_LOSS'],
  ['interval(0)', '0.01 min', 'PRECISION_LOSS'],
  ['interval(0)', 'PT0.01M', 'PRECISION_LOSS'],
  ['interval(0)', '00:00:01.5 ago', 'PRECISION_LOSS'],
])('%s %j is refused as %s', async ([type, cell, code, options]) => {
  const name = await table(`v ${type}`);
  await expect(loadFile(name, pool, csv(cell), options)).rejects.toMatchObject({ code, line: 2 });
});

test('in JSON Lines, a string in an array is read as a cell, and a number as JSON', async () => {
  const name = await table('v numeric[]');
  const file = () => chunked('{"v": ["1,234", 1.234]}\n');
  await expect(loadFile(name, pool, file())).rejects.toMatchObject({ code: 'AMBIGUOUS_VALUE', line: 1 });
  await loadFile(name, pool, file(), { decimal: ',' });
  expect(await stored(name)).toEqual([['{1.234,1.234}']]);
});

test('JSON Lines with no key do not all become the row of its default', async () => {
  const name = await table('id int DEFAULT 1 PRIMARY KEY, a text', `(1, 'kept')`);
  await expect(loadFile(name, pool, chunked('{"a":"x"}\n{"a":"y"}\n'))).rejects.toMatchObject({ code: 'NO_KEY' });
  expect(await stored(name)).toEqual([['1', 'kept']]);
});

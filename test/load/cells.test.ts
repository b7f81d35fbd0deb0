import fc from 'fast-check';
import { to as copyTo } from 'pg-copy-streams';
import { loadFile } from 'pgstruct/load';
import { beforeAll, describe, expect, test } from 'vitest';
import { exactDouble } from '../../src/load/cells/exact-double.js';
import { collect, failureOf } from '../support/harness.js';
import { chunked, useTables } from './setup.js';

const { pool, table, stored } = useTables();

const csv = (...cells: string[]) => chunked(`v\n${cells.map((cell) => `"${cell.replaceAll('"', '""')}"\n`).join('')}`);
const BERLIN = { timeZone: 'Europe/Berlin' };

beforeAll(() =>
  pool.query(`
    CREATE DOMAIN cents AS numeric(6, 2);
    CREATE DOMAIN ints AS int[];
    CREATE TYPE mood AS ENUM ('sad', 'so so');
    CREATE TYPE sale AS (day date, amount cents, note text)`),
);

describe('a cell is stored as what it says', () => {
  // The third is the server's own spelling of the value.
  test.for<[string, string, string | null, object?]>([
    ['text', ' 007 ', ' 007 '],
    ['text', '', ''],
    ['text', '\\N', '\\N'],
    ['text', 'NULL', 'NULL', { nulls: ['NULL'] }],
    ['int', 'NULL', null, { nulls: ['NULL'] }],
    ['int', '', null],
    ['int', '  ', null],
    ['int', ' +007 ', '7'],
    ['int', '\u221212', '-12'],
    ['int', '5.0', '5'],
    ['int', '1,234,567', '1234567'],
    ['int', '12,34,567', '1234567'],
    ['int', '1,234', '1234', { decimal: '.' }],
    ['int', '1.000', '1000', { decimal: ',' }],
    ['int8', '-9223372036854775808', '-9223372036854775808'],
    ['numeric', '1.234', '1.234'],
    ['numeric', '1,234', '1.234', { decimal: ',' }],
    ['numeric', '0,234', '0.234'],
    ['numeric', '1.234,50', '1234.50'],
    ['numeric', '1\u00a0234,5', '1234.5'],
    ['numeric', "1'234.5", '1234.5'],
    ['numeric', '-.5', '-0.5'],
    ['numeric', '1.5E-3', '0.0015'],
    ['numeric', '12345678901234567890.1234567890123', '12345678901234567890.1234567890123'],
    ['numeric', 'nan', 'NaN'],
    ['cents', '1.500', '1.50'],
    ['money', '$1,234.50', '1234.50'],
    ['float8', '0.10000000000000001', '0.1'],
    ['float8', '5e-324', '5e-324'],
    ['float8', '-0.0', '-0'],
    ['float8', '-inf', '-Infinity'],
    ['float4', '0.1', '0.1'],
    ['float4', '0.100000001', '0.1'],
    ['float4', '7.038531e-26', '7.038531e-26'],
    ['bool', ' Yes', 't'],
    ['bool', 'FALSE', 'f'],
    ['date', '2024-02-29', '2024-02-29'],
    ['date', '2024/2/9', '2024-02-09'],
    ['date', '20240209', '2024-02-09'],
    ['date', '13/02/2024', '2024-02-13'],
    ['date', '2/13/2024', '2024-02-13'],
    ['date', '01.02.2024', '2024-02-01', { dateOrder: 'DMY' }],
    ['date', '01/02/2024', '2024-01-02', { dateOrder: 'MDY' }],
    ['date', '2024-01-02', '2024-01-02', { dateOrder: 'DMY' }],
    ['date', '05-Mar-2024', '2024-03-05'],
    ['date', 'Tuesday, March 5th, 2024', '2024-03-05'],
    ['date', '2024-03-05 00:00:00', '2024-03-05'],
    ['date', '0044-03-15 BC', '0044-03-15 BC'],
    ['date', '-infinity', '-infinity'],
    ['timestamptz', '2024-03-05T10:00:00.123456Z', '2024-03-05 10:00:00.123456+00'],
    ['timestamptz', '1960-03-05 10:00:00.000001-03:30', '1960-03-05 13:30:00.000001+00'],
    ['timestamptz', '2024-03-05 10:00:00.123456000 UTC', '2024-03-05 10:00:00.123456+00'],
    ['timestamptz', 'Tue Mar 05 2024 10:00:00 GMT+0100 (Central European Time)', '2024-03-05 09:00+00'],
    ['timestamptz', '2024-07-05 10:00 America/New_York', '2024-07-05 14:00+00', BERLIN],
    ['timestamptz', '2024-07-05', '2024-07-04 22:00+00', BERLIN],
    ['timestamptz', '7/15/2024 12:30 AM', '2024-07-14 22:30+00', { timeZone: '+02:00' }],
    ['timestamp', '2024-03-31 02:30:00', '2024-03-31 02:30', BERLIN],
    ['timestamp', '2024-03-05T10:00:00Z', '2024-03-05 10:00'],
    ['timestamp', '2024-03-05 10:00:00+05', '2024-03-05 06:00', BERLIN],
    ['timestamp(1)', '1960-03-05 10:00:00.500', '1960-03-05 10:00:00.5'],
    ['time', '1:05 pm', '13:05'],
    ['time', '24:00:00', '24:00'],
    ['timetz', '10:00', '10:00-03:30', { timeZone: '-03:30' }],
    ['interval', '1 year 2 mons 3 days 04:05:06.789', '1 year 2 mons 3 days 04:05:06.789'],
    ['interval day', '1 mon 3 days', '1 mon 3 days'],
    ['interval hour to minute', '1 day 04:05:00', '1 day 04:05'],
    ['uuid', ' A0EEBC999C0B4EF8BB6D6BB9BD380A11 ', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
    ['bytea', '\\x00ff', '\\x00ff'],
    ['mood', 'so so', 'so so'],
    ['json', '{"b": 9007199254740993,  "a": 1.10}', '{"b": 9007199254740993,  "a": 1.10}'],
    ['jsonb', '"text"', '"text"'],
    ['jsonb', 'null', 'null'],
    ['text[]', '{ a b ,"c,\\"d",NULL,"NULL",""}', '{"a b","c,\\"d",NULL,"NULL",""}'],
    ['text[]', '["a", null, "\\u00e9\\"", 1.10]', '{a,NULL,"é\\"",1.10}'],
    ['int8[]', '[[9007199254740993], [2]]', '{{9007199254740993},{2}}'],
    ['int[]', '[0:1]={1,2}', '[0:1]={1,2}'],
    ['int[]', '[]', '{}'],
    ['ints[]', '[[1], [2, 3]]', '{"{1}","{2,3}"}'],
    ['numeric[]', '{1,234.5}', '{1,234.5}', { decimal: ',' }],
    ['jsonb[]', '[{"a": [1]}, "b", [2]]', '{"{\\"a\\": [1]}","\\"b\\"","[2]"}'],
    ['box[]', '{(1,1),(0,0);(2,2),(1,1)}', '{(1,1),(0,0);(2,2),(1,1)}'],
    ['date[]', '{01/02/2024}', '{2024-02-01}', { dateOrder: 'DMY' }],
    ['daterange', '[01/02/2024,)', '[2024-02-01,)', { dateOrder: 'DMY' }],
    ['int4range', 'empty', 'empty'],
    ['tstzmultirange', '{["2024-07-05 10:00",2024-07-06)}', '{[2024-07-05 08:00Z,2024-07-05 22:00Z)}', BERLIN],
    ['sale', '(13/02/2024,1.5,"a ""b""")', '(2024-02-13,1.50,"a ""b""")'],
  ])('%s %j', async ([type, cell, spelt, options]) => {
    const [loaded, expected] = [await table(`v ${type}`), await table(`v ${type}`)];
    await loadFile(loaded, pool, csv(cell), options);
    await pool.query(`INSERT INTO ${expected} VALUES ($1)`, [spelt]);
    const printed = async (name: string) => (await pool.query(`SELECT v::text FROM ${name}`)).rows;
    expect(await printed(loaded)).toEqual(await printed(expected));
  });
});

describe('a cell is refused with its line and column', () => {
  test.for<[string, string, string, RegExp?, object?]>([
    ['numeric', '1,234', 'AMBIGUOUS_VALUE', /option decimal/],
    ['int', '1.000', 'AMBIGUOUS_VALUE', /option decimal/],
    ['numeric', '1.234', 'AMBIGUOUS_VALUE', /option decimal/, { delimiter: ';' }],
    ['numeric', '1.5', 'MALFORMED_VALUE', /','/, { decimal: ',' }],
    ['float8', '123456.789', 'MALFORMED_VALUE', /','/, { decimal: ',' }],
    ['numeric', '1,5', 'MALFORMED_VALUE', /'.'/, { decimal: '.' }],
    ['numeric', '1,23,4', 'MALFORMED_VALUE'],
    ['numeric', '5%', 'MALFORMED_VALUE'],
    ['numeric', '-', 'MALFORMED_VALUE'],
    ['cents', '1.005', 'PRECISION_LOSS', /scale of 2/],
    ['cents', '1e-3', 'PRECISION_LOSS'],
    ['cents', '12345', '22003'],
    ['cents[]', '{1.005}', 'PRECISION_LOSS'],
    ['sale', '(,1.005,)', 'PRECISION_LOSS'],
    ['sale', '(,)', 'MALFORMED_VALUE'],
    ['money', '1.005', 'PRECISION_LOSS'],
    ['int', '1.5', 'PRECISION_LOSS'],
    ['int', '2147483648', 'OUT_OF_RANGE'],
    ['int', '0x1F', 'MALFORMED_VALUE'],
    ['int8', '1.23457E+11', 'MALFORMED_VALUE', /spreadsheet/],
    ['float8', '9007199254740993', 'PRECISION_LOSS'],
    ['float8', '1e999', 'OUT_OF_RANGE'],
    ['float4', '16777217', 'PRECISION_LOSS'],
    ['float4', '1e-46', 'OUT_OF_RANGE'],
    ['bool', 'tr', 'MALFORMED_VALUE'],
    ['varchar(2)', 'ab ', 'PRECISION_LOSS'],
    ['varchar(2)', 'abc', '22001'],
    ['date', '01/02/2024', 'AMBIGUOUS_VALUE', /option dateOrder/],
    ['daterange', '[01/02/2024,)', 'AMBIGUOUS_VALUE', /option dateOrder/],
    ['date', '13/02/24', 'AMBIGUOUS_VALUE', /century/, { dateOrder: 'DMY' }],
    ['date', '13/02/2024', 'MALFORMED_VALUE', /MDY/, { dateOrder: 'MDY' }],
    ['date', '2023-02-29', 'MALFORMED_VALUE'],
    ['date', '0000-00-00', 'MALFORMED_VALUE'],
    ['date', 'today', 'MALFORMED_VALUE'],
    ['date', '45356', 'MALFORMED_VALUE'],
    ['date', '2024-03-05 10:00', 'PRECISION_LOSS'],
    ['timestamptz', '2024-03-05 10:00:00', 'AMBIGUOUS_VALUE', /option timeZone/],
    ['timestamptz', '2024-03-05 10:00:00 IST', 'MALFORMED_VALUE'],
    ['timestamptz', '2024-03-31 02:30:00', 'MALFORMED_VALUE', /skip/, BERLIN],
    ['timestamptz', '2024-10-27 02:30:00', 'AMBIGUOUS_VALUE', /twice/, BERLIN],
    ['timestamptz', '2024-03-05 10:00:00.1234567Z', 'PRECISION_LOSS'],
    ['timestamptz(3)', '2024-03-05 10:00:00.1234Z', 'PRECISION_LOSS'],
    ['timestamp', '2024-03-05 10:00:00+02', 'AMBIGUOUS_VALUE', /option timeZone/],
    ['timestamp', '2024-03-05 25:00:00', 'MALFORMED_VALUE'],
    ['time', '10:00+02', 'PRECISION_LOSS'],
    ['time(0)', '10:00:00.5', 'PRECISION_LOSS'],
    ['timetz', '10:00', 'AMBIGUOUS_VALUE', /option timeZone/],
    ['interval(0)', '00:00:01.5', 'PRECISION_LOSS'],
    ['interval day', '1 day 3 hours', 'PRECISION_LOSS'],
    ['interval hour to minute', '04:05:06', 'PRECISION_LOSS'],
    ['jsonb', 'plain text', '22P02'],
    ['int[]', '{1,2', 'MALFORMED_VALUE'],
    ['int[]', '1,2', 'MALFORMED_VALUE'],
    ['int[]', '[[1], 2]', 'INVALID_VALUE'],
    ['mood', 'glad', '22P02'],
  ])('%s %j', async ([type, cell, code, message = /./, options]) => {
    const error = await failureOf(loadFile(await table(`v ${type}`), pool, csv(cell), options));
    expect(error).toMatchObject({ code, line: 2, rowIndex: 0, field: 'v' });
    expect(error.message).toMatch(/^Line 2, column "v": /);
    expect(error.message).toMatch(message);
  });

  test.for([
    ['1.234', '12,5'],
    ['12,5', '1.234'],
  ])('%s and %s in one column', async (cells) => {
    const error = await failureOf(loadFile(await table('v numeric'), pool, csv(...cells)));
    expect(error).toMatchObject({ code: 'AMBIGUOUS_VALUE', line: 3 });
  });
});

test('an empty cell is NULL, or the default where the column is NOT NULL', async () => {
  const name = await table(`id int, a text DEFAULT 'a', b text NOT NULL DEFAULT 'b', c int NOT NULL DEFAULT 7`);
  await loadFile(name, pool, chunked('id,a,b,c\n1,,,\n2,"","",""\n3,-,-,-\n'), { nulls: ['-'] });
  expect(await stored(name)).toEqual([
    ['1', null, 'b', '7'],
    ['2', '', '', '7'],
    ['3', null, 'b', '7'],
  ]);
});

test('in an update, an empty cell gives a constant default and leaves a computed value alone', async () => {
  const columns = `id int PRIMARY KEY, n numeric(4, 1) NOT NULL DEFAULT -1.25, c char(3) NOT NULL DEFAULT 'f(',
    j jsonb NOT NULL DEFAULT '{}', a varchar(3)[] NOT NULL DEFAULT ARRAY[]::varchar(3)[], s serial,
    d date NOT NULL DEFAULT current_date, o int DEFAULT 7`;
  const name = await table(columns, `(1, 5, 'x', '1', '{x}', 9, '2001-02-03', 5)`);
  await loadFile(name, pool, chunked('id,n,c,j,a,s,d,o\n1,,,,,,,'));
  expect(await stored(name)).toEqual([['1', '-1.3', 'f( ', '{}', '{}', '9', '2001-02-03', null]]);
});

test('JSON Lines keeps every digit, and tells null from a key that is absent', async () => {
  const name = await table(`id int8, n numeric DEFAULT 7, t text, j json, a date[]`);
  const lines = [
    '{"id": 9007199254740993, "n": 1.100, "t": 1.0, "j": {"x": [1e400, "}\\""]}, "a": ["13/02/2024"]}',
    '{"id": "2", "n": "1.234,5", "t": "", "j": "{}"}',
    '{"id": 3, "n": null, "j": null}',
    '{ }',
  ];
  await loadFile(name, pool, chunked(lines.join('\n')), { decimal: ',' });
  expect(await stored(name)).toEqual([
    ['2', '1234.5', '', '"{}"', null],
    ['3', null, null, null, null],
    ['9007199254740993', '1.100', '1.0', '{"x": [1e400, "}\\""]}', '{2024-02-13}'],
    [null, '7', null, null, null],
  ]);
});

test('what the server writes as CSV comes back the same', async () => {
  const columns = `id int, f8 float8, f4 float4, n numeric, d date, ts timestamp, tz timestamptz, t time, tt timetz,
    i interval, a text[], j jsonb, r tstzrange, m money, s sale[]`;
  const [source, loaded] = [await table(columns), await table(columns)];
  const client = await pool.connect();
  await client.query(`
    SELECT setseed(0.17); SET TimeZone = 'America/St_Johns';
    INSERT INTO ${source}
    SELECT id, (random() - 0.5) * 10 ^ (id % 60 - 30), random() * 10 ^ (id % 60 - 30), round(random()::numeric * 999, id % 6),
      at, at, at, at, at, at - '2000-01-01', ARRAY[note, NULL], jsonb_build_object(note, random()), tstzrange(at, NULL),
      (random() * 1e6)::numeric, ARRAY[(at, 1.5, note)::sale]
    FROM (SELECT id, '2000-01-01'::timestamptz + (random() - 0.5) * interval '5000 years' AS at,
      substr(E'a "b" \\\\ {c},(d)\\r\\né ', id % 17, id % 7) AS note FROM generate_series(1, 3000) id) rows`);
  const text = Buffer.concat(await collect(client.query(copyTo(`COPY ${source} TO STDOUT CSV HEADER`))));
  client.release(true);
  await loadFile(loaded, pool, chunked(text));
  expect(await stored(loaded)).toEqual(await stored(source));
});

test.for(['Europe/Berlin', 'America/Sao_Paulo', 'Australia/Lord_Howe'])(
  'times in %s are those of the server',
  async (timeZone) => {
    const name = await table('v timestamptz');
    const { rows } = await pool.query(
      `SELECT clock::text, (clock AT TIME ZONE $1)::text AS instant
     FROM generate_series('2017-01-01'::timestamp, '2018-01-01', '67 min') clock
     WHERE (clock - interval '1 hour') AT TIME ZONE $1 + interval '2 hours' = (clock + interval '1 hour') AT TIME ZONE $1`,
      [timeZone],
    );
    await loadFile(name, pool, csv(...rows.map(({ clock }) => clock)), { timeZone });
    expect((await stored(name)).flat()).toEqual(rows.map(({ instant }) => instant));
  },
);

test('the quick reading of a double is the slow one, and is given only if the digits come back', () => {
  const digits = fc.bigInt(0n, 10n ** 18n).map(String);
  const printed = fc.double({ min: 1, max: 1e15, noNaN: true }).map((value) => value.toPrecision(17).replace('.', ''));
  let given = 0;
  fc.assert(
    fc.property(fc.oneof(digits, printed), fc.nat(23), (all, places) => {
      const padded = all.padStart(places + 1, '0');
      const text = places === 0 ? all : `${padded.slice(0, -places)}.${padded.slice(-places)}`;
      const value = exactDouble(text);
      if (Number.isNaN(value)) return true;
      given++;
      return value === Number(text) && value.toFixed(places) === text && exactDouble(`-${text}`) === -value;
    }),
    { numRuns: 50_000 },
  );
  expect(given).toBeGreaterThan(5000);
});

import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import fc from 'fast-check';
import { from as copyFrom } from 'pg-copy-streams';
import { exportFile } from 'pgstruct/export';
import { loadFile } from 'pgstruct/load';
import { beforeAll, describe, expect, test } from 'vitest';
import { needsPostgis, serverVersion, useDatabase } from '../support/database.js';
import { bareClient } from '../support/harness.js';
import { catchWarnings, exported, newFolder } from './setup.js';

const { pool, url } = useDatabase();

const HOSTILE = `SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kathmandu'; SET IntervalStyle = sql_standard;
  SET extra_float_digits = -3; SET bytea_output = escape`;

/** For each type, the server's text for some values. */
const VALUES = {
  text: ['', ' ', ' a ', '\u00a0', 'NULL', '\\N', '\\.', 'a\r\nb', '\r', '"', 'a,b;c\t|', '\ufeffa', '😀', '=1', 'v'],
  'char(4)': ['a', ''],
  bytea: ['\\x', '\\x000aff5c'],
  bool: ['t', 'f'],
  int8: ['-9223372036854775808', '9007199254740993'],
  float8: ['NaN', '-Infinity', '-0', '5e-324', '0.30000000000000004', '1.7976931348623157e308', '1.234'],
  float4: ['1.1', '3.4028235e38', '1e-45'],
  numeric: ['NaN', 'Infinity', '1.500', '1.234', '-0.000000000000000000000000000001', '1e40'],
  money: ['-1234567.89', '0'],
  date: ['infinity', '4713-01-01 BC', '5874897-12-31', '0001-02-03'],
  timestamp: ['-infinity', '2024-02-03 04:05:06.000007', '0044-03-15 12:00 BC', '294276-12-31 23:59:59.999999'],
  timestamptz: [
    'infinity',
    '2024-10-27 00:30:00.000001Z',
    '1800-01-01 00:00Z',
    '4714-11-24 00:00Z BC',
    '294276-12-31 23:00Z',
  ],
  time: ['24:00', '01:02:03.000004'],
  timetz: ['12:00+05:45', '00:00-15:59:59'],
  interval: ['-1 year +2 days -00:00:03.5', '-1 day -02:00', '178000000 years', '0'],
  uuid: ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
  inet: ['::1', '10.0.0.0/8'],
  json: ['{"a":  1, "a": 1e400}', '"text"', '""', '"\\u0000"'],
  jsonb: ['{"n": 12345678901234567890.10}', '"null"', '[null]', '1'],
  xml: ['<a b="1">\n</a>'],
  varbit: ['0101'],
  point: ['(0.1,-1e300)'],
  tsvector: ["'a b':1 c", ''],
  mood: ['so, so'],
  int4range: ['empty', '[1,)'],
  tstzrange: ['["2024-01-01 23:00Z",infinity)'],
  tstzmultirange: ['{["2024-01-01 23:00Z","2024-03-01 00:00Z")}', '{}'],
  'int4[]': ['{}', '{{1,NULL},{3,4}}', '[0:1]={1,2}'],
  'text[]': ['{"",NULL,"NULL","a\\"b\\\\","{}"," ","a\nb"}'],
  'bool[]': ['{t,f,NULL}'],
  'bytea[]': ['{"\\\\x00ff","\\\\x"}'],
  'box[]': ['{(1,1),(0,0);(2,2),(1,1)}'],
  'jsonb[]': ['{"null",NULL,"[1]","\\"a\\""}'],
  'timestamptz[]': ['{"2024-01-31 23:00Z",NULL,infinity}'],
  visit: ['("2024-01-01 00:00:00+02, ""\\\\","2024-01-31 23:00Z","{""2024-01-01 20:00Z""}")', '(,,)'],
  'visit[]': ['{"(\\"a,b\\",\\"2024-01-31 23:00Z\\",\\"{\\"\\"2024-01-01 20:00Z\\"\\"}\\")",NULL}'],
};

beforeAll(async () => {
  await pool.query(
    `CREATE TYPE mood AS ENUM ('so, so'); CREATE TYPE visit AS (note text, at timestamptz, more timestamptz[])`,
  );
});

async function fill(type: string, values: readonly (string | null)[]): Promise<void> {
  await pool.query(`DROP TABLE IF EXISTS source, target;
    CREATE TABLE source (id int, v ${type}); CREATE TABLE target (LIKE source)`);
  await pool.query(`INSERT INTO source SELECT n, v::${type} FROM unnest($1::text[]) WITH ORDINALITY t (v, n)`, [
    values,
  ]);
}

async function expectSameRows(): Promise<void> {
  const rowsOf = async (table) => (await pool.query(`SELECT t::text FROM ${table} t ORDER BY id`)).rows;
  expect(await rowsOf('target')).toEqual(await rowsOf('source'));
  await pool.query('TRUNCATE target');
}

/** Exports `source` from a session with unusual settings, and reads each format back with `loadFile` and COPY. */
async function roundTrip(): Promise<void> {
  const warnings = catchWarnings();
  const [folder, hostile, plain] = [newFolder(), await bareClient(url), await bareClient(url)];
  await hostile.query(HOSTILE);
  for (const format of ['csv', 'jsonl', 'text'] as const) {
    const path = join(folder, `rows.${format}`);
    await exportFile(hostile, 'TABLE source', path, { format });
    expect(await exported(hostile, 'TABLE source', { format })).toBe(await exported(plain, 'TABLE source', { format }));
    await loadFile('target', pool, path, format === 'text' ? { format } : {});
    await expectSameRows();
    // COPY takes a header in its text format from PostgreSQL 15 on.
    if (format === 'csv' || (format === 'text' && serverVersion >= 150_000)) {
      await pipeline(
        createReadStream(path),
        plain.query(copyFrom(`COPY target FROM STDIN (FORMAT ${format}, HEADER)`)),
      );
      await expectSameRows();
    }
  }
  expect(warnings).toEqual([]);
}

describe('an export loads back unchanged', () => {
  test.for(Object.entries(VALUES))('%s', async ([type, values]) => {
    await fill(type, [...values, null]);
    await roundTrip();
  });

  test('geometry and geography', async (context) => {
    needsPostgis(context);
    await pool.query('CREATE EXTENSION postgis');
    await fill('geometry', [
      'SRID=3857;POINT ZM (0.1 1e-300 3 4)',
      'POLYGON EMPTY',
      'CIRCULARSTRING(0 0,1 1,2 0)',
      null,
    ]);
    await roundTrip();
    await fill('geography', ['POINT(-122.39 37.77)']);
    await roundTrip();
  });

  const unit = fc.constantFrom(...'a1 ,;"\\\n\r\t{}[]()N.\x01\x7fé\u2028😀', 'NULL');
  const text = fc.option(fc.string({ unit, maxLength: 8 }));
  const literalOf = (items) =>
    `{${items.map((item) => (item === null ? 'NULL' : `"${item.replace(/["\\]/g, '\\$&')}"`))}}`;

  test.for([
    ['text', text],
    ['text[]', fc.array(text).map(literalOf)],
    ['float8', fc.double().map(String)],
    ['bytea', fc.uint8Array().map((bytes) => `\\x${Buffer.from(bytes).toString('hex')}`)],
    ['jsonb', fc.array(fc.oneof(text, fc.double())).map((value) => JSON.stringify(value))],
  ] as const)('random values of %s', async ([type, arbitrary]) => {
    await fill(type, fc.sample(arbitrary, 500));
    await roundTrip();
  });
});

test('a timestamptz is written as the server writes it in UTC, whatever the zone and the year', async () => {
  const near = fc.integer({ min: -4e9, max: 4e9 });
  const far = fc.integer({ min: -2_440_000, max: 106_000_000 }).map((days) => days * 86_400);
  const edges = [-62_135_596_800, 253_402_300_800, 1_709_164_800, 1_709_251_200, 1_677_628_800];
  const seconds = [...fc.sample(fc.oneof(near, far), 2000), ...edges.flatMap((edge) => [edge - 1, edge])];
  await pool.query('CREATE TABLE moments AS SELECT to_timestamp(s) AS at FROM unnest($1::float8[]) s', [seconds]);
  await pool.query(`INSERT INTO moments SELECT at + '0.00025 s' FROM moments`);
  const client = await bareClient(url);
  await client.query(`SET TimeZone = 'UTC'`);
  const { rows } = await client.query('SELECT at::text FROM moments ORDER BY moments.at');
  for (const zone of ['Europe/Amsterdam', 'America/St_Johns', 'Pacific/Kiritimati', 'Africa/Monrovia', 'XYZ-100']) {
    await client.query(`SET TimeZone = '${zone}'`);
    const lines = (await exported(client, 'SELECT at FROM moments ORDER BY at')).split('\n');
    expect(lines.slice(1, -1)).toEqual(rows.map(({ at }) => at));
  }
});

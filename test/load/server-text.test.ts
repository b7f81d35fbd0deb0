import { to as copyTo } from 'pg-copy-streams';
import { loadFile } from 'pgstruct/load';
import { expect, test } from 'vitest';
import { collect } from '../support/harness.js';
import { chunked, useTables } from './setup.js';

const { pool, table, stored } = useTables();

const TEXTS = ['', ' ', '\\N', '\\.', 'NULL', '"open', 'a\tb\r\nc\\d\b\f\v', ' é😀 ', '#'];
const VALUES: Record<string, string[]> = {
  text: TEXTS,
  date: ['4714-11-24 BC', '0001-01-01', '10000-01-01', '275761-02-28', '5874897-12-31', 'infinity', '-infinity'],
  timestamp: ['4714-11-24 00:00:00 BC', '294276-12-31 23:59:59.999999', '280000-02-29 00:00:00', 'infinity'],
  timestamptz: ['0044-03-15 12:00:00.5+00 BC', '1880-01-01 00:00:00+00', '294276-12-31 23:59:59.999999+00'],
  time: ['24:00:00', '00:00:00.000001'],
  timetz: ['24:00:00+15:59', '00:00:00-00:00:01'],
  interval: ['0', '-1 year +2 mons -3 days +04:05:06.000007', '178000000 years', '-0.000001 sec', '2000000 hours'],
  'interval(2)': ['1.25 sec', '-1 day 0.5 sec'],
  'interval year to month': ['0', '1 year 10 mons'],
  'interval day to minute': ['1 mon 10 days 10:10', '0'],
  numeric: ['NaN', 'Infinity', '-Infinity', '1.000', '-0.001', '1e40'],
  'numeric(5, 0)': ['10000'],
  float8: ['NaN', '-Infinity', '-0', '5e-324', '1.7976931348623157e308', '1e22', '1.234'],
  float4: ['NaN', '1e-45', '3.4028235e38', '1e6'],
  money: ['-1234.56', '1000'],
  bytea: ['', '\\x00ff5c', '0xCAFE'],
  'text[]': ['{}', '{"",NULL,"NULL","a\\\\b","\t"}', '[0:1]={a,b}', '{{a},{b}}'],
  'timestamptz[]': ['{"294276-01-01 00:00:00+00",infinity,"0044-03-15 12:00:00+00 BC"}'],
  'bytea[]': ['{"\\\\x00ff",""}'],
  daterange: ['empty', '(,)', '["0044-03-15 BC",300000-01-01)', '[-infinity,infinity]'],
  jsonb: ['null', '""', '{"a": "\\\\\\n"}'],
  tsvector: ['', 'a:1'],
  varbit: ['', '010'],
};

test.for([
  ['text', 'postgres'],
  ['text', 'iso_8601'],
  ['csv', 'postgres'],
] as const)('what COPY writes as %s, with IntervalStyle %s, loads unchanged', async ([format, style]) => {
  const lists = Object.values(VALUES);
  const columns = `id int, ${Object.keys(VALUES).map((type, at) => `c${at} ${type}`)}`;
  const [source, loaded] = [await table(columns), await table(columns)];
  for (const id of [...TEXTS.keys(), TEXTS.length]) {
    const values = [id, ...lists.map((list) => list[id] ?? null)];
    await pool.query(`INSERT INTO ${source} VALUES (${values.map((_, at) => `$${at + 1}`)})`, values);
  }
  const client = await pool.connect();
  await client.query(`SET TimeZone = 'Europe/Amsterdam'; SET IntervalStyle = ${style}`);
  // Before PostgreSQL 15, only CSV can have a header.
  const header = `${['id', ...lists.map((_, at) => `c${at}`)].join(format === 'csv' ? ',' : '\t')}\n`;
  const rows = await collect(client.query(copyTo(`COPY ${source} TO STDOUT (FORMAT ${format})`)));
  client.release(true);
  await loadFile(loaded, pool, chunked(header + Buffer.concat(rows), 7), { format });
  expect(await stored(loaded)).toEqual(await stored(source));
});

test('in the text format, an empty line is the empty string of a single column', async () => {
  const name = await table('v text');
  await loadFile(name, pool, chunked('v\n\n\\N\n\\\\.\n\\.\n'), { format: 'text' });
  expect(await stored(name)).toEqual([[''], ['\\.'], [null]]);
});

test("the text format takes MySQL's escapes, and bytes in octal and hex", async () => {
  const name = await table('id int, v text');
  await loadFile(name, pool, chunked('id\tv\n1\ta\\\tb\r\\\nc\r\n2\t\\303\\xa9\\q\n', 1), { format: 'text' });
  expect(await stored(name)).toEqual([
    ['1', 'a\tb\r\nc'],
    ['2', 'éq'],
  ]);
  const bad = loadFile(name, pool, chunked('id\tv\n1\ta\\\nb\n2\t\\351\n'), { format: 'text' });
  await expect(bad).rejects.toMatchObject({ code: 'INVALID_TEXT', line: 4 });
});

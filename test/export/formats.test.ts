import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { exportFile } from 'pgstruct/export';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { catchWarnings, exported, newFolder } from './setup.js';

const { pool } = useDatabase();

describe('each format spells a value as its readers expect', () => {
  test.for([
    // SQL, CSV, text, JSON
    ['NULL::text', '', '\\N', 'null'],
    [`''`, '""', '', '""'],
    [`'a,b'`, '"a,b"', 'a,b', '"a,b"'],
    [`'say "é"'`, '"say ""é"""', 'say "é"', '"say \\"é\\""'],
    [`E'a\\r\\nb\\tc\\x01'`, '"a\r\nb\tc\x01"', 'a\\r\\nb\\tc\x01', '"a\\r\\nb\\tc\\u0001"'],
    [`'\\.'`, '"\\."', '\\\\.', '"\\\\."'],
    [`'\\N'`, '"\\N"', '\\\\N', '"\\\\N"'],
    [`'=1+1'`, '=1+1', '=1+1', '"=1+1"'],
    ['true', 't', 't', 'true'],
    ['9007199254740993', '9007199254740993', '9007199254740993', '9007199254740993'],
    ['1.50', '1.50', '1.50', '1.50'],
    [`'-Infinity'::float8`, '-Infinity', '-Infinity', '"-Infinity"'],
    [`'\\xcafe'::bytea`, '\\xcafe', '\\\\xcafe', '"\\\\xcafe"'],
    [`'{"a": 1.10}'::jsonb`, '"{""a"": 1.10}"', '{"a": 1.10}', '{"a": 1.10}'],
    [`'{{1,NULL},{NaN,4}}'::float8[]`, '"{{1,NULL},{NaN,4}}"', '{{1,NULL},{NaN,4}}', '[[1,null],["NaN",4]]'],
    [`ARRAY['NULL', NULL, 'a']`, '"{""NULL"",NULL,a}"', '{"NULL",NULL,a}', '["NULL",null,"a"]'],
    [`'[0:0]={7}'::int[]`, '[0:0]={7}', '[0:0]={7}', '"[0:0]={7}"'],
  ])('%s', async ([value, csv, text, json]) => {
    const query = `SELECT 1 AS id, ${value} AS v`;
    expect(await exported(pool, query)).toBe(`id,v\n1,${csv}\n`);
    expect(await exported(pool, query, { format: 'text' })).toBe(`id\tv\n1\t${text}\n`);
    expect(await exported(pool, query, { format: 'jsonl' })).toBe(`{"id":1,"v":${json}}\n`);
  });
});

test('zero rows give a header, whose names stay whole', async () => {
  const query = 'SELECT 1 AS "a;b", 2 AS "c""\td" WHERE false';
  expect(await exported(pool, query)).toBe('"a;b","c""\td"\n');
  expect(await exported(pool, query, { format: 'text' })).toBe('a;b\tc"\\td\n');
  expect(await exported(pool, query, { format: 'jsonl' })).toBe('');
});

test('a value that is larger than a chunk, and grows sixfold, arrives whole', async () => {
  const text = await exported(pool, `SELECT repeat(E'\\x01', 500000) AS v FROM generate_series(1, 2)`, {
    format: 'jsonl',
  });
  expect(text === `${JSON.stringify({ v: '\x01'.repeat(500_000) })}\n`.repeat(2)).toBe(true);
});

test.for([
  ['a.csv', 'a,b\n1,x\n'],
  ['a', 'a,b\n1,x\n'],
  ['a.tsv', 'a\tb\n1\tx\n'],
  ['a.NDJSON', '{"a":1,"b":"x"}\n'],
  ['a.jsonl.gz', '{"a":1,"b":"x"}\n'],
])('the name %s gives the format', async ([name, expected]) => {
  const path = join(newFolder(), name);
  expect(await exportFile(pool, `SELECT 1 AS a, 'x' AS b`, path)).toEqual({ rows: 1 });
  const bytes = readFileSync(path);
  expect(String(name.endsWith('.gz') ? gunzipSync(bytes) : bytes)).toBe(expected);
});

test.for([
  ['a.xlsx', 'SELECT 1', {}, 'cannot write a .xlsx file'],
  ['a.jsonl', 'SELECT 1', { spreadsheet: true }, 'is CSV'],
  ['a.jsonl', 'SELECT 1 AS a, 2 AS a', {}, 'two columns named "a"'],
  ['a.csv', 'SELECT 1', { format: 'xml' }, 'format must be'],
  ['a.csv', 'SELECT 1', { param: [] }, 'Did you mean "params"'],
  ['a.csv', 'COPY (SELECT 1) TO STDOUT', {}, 'gives no columns'],
  ['a.csv', 'COMMIT', {}, 'gives no columns'],
] as const)('%s from %s with %j is refused', async ([name, query, options, message]) => {
  await expect(exportFile(pool, query, join(newFolder(), name), options)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining(message),
  });
});

test.for([
  ['SELECT NULL AS a, NULL AS b', 'csv', /1 row has only NULLs.*'jsonl'/, 'jsonl'],
  [`SELECT 'null'::jsonb AS a`, 'jsonl', /JSON's null .* column "a".*'csv'/, 'csv'],
  [`SELECT E'{\\n}'::json AS a`, 'jsonl', /line breaks .* column "a".*'csv'/, 'csv'],
] as const)('%s in %s warns, and the format that it names does not', async ([query, format, warning, better]) => {
  const warnings = catchWarnings();
  await exported(pool, query, { format: better });
  expect(warnings).toEqual([]);
  await exported(pool, query, { format });
  expect(warnings).toEqual([expect.stringMatching(warning)]);
});

describe('for a spreadsheet', () => {
  test.for([
    [`'=1+1'`, "'=1+1"],
    [`'+49 170'`, "'+49 170"],
    [`'-2+3'`, "'-2+3"],
    [`'@SUM(A1,A2)'`, `"'@SUM(A1,A2)"`],
    [`'  =1'`, "'  =1"],
    [`E'\\t1'`, `"'\t1"`],
    [`'＝1'`, "'＝1"],
    [`'a;=1'`, '"a;=1"'],
    [`'a=b'`, 'a=b'],
    [`'-12.50'::text`, '-12.50'],
    ['-5', '-5'],
    ['-1e-20::float8', '-1e-20'],
    [`'-1 day'::interval`, "'-1 days"],
  ])('%s is written as %s', async ([value, cell]) => {
    expect(await exported(pool, `SELECT ${value} AS "=v"`, { spreadsheet: true })).toBe(`\ufeff'=v\n${cell}\n`);
  });
});

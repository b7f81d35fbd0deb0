import fc from 'fast-check';
import { loadFile } from 'pgstruct/load';
import { expect, test } from 'vitest';
import { failureOf } from '../support/harness.js';
import { captureWarnings, useLoading } from './loading.js';
import { chunked, fileOf } from './setup.js';

const { pool, table, stored } = useLoading();

let made = 0;
const csv = (cells: string[]) => `v\n${cells.map((cell) => `"${cell.replaceAll('"', '""')}"\n`).join('')}`;

async function create(file: Parameters<typeof loadFile>[2], options?: object) {
  const name = `made${++made}`;
  const result = await loadFile(name, pool, file, { create: true, ...options });
  const { rows } = await pool.query(
    `SELECT attname AS name, atttypid::regtype::text AS type FROM pg_attribute
     WHERE attrelid = $1::regclass AND attnum > 0 ORDER BY attnum`,
    [name],
  );
  const types = rows.map(({ type }) => type.replace(' without time zone', '').replace(' with time zone', 'tz'));
  return { name, result, names: rows.map((row) => row.name), types };
}

const COLUMNS: [type: string, cells: string[], options?: object, note?: RegExp][] = [
  ['boolean', ['TRUE', '', 'true']],
  ['boolean', ['t', 'f']],
  ['text', ['NO', 'NO']],
  ['integer', ['0', '1', '-2147483648']],
  ['bigint', ['1', '2147483648']],
  ['numeric', ['9223372036854775808']],
  ['numeric', ['1', '1.50', '1e-07', 'NaN', '1,234.5']],
  ['integer', ['1.234'], { decimal: ',' }],
  ['numeric', ['12,5', '1.234,5'], { delimiter: ';' }],
  ['text', ['501', '00501']],
  ['text', ['+4930123']],
  ['text', ['12E3']],
  ['text', ['192.168.100.200']],
  ['text', ['555 123 456']],
  ['text', ['1,234', '5'], {}, /option decimal/],
  ['text', ['1.234'], { delimiter: ';' }, /option decimal/],
  ['text', ['1', 'NA'], {}, /"NA".*option nulls/],
  ['integer', ['1', 'NA'], { columnNulls: { v: ['NA'] } }],
  ['date', ['2024-03-05', '13/02/2024', 'infinity']],
  ['text', ['01/02/2024', '13/02/2024'], {}, /option dateOrder/],
  ['text', ['13/03/2024', '03/14/2024'], {}, /option dateOrder/],
  ['date', ['01/02/2024'], { dateOrder: 'MDY' }],
  ['text', ['22.02.18'], {}, /DD\.MM\.YY.*option dateFormats/],
  ['text', ['2023-02-29']],
  ['timestamp', ['2024-03-05', '2024-03-31 02:30:00.5']],
  ['timestamptz', ['2024-03-05 10:00'], { timeZone: 'Europe/Berlin' }],
  ['timestamp', ['2024-03-31 02:30'], { timeZone: 'Europe/Berlin' }],
  ['timestamptz', ['2024-03-05T10:00:00Z', '2024-03-05 10:00+02']],
  ['text', ['2024-03-05T10:00:00Z', '2024-03-05 10:00'], {}, /option timeZone/],
  ['text', ['2024-03-05 10:00:00.1234567']],
  ['timestamptz', ['1709649000'], { dateFormats: { v: 'epoch' } }],
  ['uuid', ['A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11']],
  ['jsonb', ['{"a": 1}', '[]']],
  ['text', ['{"a": "\\u0000"}']],
  ['text', ['["\\ud800"]', '[1e999999]']],
  ['text', ['', ' ']],
];

test.for(COLUMNS)('%s for %j', async ([type, cells, options, note]) => {
  const warnings = captureWarnings();
  expect((await create(chunked(csv(cells)), options)).types).toEqual([type]);
  expect(warnings).toEqual(note ? [expect.stringMatching(note)] : []);
});

test('the table takes its own file, whatever the mix of cells', async () => {
  captureWarnings();
  const cells = COLUMNS.flatMap(([, each]) => each);
  const near = fc
    .nat(cells.length - 1)
    .chain((at) => fc.array(fc.constantFrom(...cells.slice(at, at + 6)), { minLength: 3, maxLength: 3 }));
  const options = fc.constantFrom(
    {},
    { decimal: ',' },
    { decimal: '.' },
    { dateOrder: 'DMY' },
    { timeZone: 'Europe/Berlin' },
  );
  const property = fc.asyncProperty(
    fc.array(near, { minLength: 40, maxLength: 40 }),
    options,
    fc.boolean(),
    async (columns, given, isJson) => {
      const records = [0, 1, 2].map((row) => Object.fromEntries(columns.map((column, at) => [`c${at}`, column[row]])));
      const { result } = await create(isJson ? chunked(JSON.stringify(records)) : records, given);
      expect(result.inserted).toBe(3);
    },
  );
  await fc.assert(property, { numRuns: 25 });
});

test('the last record of a path or a stream has its say', async () => {
  const text = `a,b\n${'1,1\n'.repeat(100_000)}1.5,007\n`;
  for (const file of [fileOf(text), chunked(text, 50_000)]) {
    expect(await create(file)).toMatchObject({ types: ['numeric', 'text'], result: { inserted: 100_001 } });
  }
});

test('JSON says what its values are', async () => {
  const text = `{"userId": 1, "zip": "501", "at": "2024-03-05T10:00:00Z", "any": 1, "ok": true, "a b": 1.5, "mixed": 1}
    {"userId": 9007199254740993, "any": {"a": [1]}, "a_b": null, "mixed": "x"}`;
  expect(await create(chunked(text), { values: { shop: '7' } })).toMatchObject({
    names: ['user_id', 'zip', 'at', 'any', 'ok', 'a_b', 'mixed', 'a_b_2', 'shop'],
    types: ['bigint', 'text', 'timestamptz', 'jsonb', 'boolean', 'numeric', 'text', 'text', 'integer'],
  });
});

test('headers become distinct names, which the next load finds again', async () => {
  const long = 'é語'.repeat(30);
  const header = [
    '',
    'Full Name',
    'full_name',
    'Full Name',
    'Größe (m²)',
    '2024',
    'xmin',
    'select',
    '"a"");--"',
    long,
    long,
    '%',
    '',
  ];
  const file = fileOf(`${header}\n${header.map((_, at) => (at < 12 ? at : ''))}\n`);
  const { name, names } = await create(file);
  expect(names).toEqual([
    ...['column_1', 'full_name_2', 'full_name', 'full_name_3', 'grosse_m2', '_2024', 'xmin_', 'select', 'a'],
    ...[`${'e語'.repeat(15)}e`, `${'e語'.repeat(15)}e_2`, 'column_12'],
  ]);
  await loadFile(name, pool, file, { create: true });
  expect((await stored(name)).map(String)).toEqual(Array(2).fill('0,1,2,3,4,5,6,7,8,9,10,11'));
});

test('key becomes the primary key, and none is guessed', async () => {
  const primary = async (name: string) =>
    (
      await pool.query(
        `SELECT pg_get_constraintdef(oid) AS def FROM pg_constraint WHERE conrelid = '${name}'::regclass AND contype = 'p'`,
      )
    ).rows;
  const text = 'Order ID,n,junk\n1,1,\n2,2,\n';
  expect(await primary((await create(chunked(text))).name)).toEqual([]);
  for (const mode of [undefined, 'insert', 'replace']) {
    const { name, names } = await create(chunked(text), {
      key: ['Order ID'],
      mode,
      columns: { n: 'Count', junk: null },
    });
    expect([names, await primary(name)]).toEqual([['order_id', 'Count'], [{ def: 'PRIMARY KEY (order_id)' }]]);
    if (mode) continue;
    const again = { create: true, key: ['Order ID'], columns: { n: 'Count', junk: null } };
    expect(await loadFile(name, pool, chunked(text), again)).toMatchObject({ updated: 2 });
  }
});

test.for<[string, object, RegExp]>([
  ['id,n\n1,1\n,2\n', { key: ['id'] }, /^Line 3.*null/],
  ['id,n\n1,1\n', { key: ['nr'] }, /no column for "nr"/],
  ['id,n\n1,1\n2\n', {}, /^Line 3.*"ragged":true/s],
  ['1,Ann\n2,Bo\n', {}, /looks like a record.*option header/s],
  ['Sales\n\nid,n,m\n1,2,3\n4,5,6\n', {}, /looks like a title.*"skip":2/s],
  ['3,?,gas\n1,164,gas\n', {}, /looks like a record/],
  ['red,left,a\nred,left,b\n', {}, /looks like a record/],
  ['[]', {}, /no columns/],
])('%j with %j leaves no table', async ([text, options, message]) => {
  expect((await failureOf(loadFile('never', pool, chunked(text), { create: true, ...options }))).message).toMatch(
    message,
  );
  expect((await pool.query(`SELECT to_regclass('never') AS found`)).rows).toEqual([{ found: null }]);
});

test('a table that exists is left as it is', async () => {
  const name = await table('id text');
  await loadFile(name, pool, chunked('ID\n1\n'), { create: true });
  await expect(loadFile(name, pool, chunked('id,n\n1,2\n'), { create: true })).rejects.toMatchObject({
    code: 'UNKNOWN_COLUMN',
  });
  expect(await stored(name)).toEqual([['1']]);
});

test('the types are those of what transform gives, and rejects have no say', async () => {
  const transform = async ({ a }) => ({ 'Twice A': Number(a) * 2 });
  const created = await create(chunked('a\n01\n2,3\n'), { transform, onReject() {} });
  expect(created).toMatchObject({ names: ['twice_a'], types: ['integer'], result: { inserted: 1, rejected: 1 } });
});

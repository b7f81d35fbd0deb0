import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { loadFile } from 'pgstruct/load';
import { expect, test } from 'vitest';
import { JsonArrayScanner } from '../../src/load/records/json-array-scanner.js';
import { captureWarnings, useLoading } from './loading.js';
import { chunked, fileOf, utf16le } from './setup.js';

const { pool, table, stored, loaded, refusal } = useLoading();

const COLUMNS = 'id int8, name text';
const POINT = '{"type": "Point", "coordinates": [1, 2]}';
const feature = (id: unknown) => `{"type":"Feature","id":${id},"properties":{"name":"é"},"geometry":${POINT}}`;
const collection = (...features: string[]) => `{"type":"FeatureCollection","features":[${features}],"bbox":[0,0,1,2]}`;

test('the items of an array are found wherever its text is cut', () => {
  fc.assert(
    fc.property(fc.array(fc.jsonValue(), { maxLength: 4 }), fc.constantFrom(0, 1), fc.nat(), (items, indent, cut) => {
      const text = JSON.stringify(items, null, indent).replaceAll('\n', '\r\n');
      const scanner = new JsonArrayScanner();
      const found = [];
      for (const [at, piece] of [text.slice(0, cut % text.length), text.slice(cut % text.length)].entries()) {
        for (scanner.add(piece, at === 1); scanner.next(); ) {
          expect(text.split('\r\n')[scanner.line - 1]).toContain(scanner.record.split('\r\n')[0]);
          found.push(JSON.parse(scanner.record));
        }
      }
      expect(JSON.stringify(found)).toBe(JSON.stringify(items));
    }),
  );
});

test.for<[string, object, string[]]>([
  ['[{"id": 9007199254740993, "name": "],\\""},{"id":1}]', {}, ['1|NULL', '9007199254740993|],"']],
  [' [\n] ', {}, []],
  ['{"a": {"b": [7, 8]}, "name": "x"}', { columns: { 'a.b.1': 'id' } }, ['8|x']],
  ['{"a": {"b": 7, "c": 8}}\n{"a": null}', { columns: { 'a.b': 'id', a: null } }, ['7|NULL', 'NULL|NULL']],
  ['{"a": {"b": 7}}', { columns: { 'a.b': 'id', a: 'name' } }, ['7|{"b": 7}']],
  ['{"_id": {"$numberLong": "7"}}\n{"_id": 8}', { columns: { '_id.$numberLong': 'id' } }, ['7|NULL', '8|NULL']],
  [collection(feature(1), feature(2)), { columns: { geometry: null } }, ['1|é', '2|é']],
  [feature(1), { columns: { 'properties.name': 'name', geometry: null } }, ['1|é']],
  [feature(1), { columns: { 'properties.name': 'name', properties: null, geometry: null } }, ['1|é']],
])('%j with %j', async ([text, options, rows]) => {
  captureWarnings();
  expect(await loaded(COLUMNS, text, options)).toEqual(rows);
});

test('a table with columns for a Feature or a whole collection takes it as it is', async () => {
  expect(await loaded('type text, id int, properties json, geometry json', feature(1))).toEqual([
    `Feature|1|{"name":"é"}|${POINT}`,
  ]);
  expect(await loaded('type text, geometry json', '{"type": "Feature", "geometry": 1}')).toEqual(['Feature|1']);
  expect(await loaded('type text, features json, bbox json', collection())).toEqual(['FeatureCollection|[]|[0,0,1,2]']);
});

test.for<[string, object, string, RegExp]>([
  ['[{"id": 1},\n{"id": 2}', {}, 'INVALID_FILE', /^Line 2.*cut short/s],
  ['[{"id": 1},]', { onReject() {} }, 'INVALID_FILE', /not valid JSON/],
  ['[{"id": 1}\n{"id": 2}]', { onReject() {} }, 'INVALID_FILE', /not valid JSON/],
  ['[{"id": 1}]\n[{"id": 2}]', {}, 'INVALID_FILE', /around the records/],
  ['[{"id": 1},\n2]', {}, 'INVALID_ROW', /^Line 2.*not an object/],
  ['{"data": [{"id": 1}]}', { format: 'json' }, 'INVALID_FILE', /not a JSON array/],
  [collection(feature(1)).slice(0, -1), { ignoreUnknown: true }, 'INVALID_FILE', /cut short/],
  [
    collection(feature(1)).replace('"bbox"', '"crs":{"properties":{"name":"EPSG:3857"}},"bbox"'),
    { ignoreUnknown: true },
    'INVALID_FILE',
    /crs/,
  ],
  ['{"id": 1}', { columns: { Nmae: 'name' } }, 'UNKNOWN_COLUMN', /No record has "Nmae"/],
  ['{"a": {"b": 7, "c": 8}}', { columns: { 'a.b': 'id' } }, 'UNKNOWN_COLUMN', /"a.c" names nothing/],
  ['{"id": {"$numberLong": "7"}}', {}, 'MALFORMED_VALUE', /"id.\$numberLong":"id"/],
])('%j with %j is refused', async ([text, options, code, message]) => {
  expect(await refusal(COLUMNS, text, options)).toMatchObject({ code, message: expect.stringMatching(message) });
});

test('an object is a warning for text, and an error for bytes unless it is a Buffer', async () => {
  const warnings = captureWarnings();
  const text = '{"id": {"$oid": "ab12"}, "b": {"type": "Buffer", "data": [1]}}\n'.repeat(2);
  expect((await loaded('id text, b bytea', text))[0]).toBe('{"$oid": "ab12"}|\\x01');
  expect(warnings).toEqual([expect.stringMatching(/OBJECT_AS_TEXT: "id"/)]);
  expect(await refusal('b bytea', '{"b": {"$binary": "AQ=="}}')).toMatchObject({ code: 'MALFORMED_VALUE' });
});

test.for([(text: string) => Buffer.from(`\ufeff${text}`), (text: string) => utf16le(`\ufeff${text}`)])(
  'the rejects of a collection on one line are a collection of the refused features',
  async (encode) => {
    const name = await table('id int CHECK (id <> 3), name text, geometry jsonb');
    const file = fileOf(encode(collection(...[0, 1, '"a1"', 3, 4].map(feature))));
    const transform = (record) => (record.id === 0 ? null : record);
    await loadFile(name, pool, file, { rejects: `${file}.bad`, transform });
    expect((await stored(name)).map(([id]) => id)).toEqual(['1', '4']);
    expect(readFileSync(`${file}.bad`)).toEqual(encode(collection(`\n${feature('"a1"')}`, `\n${feature(3)}\n`)));
  },
);

test('a long array gives each reject its line, and with no reject an empty array', async () => {
  const items = Array.from(
    { length: 10_000 },
    (_, id) => `{"id": ${id % 4999 === 0 ? '1.5' : id}}${id % 3 ? '' : '\n'}`,
  );
  const [name, lines, file] = [await table(COLUMNS), [], fileOf('[{"id": 1}]')];
  await loadFile(name, pool, chunked(`[${items}]`), { onReject: ({ line }) => void lines.push(line) });
  expect(lines).toEqual([1, 1668, 3334]);
  await loadFile(name, pool, file, { rejects: `${file}.bad` });
  expect(readFileSync(`${file}.bad`, 'utf8')).toBe('[]');
});

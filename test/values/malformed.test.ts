// No server sends these inputs, so they are given to the parsers directly. The server still makes the originals.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { builtinType, decoderFor, formatComposite, type PgType, parseComposite } from '../../src/values/index.js';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();
const { text: readText, binary: readBinary } = decoderFor(builtinType(1009) as PgType, { column: 'a' });
const MALFORMED = expect.objectContaining({ code: 'MALFORMED_VALUE' });
const item = fc.option(fc.string({ unit: fc.constantFrom(...'a \\"{}(),é', 'NULL'), maxLength: 6 }));

function outcomeOf<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch (error) {
    expect(error).toEqual(MALFORMED);
    return undefined;
  }
}

describe('arrays', () => {
  const matrix = fc.array(fc.tuple(item, item), { minLength: 1, maxLength: 3 });

  test.each([
    '',
    '1,2',
    '{1,}',
    '{,1}',
    '{1}}',
    '{1} ',
    '{{1},2}',
    '{1,{2}}',
    '{{1,2},{3}}',
    '{{}}',
    '{"a"b}',
    '{a"b"}',
  ])('%j is an error', (text) => {
    expect(() => readText(text)).toThrow(MALFORMED);
  });

  test('endless nesting is an error, not a stack overflow', () => {
    expect(() => readText('{'.repeat(100_000))).toThrow(MALFORMED);
  });

  test('every cut of the text or the bytes is an error', () =>
    fc.assert(
      fc.asyncProperty(matrix, async (value) => {
        const { rows } = await pool.query('SELECT $1::text[]::text AS text, array_send($1::text[]) AS bytes', [value]);
        const { text, bytes } = rows[0];
        expect(readText(text)).toEqual(value);
        expect(readBinary?.(bytes, 0, bytes.length)).toEqual(value);
        for (let end = 0; end < text.length; end++) expect(() => readText(text.slice(0, end))).toThrow(MALFORMED);
        for (let end = 0; end < bytes.length; end++) expect(() => readBinary?.(bytes, 0, end)).toThrow(MALFORMED);
      }),
      { numRuns: 20 },
    ));

  test('a false count or length in the bytes is an error', async () => {
    const { rows } = await pool.query(`SELECT array_send('{{a},{b}}'::text[]) AS bytes`);
    for (const offset of [0, 12, 20, 28]) {
      for (const word of [2 ** 31 - 1, -2, 0, 7]) {
        const bytes = Buffer.from(rows[0].bytes);
        bytes.writeInt32BE(word, offset);
        expect(() => readBinary?.(bytes, 0, bytes.length)).toThrow(MALFORMED);
      }
    }
  });

  test('any text is refused, or read as the server reads it', async () => {
    const noise = fc.string({ unit: fc.constantFrom(...'a,,{}"\\', '"a"', 'NULL'), maxLength: 7 });
    const accepted = fc
      .sample(noise, 5000)
      .map((inside) => `{${inside}}`)
      .filter((text) => outcomeOf(() => readText(text)));
    const { rows } = await pool.query('SELECT to_json(each::text[]) AS value FROM unnest($1::text[]) each', [accepted]);
    expect(accepted.length).toBeGreaterThan(100);
    expect(accepted.map(readText)).toEqual(rows.map((row) => row.value));
  });
});

describe('row values', () => {
  test('are read and written as the server does, and every cut is an error', async () => {
    await pool.query('CREATE TYPE triple AS (a text, b text, c text)');
    await fc.assert(
      fc.asyncProperty(fc.tuple(item, item, item), async (fields) => {
        const sql = 'SELECT row::text AS text, ARRAY[a, b, c] AS fields FROM unnest(ARRAY[$1::triple]) row';
        const { rows } = await pool.query(sql, [formatComposite(fields)]);
        const { text } = rows[0];
        expect(rows[0].fields).toEqual(fields);
        expect(parseComposite(text)).toEqual(fields);
        expect(parseComposite(formatComposite(fields))).toEqual(fields);
        for (let end = 0; end < text.length; end++) expect(() => parseComposite(text.slice(0, end))).toThrow(MALFORMED);
      }),
    );
  });

  test.each(['', 'a,b', '(a)b', '(a))', '("a)', '(a\\)'])('%j is an error', (text) => {
    expect(() => parseComposite(text)).toThrow(MALFORMED);
  });
});

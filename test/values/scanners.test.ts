import { type ColumnInfo, scanners } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { expectRefusal, expectRoundTrip, read, store } from './routes.js';

const { pool } = useDatabase();

describe('the scanners that come with pgstruct', () => {
  test.each([
    ['number', '0.10000000000000000001', 0.1],
    ['number', '9007199254740993::int8', 2 ** 53],
    ['number', `'{NaN,-Infinity}'::numeric[]`, [Number.NaN, -Infinity]],
    ['bigint', '5.00', 5n],
    ['bigint', `'{{1},{NULL}}'::int8[]`, [[1n], [null]]],
    ['text', 'true', 't'],
    ['text', `'{1.50}'::float8[]`, ['1.5']],
  ] as const)('%s reads %s', async (name, expression, expected) => {
    expect(await read(pool, expression, { scanner: scanners[name] })).toStrictEqual(expected);
  });

  test.each([
    ['number', `''::text`, 'INVALID_VALUE'],
    ['number', `'0x10'::text`, 'INVALID_VALUE'],
    ['number', '1e400', 'OUT_OF_RANGE'],
    ['bigint', '1.5', 'INVALID_VALUE'],
    ['bigint', `''::text`, 'INVALID_VALUE'],
  ] as const)('%s refuses to read %s', async (name, expression, code) => {
    await expect(read(pool, expression, { scanner: scanners[name] })).rejects.toMatchObject({ code, field: 'value' });
  });

  test('bigint also writes safe numbers and strings, and nothing else', async () => {
    const scanner = scanners.bigint;
    expect((await store(pool, 'int8', [1, '9007199254740993'], { scanner })).values).toEqual([1n, 2n ** 53n + 1n]);
    await expectRefusal(pool, 'int8', 2 ** 53, { scanner, code: 'UNSAFE_INTEGER' });
    await expectRefusal(pool, 'int8', 1.5, { scanner, code: 'INVALID_VALUE' });
    await expectRefusal(pool, 'int8', 2n ** 63n, { scanner, code: '22003' });
  });

  test('number opts into rounding on writes too', async () => {
    const scanner = scanners.number;
    expect((await store(pool, 'numeric(5,2)', [0.1 + 0.2], { scanner })).values).toEqual([0.3]);
    expect((await store(pool, 'float4', [1 / 3], { scanner })).values).toEqual([0.33333334]);
  });

  test('a copy with another scan() uses that one', async () => {
    expect(await read(pool, '1::int8', { scanner: { ...scanners.bigint, scan: (text) => `#${text}` } })).toBe('#1');
  });
});

describe('your own scanner', () => {
  test('sees the text and the type of each element, and never NULL', async () => {
    await pool.query('CREATE DOMAIN cents AS int8');
    const scanner = { scan: (text: string, column: ColumnInfo) => ({ text, ...column }) };
    expect(await read(pool, 'NULL::int8', { scanner })).toBeNull();
    expect(await read(pool, `'{7,NULL}'::cents[]`, { scanner })).toStrictEqual([
      { text: '7', name: 'value', typeOid: 20, typeName: 'int8' },
      null,
    ]);
  });

  test('is called as a method', async () => {
    class Prefix {
      readonly #prefix = 'id-';
      scan(text: string) {
        return this.#prefix + text;
      }
      format(value: string) {
        return value.slice(this.#prefix.length);
      }
    }
    await expectRoundTrip(pool, 'int4', ['id-1'], { scanner: new Prefix() });
  });

  test('may have arrays for values, in an array column of any depth', async () => {
    const scanner = {
      scan: (text: string) => text.slice(1, -1).split(',').map(Number),
      format: (point: number[]) => `(${point})`,
    };
    const [a, b] = [
      [1, 2],
      [3, 4],
    ];
    const values = [
      [a, b],
      [[a], [b]],
    ];
    expect(await store(pool, 'point[]', values, { scanner })).toStrictEqual({
      values,
      texts: ['{"(1,2)","(3,4)"}', '{{"(1,2)"},{"(3,4)"}}'],
    });
  });

  test('with other values, nested arrays are dimensions', async () => {
    const { texts } = await store(pool, 'text[]', [[['a', 'b']]], { scanner: { scan: String, format: String } });
    expect(texts).toStrictEqual(['{{a,b}}']);
  });

  test('without format() makes writing an error', async () => {
    const refusal = { scanner: { scan: Number }, code: 'READ_ONLY_SCANNER', says: /format/ };
    await expectRefusal(pool, 'int4', 1, refusal);
    await expectRefusal(pool, 'int4[]', [], refusal);
  });

  test('what it throws is the cause of an error that names the field', async () => {
    const cause = new Error('secret');
    const fail = () => {
      throw cause;
    };
    const scanner = { scan: fail, format: fail };
    const error = { code: 'SCANNER_FAILED', field: 'value', cause, message: expect.not.stringContaining('secret') };
    await expect(read(pool, '1', { scanner })).rejects.toMatchObject(error);
    await expect(store(pool, 'int4', [1], { scanner })).rejects.toMatchObject(error);
  });

  test('what format() gives is checked like any text', async () => {
    const scanner = { scan: String, format: (value: string) => value };
    await expectRefusal(pool, 'text', 1, { scanner, code: 'SCANNER_FAILED', says: /a number/ });
    await expectRefusal(pool, 'jsonb', '"\ud800"', { scanner, code: 'INVALID_TEXT' });
    await expectRefusal(pool, 'name', 'x'.repeat(64), { scanner, code: 'PRECISION_LOSS' });
  });
});

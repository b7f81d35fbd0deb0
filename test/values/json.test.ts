import { JSON_NULL, scanners } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { expectRefusal, expectRoundTrip, read, store } from './routes.js';

const { pool } = useDatabase();

const cycle: Record<string, unknown> = {};
cycle.self = cycle;

describe.each(['json', 'jsonb'])('%s', (type) => {
  test('is parsed once, and keys are left alone', async () => {
    expect(await read(pool, `'"42"'::${type}`)).toBe('42');
    expect(await read(pool, `'"true"'::${type}`)).toBe('true');
    expect(await read(pool, `'{"a_b": 1, "aB": 2}'::${type}`)).toStrictEqual({ a_b: 1, aB: 2 });
    const hostile = (await read(pool, `'{"__proto__": {"admin": true}}'::${type}`)) as object;
    expect(Object.getPrototypeOf(hostile)).toBe(Object.prototype);
    expect(Object.keys(hostile)).toStrictEqual(['__proto__']);
  });

  test('is written once', () => expectRoundTrip(pool, type, [[7, 8], [], '42', '', '{"a":1}', '\\u0000', '\\ud800']));

  test("null is SQL NULL, and JSON_NULL is JSON's", async () => {
    expect((await store(pool, type, [null, JSON_NULL, [JSON_NULL]])).texts).toStrictEqual([null, 'null', '[null]']);
    expect((await store(pool, `${type}[]`, [[null, JSON_NULL]])).texts).toStrictEqual(['{NULL,"null"}']);
  });

  test.each([
    '9007199254740993',
    '-9007199254740993',
    '[0, {"id": 1152921504606846976}]',
    '["\\\\", 12345678901234567890]',
    '9007199254740993.0',
    '9.007199254740993e15',
    '[90071992.54740993E+8 ]',
    '1e400',
  ])('%s is an error that names scanners.text', async (json) => {
    await expect(read(pool, `'${json}'::${type}`)).rejects.toMatchObject({
      code: 'UNSAFE_INTEGER',
      message: expect.stringContaining('scanners.text'),
    });
  });

  test('an unsafe integer is found at any position', async () => {
    for (let padding = 0; padding < 34; padding++) {
      const json = `["${'1'.repeat(padding % 15)}${'x'.repeat(padding)}", 9007199254740993]`;
      await expect(read(pool, `'${json}'::${type}`)).rejects.toMatchObject({ code: 'UNSAFE_INTEGER' });
    }
  });

  test.each([
    '9007199254740992',
    '1000000000000000000000',
    '1.5e300',
    '0.12345678901234567890123',
    '{"9007199254740993": "\\" 9007199254740993"}',
  ])('%s is read', async (json) => {
    expect(await read(pool, `'${json}'::${type}`)).toStrictEqual(JSON.parse(json));
  });

  test('scanners.text reads and writes the JSON text itself', () =>
    expectRoundTrip(pool, type, ['{"id": 9007199254740993}', '"a"'], { scanner: scanners.text }));

  test('toJSON is honoured, instances give their fields, and an undefined property is left out', async () => {
    class Theme {
      dark = true;
      accent = undefined;
    }
    const bare = Object.assign(Object.create(null), { a: 1 });
    const { values } = await store(pool, type, [{ at: new Date(0), none: undefined }, new Theme(), bare, -0]);
    expect(values).toStrictEqual([{ at: '1970-01-01T00:00:00.000Z' }, { dark: true }, { a: 1 }, 0]);
  });

  test('deep nesting is not taken for a cycle', () =>
    expectRoundTrip(pool, type, [JSON.parse(`${'['.repeat(100)}${']'.repeat(100)}`)]));

  test.each<[string, unknown]>([
    ['NaN', { a: Number.NaN }],
    ['Infinity', Infinity],
    ['a bigint', { a: [1n] }],
    ['a Map', { a: new Map([[1, 2]]) }],
    ['a Set', new Set([1])],
    ['a RegExp', [/a/]],
    ['an Error', { error: new Error('lost') }],
    ['a Promise', { a: Promise.resolve() }],
    ['a Buffer', { a: Buffer.from('a') }],
    ['a function', { a() {} }],
    ['a symbol', { a: Symbol('a') }],
    ['undefined in an array', [undefined]],
    ['a hole', new Array(1)],
    ['an invalid Date', { at: new Date(Number.NaN) }],
    ['NaN from toJSON', { toJSON: () => ({ a: Number.NaN }) }],
    ['nothing from toJSON', { toJSON() {} }],
    ['a cycle', cycle],
  ])('refuses %s', (_, value) => expectRefusal(pool, type, value, { code: 'INVALID_VALUE' }));

  test.each([{ a: '\0' }, { '\0': 1 }, { a: '\\\0' }, { a: ['\ud800'] }, { '\udfff': 1 }])(
    'refuses the text in %j',
    (value) => expectRefusal(pool, type, value, { code: 'INVALID_TEXT' }),
  );
});

test('in an array of JSON, a JavaScript array is one element', async () => {
  const { texts, values } = await store(pool, 'jsonb[]', [[[1, 2], [3], [], 'a']]);
  expect(texts).toStrictEqual(['{"[1, 2]",[3],[],"\\"a\\""}']);
  expect(values).toStrictEqual([[[1, 2], [3], [], 'a']]);
});

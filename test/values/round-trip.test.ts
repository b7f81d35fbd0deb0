import fc from 'fast-check';
import { scanners } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { expectRoundTrip, type RouteOptions, store } from './routes.js';

const { pool } = useDatabase();

beforeAll(async () => {
  await pool.query(`
    CREATE EXTENSION citext;
    CREATE TYPE mood AS ENUM ('ok', 'NULL', 'a "b", {c}', '', 'é');
    CREATE DOMAIN small AS int2;
    CREATE DOMAIN smaller AS small;
    CREATE DOMAIN document AS jsonb`);
});

const awkward = fc.constantFrom(...'\\"\'{}(),; \t\r\nN.é😀\ufeff\u2028', 'NULL', '\\N', '\\.', '\\u0000');
const character = fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }).filter((each) => each !== '\0');
const text = fc.oneof(
  fc.string({ maxLength: 60, size: 'max' }),
  fc.string({ unit: awkward }),
  fc.string({ unit: character, maxLength: 40, size: 'max' }),
);
const digits = (maxLength: number) => fc.string({ unit: fc.constantFrom(...'0001234567899'), maxLength, size: 'max' });
const numeric = fc.oneof(
  { weight: 1, arbitrary: fc.constantFrom('NaN', 'Infinity', '-Infinity', '0', '0.000') },
  {
    weight: 9,
    arbitrary: fc
      .tuple(fc.constantFrom('', '-'), digits(35), digits(35))
      .map(([sign, whole, part]) => `${/[1-9]/.test(whole + part) ? sign : ''}${BigInt(whole)}${part && '.'}${part}`),
  },
);
const FIRST = new Date('-004713-11-24T00:00:00Z');
const instant = fc.oneof(
  fc.date({ min: FIRST, noInvalidDate: true }),
  fc.date({ min: FIRST, max: new Date('2100-01-01T00:00:00Z'), noInvalidDate: true }),
  fc.date({ min: new Date('1960-01-01T00:00:00Z'), max: new Date('2040-01-01T00:00:00Z'), noInvalidDate: true }),
  fc.constantFrom(Infinity, -Infinity, FIRST, new Date(-1), new Date(946_684_799_999)),
);
const day = fc
  .date({ min: new Date('0001-01-01T00:00:00Z'), max: new Date('9999-12-31T00:00:00Z'), noInvalidDate: true })
  .map((date) => date.toISOString().slice(0, 10));
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(text, fc.boolean(), fc.integer()),
    fc.double({ noNaN: true, noDefaultInfinity: true }).map((number) => number + 0),
    fc.array(fc.option(tie('json')), { maxLength: 3 }),
    fc.dictionary(text, fc.option(tie('json')), { maxKeys: 3, noNullPrototype: true }),
  ),
}));
const int2 = fc.integer({ min: -32768, max: 32767 });

const TYPES: [string, fc.Arbitrary<unknown>, RouteOptions?][] = [
  ['bool', fc.boolean()],
  ['int2', int2],
  ['int4', fc.integer()],
  ['int8', fc.oneof(fc.integer(), fc.maxSafeInteger())],
  ['int8', fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }), { scanner: scanners.bigint }],
  ['float4', fc.tuple(int2, fc.integer({ min: -30, max: 2 })).map(([whole, power]) => Number(`${whole}e${power}`))],
  ['float8', fc.double()],
  ['numeric', numeric],
  ['numeric', fc.bigInt(), { scanner: scanners.bigint }],
  ['numeric', fc.double().map((number) => number + 0), { scanner: scanners.number }],
  ['text', text],
  ['varchar(200)', text],
  ['citext', text],
  ['char(3)', fc.string({ unit: character, minLength: 3, maxLength: 3 })],
  ['name', text.filter((each) => Buffer.byteLength(each) < 64)],
  ['mood', fc.constantFrom('ok', 'NULL', 'a "b", {c}', '', 'é')],
  ['uuid', fc.uuid()],
  ['date', fc.oneof(day, fc.constantFrom('infinity', '-infinity', '0044-03-15 BC', '5874897-12-31'))],
  ['timestamp', instant],
  ['timestamptz', instant],
  ['bytea', fc.uint8Array({ maxLength: 300 }).map((bytes) => Buffer.from(bytes))],
  ['json', json],
  ['jsonb', json],
  ['document', json],
  ['smaller', int2],
  ['inet', fc.ipV4()],
  ['box', fc.nat(99).map((size) => `(${size},${size}),(0,0)`)],
];

const RUNS = { numRuns: 2 };
const many = (value: fc.Arbitrary<unknown>, count: number) =>
  fc.array(fc.option(value, { freq: 10 }), { minLength: count, maxLength: count });

describe.each(TYPES.map(([type, value, options]) => ({ type, value, options, note: options ? 'with a scanner' : '' })))(
  '$type $note',
  ({ type, value, options }) => {
    test('comes back as it went in, on every route', () =>
      fc.assert(
        fc.asyncProperty(many(value, 100), (values) => expectRoundTrip(pool, type, values, options)),
        RUNS,
      ));

    test('so do arrays of it', () => {
      const list = fc.array(fc.option(value), { maxLength: 5 });
      const matrix = fc.array(many(value, 2), { minLength: 1, maxLength: 3 });
      return fc.assert(
        fc.asyncProperty(many(fc.oneof(list, matrix), 20), (values) =>
          expectRoundTrip(pool, `${type}[]`, values, options),
        ),
        RUNS,
      );
    });
  },
);

test('any float4 that is written reads as the digits that the server prints, and those store it again', () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.float(), { minLength: 300, maxLength: 300 }), async (floats) => {
      const { values, texts } = await store(pool, 'float4', floats);
      expect(values).toStrictEqual(texts.map(Number));
      expect(values.map((value) => Math.fround(value as number))).toStrictEqual(floats);
      expect((await store(pool, 'float4', values)).texts).toStrictEqual(texts);
    }),
    RUNS,
  ));

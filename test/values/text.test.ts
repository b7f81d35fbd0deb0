import pg from 'pg';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { expectRefusal, expectRoundTrip, read, store, withSettings } from './routes.js';

const { pool } = useDatabase();

beforeAll(async () => {
  await pool.query(`CREATE TYPE mood AS ENUM ('ok')`);
});

describe('text', () => {
  const TRICKY = ['', null, '\\N', '\\.', '\t', '\r', '\n', '\\', '😀', '\ufeffa', 'NULL', ' a '];

  test('what COPY, arrays and JSON escape comes back', async () => {
    await expectRoundTrip(pool, 'text', TRICKY);
    await expectRoundTrip(pool, 'text[]', [TRICKY]);
    await expectRoundTrip(pool, 'jsonb', [TRICKY]);
  });

  test('every length around the short-string paths, with and without a last character beyond ASCII', async () => {
    const lengths = [...Array.from({ length: 70 }, (_, length) => length), 4095, 4096, 300_000];
    await expectRoundTrip(
      pool,
      'text',
      lengths.flatMap((length) => ['x'.repeat(length), `${'x'.repeat(length)}é`, '€'.repeat(length)]),
    );
  });

  test.each(['text', 'varchar(9)', 'name', 'mood', 'int4', 'uuid', 'date', 'inet', 'bytea', 'text[]'])(
    'U+0000 and half a surrogate pair are refused for %s',
    async (type) => {
      await expectRefusal(pool, type, 'a\0b', { code: 'INVALID_TEXT', says: /U\+0000/ });
      await expectRefusal(pool, type, 'a\ud83d', { code: 'INVALID_TEXT', says: /surrogate/ });
    },
  );

  test.each([
    ['text', { a: 1 }, 'INVALID_VALUE'],
    ['text', ['a'], 'INVALID_VALUE'],
    ['text', Buffer.from('a'), 'INVALID_VALUE'],
    ['text[]', ['\udc00'], 'INVALID_TEXT'],
    ['name', 'é'.repeat(32), 'PRECISION_LOSS'],
    ['"char"', 'ab', 'PRECISION_LOSS'],
    ['"char"', 'é', 'PRECISION_LOSS'],
    ['varchar(2)', 'hello', '22001'],
    ['varchar(2)[]', ['hello'], '22001'],
    ['mood', 'sad', '22P02'],
    ['mood', 0, 'INVALID_VALUE'],
    ['interval', 5, 'INVALID_VALUE'],
    ['uuid', 'g0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '22P02'],
    ['uuid', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a1š', '22P02'],
    ['bytea', [1, 2], 'INVALID_VALUE'],
    ['bytea', new Uint16Array(1), 'INVALID_VALUE'],
    ['bytea', '\\x123', '22023'],
  ])('%s refuses %s', (type, value, code) => expectRefusal(pool, type, value, { code }));

  test.each([7, true, new Date(0)])('a text column refuses %s, which would come back as a string', (value) =>
    expectRefusal(pool, 'text', value, { code: 'INVALID_VALUE', parameters: false }),
  );

  test('varchar(n) refuses the trailing spaces that the server would cut', async () => {
    await expectRoundTrip(pool, 'varchar(2)', ['a ', '😀 ']);
    await expectRefusal(pool, 'varchar(2)', 'ab ', { code: 'PRECISION_LOSS', parameters: false });
  });

  test('name and "char" take what fits', async () => {
    await expectRoundTrip(pool, 'name', ['x'.repeat(63)]);
    await expectRoundTrip(pool, '"char"', ['r', '\\', '']);
  });

  test('an error does not show the value', async () => {
    await expect(store(pool, 'text', ['secret\0'])).rejects.toThrow(/^(?!.*secret)/s);
  });
});

test('a uuid may be written in any form that the server reads', async () => {
  const uuid = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
  const { values } = await store(pool, 'uuid', [uuid.toUpperCase(), `{${uuid}}`, uuid.replaceAll('-', '')]);
  expect(values).toStrictEqual([uuid, uuid, uuid]);
});

describe('bytea', () => {
  const everyByte = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

  test('takes a view of part of a buffer, and text in either form', async () => {
    const view = new Uint8Array([1, 2, 3, 4]).subarray(1, 3);
    const { texts } = await store(pool, 'bytea', [view, '\\x0A0b', 'a\\001', '']);
    expect(texts).toStrictEqual(['\\x0203', '\\x0a0b', '\\x6101', '\\x']);
  });

  test('is read rightly under bytea_output = escape, and a scanner still sees hex', () =>
    withSettings(pool, `SET bytea_output = 'escape'`, async (client) => {
      const literal = `'\\x${everyByte.toString('hex')}'::bytea`;
      expect(await read(client, `ARRAY[${literal}, '', '\\x5c78']`)).toStrictEqual([
        everyByte,
        Buffer.alloc(0),
        Buffer.from('\\x'),
      ]);
      expect(await read(client, `'ab'::bytea`, { scanner: { scan: (text) => text } })).toBe('\\x6162');
    }));
});

test.each([
  [`'1 day 02:00'::interval`, '1 day 02:00:00'],
  [`'12:30'::time`, '12:30:00'],
  [`'[1,5)'::int4range`, '[1,5)'],
  [`ROW(1, 'a b')`, '(1,"a b")'],
  [`B'101'`, '101'],
  [`'(1,2)'::point`, '(1,2)'],
])("%s is the server's text", async (expression, expected) => {
  expect(await read(pool, expression)).toBe(expected);
});

test('parsers set on pg.types change nothing, and stay as they were set', async () => {
  const parser = () => 'from the global parser';
  for (const oid of [16, 20, 23, 25, 1007, 1184, 1186, 3802]) {
    const before = pg.types.getTypeParser(oid);
    onTestFinished(() => pg.types.setTypeParser(oid, before));
    pg.types.setTypeParser(oid, parser);
  }
  await expectRoundTrip(pool, 'bool', [true]);
  await expectRoundTrip(pool, 'int8', [5]);
  await expectRoundTrip(pool, 'int4[]', [[1]]);
  await expectRoundTrip(pool, 'mood[]', [['ok']]);
  await expectRoundTrip(pool, 'timestamptz', [new Date(0)]);
  await expectRoundTrip(pool, 'interval', ['1 day']);
  await expectRoundTrip(pool, 'jsonb', [{ a: 1 }]);
  expect((await pool.query('SELECT 1 AS one')).rows).toStrictEqual([{ one: parser() }]);
});

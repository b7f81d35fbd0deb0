import { scanners, selectValue } from 'pgstruct';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { asText, expectRefusal, expectRoundTrip, read, readAll, store, withSettings } from './routes.js';

const { pool } = useDatabase();
const DAY = 86_400_000;

afterEach(() => {
  vi.unstubAllEnvs();
});

describe('reading', () => {
  test.each([
    ['2024-03-10 02:30:00.5', '2024-03-10T02:30:00.500Z'],
    ['2024-03-10 02:30:00.999999', '2024-03-10T02:30:00.999Z'],
    ['1999-12-31 23:59:59.999999', '1999-12-31T23:59:59.999Z'],
    ['1969-12-31 23:59:59.000999', '1969-12-31T23:59:59.000Z'],
    ['0099-01-01 00:00:00', '0099-01-01T00:00:00.000Z'],
    ['0001-02-29 12:00:00.000001 BC', '0000-02-29T12:00:00.000Z'],
    ['4714-11-24 00:00:00 BC', '-004713-11-24T00:00:00.000Z'],
    ['10000-01-01 00:00:00', '+010000-01-01T00:00:00.000Z'],
    ['275760-09-13 00:00:00.000999', '+275760-09-13T00:00:00.000Z'],
  ])('%s', async (literal, iso) => {
    expect(await read(pool, `'${literal}'::timestamp`)).toStrictEqual(new Date(iso));
    expect(await read(pool, `'${literal}'::timestamp AT TIME ZONE 'UTC'`)).toStrictEqual(new Date(iso));
  });

  test.each(['275760-09-13 00:00:00.001', '294276-12-31 23:59:59.999999'])('%s is past any Date', async (literal) => {
    await expect(read(pool, `'${literal}'::timestamp`)).rejects.toMatchObject({
      code: 'OUT_OF_RANGE',
      message: expect.stringContaining('scanners.text'),
    });
    expect(await read(pool, `'${literal}'::timestamp`, { scanner: scanners.text })).toBe(literal);
  });

  test('infinity', async () => {
    expect(await read(pool, `'{infinity,-infinity}'::timestamptz[]`)).toStrictEqual([Infinity, -Infinity]);
    expect(await read(pool, `'{infinity,-infinity}'::date[]`)).toStrictEqual(['infinity', '-infinity']);
  });

  test('a date is what the server prints, over its whole range and around leap days', async () => {
    const days = `SELECT '4714-11-24 BC'::date + n * 214748 AS value FROM generate_series(0, 10000) n
      UNION ALL SELECT start + n FROM generate_series(0, 1500) n,
        unnest('{0003-01-01 BC, 0998-01-01, 1898-01-01, 1998-01-01, 9998-01-01}'::date[]) start`;
    const { rows } = await pool.query(`SELECT value::text FROM (${days}) days`);
    expect(await readAll(pool, days)).toStrictEqual(rows.map((row) => row.value));
  });

  // Before their first standard time, these zones have offsets with seconds.
  test.each(['Asia/Kathmandu', 'America/St_Johns', 'Pacific/Kiritimati'])('in a session zone of %s', (zone) =>
    withSettings(pool, `SET TimeZone = '${zone}'`, async (client) => {
      const instants = `SELECT timestamptz '4714-11-24 00:00+00 BC' + n * interval '19999 hours 7.654321 s' AS value
        FROM generate_series(0, 3200) n UNION ALL SELECT '275760-09-13 00:00+00'`;
      const { rows } = await pool.query(
        `SELECT floor(extract(epoch FROM value) * 1000)::float8 AS time FROM (${instants}) instants`,
      );
      expect(await readAll(client, instants)).toStrictEqual(rows.map((row) => new Date(row.time)));
    }),
  );

  test.each(['SQL, DMY', 'Postgres, MDY', 'German'])('DateStyle %s gives the value or names the setting', (style) =>
    withSettings(pool, `SET DateStyle = '${style}'`, async (client) => {
      const date = new Date('2024-03-10T02:30:00Z');
      for (const [type, value] of [
        ['date', '2024-03-10'],
        ['timestamp', date],
        ['timestamptz[]', [date]],
      ]) {
        expect(await selectValue(client, `SELECT $1::${type}`, [value])).toStrictEqual(value);
        await expect(selectValue(asText(client), `SELECT $1::${type}`, [value])).rejects.toMatchObject({
          code: 'UNSUPPORTED_SETTING',
          message: expect.stringContaining('DateStyle'),
        });
      }
    }),
  );
});

test.each([
  ['Asia/Tokyo', -540],
  ['America/New_York', 300],
])('under TZ=%s values are the same as under UTC', async (zone, offset) => {
  vi.stubEnv('TZ', zone);
  expect(new Date(0).getTimezoneOffset()).toBe(offset);
  // New York's clocks skipped this time.
  const skipped = new Date('2024-03-10T02:30:00Z');
  expect(await read(pool, `'2024-03-10'::date`)).toBe('2024-03-10');
  expect(await read(pool, `'2024-03-10 02:30'::timestamp`)).toStrictEqual(skipped);
  expect((await store(pool, 'timestamp', [skipped])).texts).toStrictEqual(['2024-03-10 02:30:00']);
  expect((await store(pool, 'date', [new Date('2024-03-10')])).texts).toStrictEqual(['2024-03-10']);
});

describe('writing', () => {
  test('the server sees the instant that the Date holds', async () => {
    const dates = ['-000043-03-15T12:00:00.001Z', '0000-12-31T23:59:59.999Z', '+275760-09-13T00:00:00Z'];
    const { texts } = await store(pool, 'timestamp', [...dates.map((iso) => new Date(iso)), -Infinity]);
    expect(texts).toStrictEqual([
      '0044-03-15 12:00:00.001 BC',
      '0001-12-31 23:59:59.999 BC',
      '275760-09-13 00:00:00',
      '-infinity',
    ]);
  });

  test('a date takes a Date at midnight UTC, and any text that the server reads', async () => {
    const { values } = await store(pool, 'date', [new Date(-DAY), new Date('-000043-03-15'), Infinity, 'Jan 8 1999']);
    expect(values).toStrictEqual(['1969-12-31', '0044-03-15 BC', 'infinity', '1999-01-08']);
  });

  test('a string keeps its microseconds, and is rounded to the column as the server rounds it', async () => {
    await expectRoundTrip(pool, 'timestamp', ['2024-03-10 02:30:00.123456'], { scanner: scanners.text });
    expect((await store(pool, 'timestamp(0)', ['2024-03-10T02:30:00.600Z'])).texts).toEqual(['2024-03-10 02:30:01']);
  });

  test('a Date goes into a short timestamp only if it fits', async () => {
    await expectRoundTrip(pool, 'timestamptz(0)', [new Date(-1000), Infinity]);
    await expectRoundTrip(pool, 'timestamptz(2)', [new Date(10)]);
    await expectRoundTrip(pool, 'timestamptz(3)', [new Date(1)]);
    await expectRefusal(pool, 'timestamptz(0)', new Date(-500), { code: 'PRECISION_LOSS', parameters: false });
    await expectRefusal(pool, 'timestamp(2)[]', [new Date(15)], { code: 'PRECISION_LOSS', parameters: false });
  });

  test.each([
    ['timestamptz', new Date(Number.NaN), 'INVALID_VALUE'],
    ['timestamptz', 1_700_000_000_000, 'INVALID_VALUE'],
    ['timestamptz', new Date('-004713-11-23T23:59:59.999Z'), 'OUT_OF_RANGE'],
    ['date', new Date(1), 'PRECISION_LOSS'],
    ['date', new Date(Number.NaN), 'INVALID_VALUE'],
    ['date', '2023-02-29', '22008'],
    ['date', '0000-01-01', '22008'],
    ['date', 'not a date', '22007'],
  ])('%s refuses %s', (type, value, code) => expectRefusal(pool, type, value, { code }));

  test('a Date as a parameter of no known type goes as ISO text', async () => {
    expect(await selectValue(pool, 'SELECT $1', [new Date(5)])).toBe('1970-01-01T00:00:00.005Z');
  });
});

import pg from 'pg';
import { Column, Composite, Joined, Json, scanAll, scanners, select } from 'pgstruct';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();

class Theme {
  color;
}

class Sample {
  count;
  counts;
  day;
  days;
  at;
  local;
  price;
  doc;
  @Column({ scanner: scanners.bigint }) big;
  @Column({ scanner: scanners.text }) raw;
  @Json(() => Theme) theme;
  @Joined(() => Theme) other;
  @Composite(() => Theme) row;
}

const SQL = `SELECT 5::int8 AS count, '{{1,NULL}}'::int8[] AS counts, '2024-03-10'::date AS day,
  '{0044-03-15 BC,infinity}'::date[] AS days, '2024-03-10 02:30+00'::timestamptz AS at,
  '2024-07-01 12:00:00.25'::timestamp AS local, 1.10 AS price, '"42"'::jsonb AS doc, 9007199254740993 AS big,
  true AS raw, '{"color":"red"}'::json AS theme, NULL AS "other.color"`;

function inZone(zone) {
  vi.stubEnv('TZ', zone);
  onTestFinished(() => void vi.unstubAllEnvs());
}

describe.each(['UTC', 'Asia/Tokyo', 'America/New_York'])('under TZ=%s', (zone) => {
  test.each([undefined, 'array'])('gives what select gives, with rowMode %s', async (rowMode) => {
    inZone(zone);
    expect(scanAll(Sample, await pool.query({ text: SQL, rowMode }))).toStrictEqual(await select(Sample, pool, SQL));
  });
});

test('a timestamp that a parser has read as UTC is not shifted again', async () => {
  inZone('Asia/Tokyo');
  const getTypeParser = (oid) => (oid === 1114 ? (text) => new Date(`${text}Z`) : pg.types.getTypeParser(oid));
  const result = await pool.query({ text: `SELECT '2024-07-01 12:00'::timestamp AS local`, types: { getTypeParser } });
  expect(scanAll(Sample, result)[0].local).toEqual(new Date('2024-07-01T12:00Z'));
});

test.each([
  [`SELECT '2024-03-10 02:30'::timestamp AS local`, /two timestamps/],
  [`SELECT '{1.000000000000000000001}'::numeric[] AS price`, /rounded/],
  ['SELECT now() AS raw', /scanner needs/],
  ['SELECT 9007199254740993 AS count', /Sample.count cannot hold column "count" \(int8\) in row 0/],
  [`SELECT ROW('red') AS row`, /Read it with select/],
  ['SELECT 1 AS cont WHERE false', /Did you mean "count"/],
  ['SELECT 1 AS count, 2 AS count', /twice/],
])('what pg has lost or what does not fit is an error: %s', async (sql, message) => {
  inZone('America/New_York');
  const result = await pool.query(sql);
  expect(() => scanAll(Sample, result)).toThrow(message);
});

test('by position, rows that pg has merged are refused', async () => {
  const text = `SELECT 'a', 'b'`;
  class Pair {
    left;
    right;
  }
  const merged = await pool.query(text);
  expect(() => scanAll(Pair, merged, { match: 'position' })).toThrow(/twice/);
  expect(scanAll(Pair, await pool.query({ text, rowMode: 'array' }), { match: 'position' })).toEqual([
    { left: 'a', right: 'b' },
  ]);
  expect(() => scanAll(Pair, Promise.resolve(merged))).toThrow(/await/);
});

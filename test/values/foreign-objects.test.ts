import { runInNewContext } from 'node:vm';
import { Temporal } from '@js-temporal/polyfill';
import dayjs from 'dayjs';
import { DateTime, Duration } from 'luxon';
import { insert, Json, selectValue, Table } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { expectRefusal, store } from './routes.js';

const { pool } = useDatabase();
const ISO = '2024-03-10T02:30:00.123+05:45';
const saying = (result) => ({ toPostgres: () => result });

test.each([
  ['timestamptz', Temporal.Instant.from('2024-03-10T02:30:00.123456Z')],
  ['timestamp', Temporal.PlainDateTime.from('2024-03-10T02:30')],
  ['date', Temporal.PlainDate.from('2024-03-10')],
  ['time', Temporal.PlainTime.from('02:30:01')],
  ['timestamptz', DateTime.fromISO(ISO, { setZone: true })],
  ['timestamp', DateTime.fromISO(ISO, { setZone: true })],
  ['timestamptz', dayjs(ISO)],
  ['point', saying('(1,2)')],
  ['int', saying(7)],
  ['text', saying(true)],
  ['jsonb', saying('[1, 2]')],
  ['bytea', saying(Buffer.of(0, 255))],
  ['timestamptz', saying(saying(new Date(5)))],
  ['int[]', saying('{1,2}')],
  ['point[]', [saying('(1,2)'), null]],
  ['bytea', { toPostgres: (prepare) => prepare(Uint8Array.of(0, 255)) }],
  ['int[]', { toPostgres: (prepare) => prepare([[1, null]]) }],
  ['bytea[]', { toPostgres: (prepare) => prepare([Buffer.of(0, 255)]) }],
  ['text', { toPostgres: (prepare) => prepare(['a"\\', { b: 1 }, saying(2), undefined]) }],
  ['tstzrange', { toPostgres: (prepare) => `["${prepare(new Date(5))}",)` }],
])('a %s is stored as pg stores it (%#)', async (type, value) => {
  const byPg = await pool.query({
    text: `SELECT $1::${type}`,
    values: [value],
    rowMode: 'array',
    types: { getTypeParser: () => String },
  });
  expect((await store(pool, type, [value])).texts).toEqual(byPg.rows[0]);
});

test.each([
  ['timestamptz', Temporal.ZonedDateTime.from(`${ISO}[Asia/Kathmandu]`), '2024-03-09 20:45:00.123+00'],
  ['interval', Temporal.Duration.from({ days: 1, minutes: 90 }), '1 day 01:30:00'],
  ['interval', Duration.fromObject({ months: 2 }), '2 mons'],
  ['timestamptz[]', [dayjs(0)], '{"1970-01-01 00:00:00+00"}'],
])('and so is a %s that pg cannot store (%#)', async (type, value, text) => {
  expect((await store(pool, type, [value])).texts).toEqual([text]);
});

test.each([
  ['timestamptz', DateTime.invalid('why')],
  ['timestamptz', dayjs('nonsense')],
  ['timestamptz', { toJSON: () => 5 }],
  ['text', dayjs(0)],
  ['int', saying(null)],
  ['int', { toPostgres: () => JSON.parse('') }],
])('a %s refuses what has no text for it (%#)', (type, value) =>
  expectRefusal(pool, type, value, { code: 'INVALID_VALUE' }),
);

test('a Date and bytes of another realm are as local ones', async () => {
  const [date, bytes] = runInNewContext('[new Date(1234), Uint8Array.of(0, 255)]');
  expect((await store(pool, 'timestamptz', [date])).values).toEqual([new Date(1234)]);
  expect((await store(pool, 'bytea', [bytes])).values).toEqual([Buffer.of(0, 255)]);

  class Meta {
    at;
    all;
  }
  @Table('notes')
  class Note {
    @Json(() => Meta) meta;
  }
  await pool.query('CREATE TABLE notes (meta jsonb)');
  await insert(Note, pool, { meta: runInNewContext('({ at: new Date(1234), all: [new Date(1234)] })') });
  const at = '1970-01-01T00:00:01.234Z';
  expect(await selectValue(pool, 'SELECT meta FROM notes')).toEqual({ at, all: [at] });
});

test('and so are a Map and a Set in a JSON class', async () => {
  class Meta {
    byName;
    all;
  }
  class Holder {
    @Json(() => Meta) meta = runInNewContext('({ byName: new Map([["a", 1]]), all: new Set([2]) })');
  }
  expect(await selectValue(pool, 'SELECT @meta::jsonb', new Holder())).toEqual({ byName: { a: 1 }, all: [2] });
});

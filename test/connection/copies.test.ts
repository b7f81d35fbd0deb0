// Two copies of pgstruct in one process, as when two packages each have their own.
import * as ours from 'pgstruct';
import { beforeAll, expect, test, vi } from 'vitest';
import { bareClient, collect, failureOf, useLog } from '../support/harness.js';

const { pool, url, stored } = useLog();
let theirs: typeof ours;

beforeAll(async () => {
  vi.resetModules();
  theirs = await import('pgstruct');
  expect(theirs.select).not.toBe(ours.select);
});

test("one's transaction, class and fragment work with the other's calls", async () => {
  @ours.Table('log')
  class Entry {
    @ours.Column('n') number;
  }
  await ours.transact(pool, async (tx) => {
    await theirs.copyUpsert(Entry, tx, [{ number: 1 }].values());
    await failureOf(theirs.transact(tx, (inner) => ours.bulkInsert(Entry, inner, [{ number: 2 }, { number: 1 }])));
    const query = theirs.sql`SELECT n FROM log ${ours.sql`WHERE n > ${0}`}`;
    expect(await collect(theirs.stream(Entry, tx, query))).toEqual([{ number: 1 }]);
    expect(await stored()).toEqual([]);
  });
  expect(await stored()).toEqual([1]);
});

test("their calls on one client keep their order, and stay out of each other's transactions", async () => {
  const client = await bareClient(url);
  const insert = (copy, n) =>
    copy.exec(client, 'INSERT INTO log SELECT $1::int WHERE $1 = (SELECT count(*) FROM log)', [n]);
  for (const start of [0, 4]) await Promise.all([ours, ours, theirs, ours].map((copy, n) => insert(copy, start + n)));
  await Promise.all([failureOf(ours.transact(client, (tx) => ours.exec(tx, 'SELECT 1 / 0'))), insert(theirs, 8)]);
  expect(await stored()).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8]);
});

test('instanceof holds for errors, and for no other class than it should', async () => {
  class Mine extends ours.NoRowsError {}
  const error = await failureOf(theirs.selectValue(pool, 'SELECT 1 WHERE false'));
  const classes = [ours.NoRowsError, ours.PgStructError, Error, ours.ScanError, Mine];
  expect(classes.map((each) => error instanceof each)).toEqual([true, true, true, false, false]);
  expect(classes.map((each) => new Mine() instanceof each)).toEqual([true, true, true, false, true]);
  expect([null, 'x', new Error()].some((value) => value instanceof ours.PgStructError)).toBe(false);
});

test('a Date that one has read keeps its microseconds when the other writes it', async () => {
  const at = "'2024-03-10 02:30:00.123456Z'::timestamptz";
  const date = await theirs.selectValue(pool, `SELECT ${at}`);
  expect(await ours.selectValue(pool, `SELECT ${at} = $1`, [date])).toBe(true);
});

import { hasSubscribers, subscribe, unsubscribe } from 'node:diagnostics_channel';
import { bulkInsert, copyUpsert, exec, insert, logTraces, selectValue, stream, transact } from 'pgstruct';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bareClient, collect, failureOf, Item, poolOfOne, put, useLog } from '../support/harness.js';

const { pool, url } = useLog();
const durationMs = expect.any(Number);

function record(name) {
  const events = [];
  const listener = (event) => events.push(event);
  subscribe(`pgstruct:${name}`, listener);
  onTestFinished(() => void unsubscribe(`pgstruct:${name}`, listener));
  return events;
}

function logLines(options = {}) {
  const lines = [];
  const stop = logTraces({ ...options, log: (line) => lines.push(line.replace(/ [\d.]+ ms/, '')) });
  onTestFinished(stop);
  return { lines, stop };
}

test("a query is one event, with none for pgstruct's own statements, and values only on their own channel", async () => {
  const [plain, withValues] = [record('query'), record('query:values')];
  const text = 'SELECT $1::text::int';
  await selectValue(pool, text, ['7']);
  await failureOf(selectValue(pool, text, ['secret']));
  const expected = [
    { kind: 'query', text, rowCount: 1, durationMs },
    { kind: 'query', text, errorCode: '22P02', durationMs },
  ];
  expect(plain).toEqual(expected);
  expect(withValues).toEqual([
    { ...expected[0], values: ['7'] },
    { ...expected[1], values: ['secret'] },
  ]);
});

test("a stream and a transaction's query are queries too", async () => {
  const events = record('query');
  await collect(stream(Item, pool, 'SELECT generate_series(1, 5) AS n', [], { batchSize: 2 }));
  await transact(pool, (tx) => tx.query('SELECT 1'));
  expect(events).toMatchObject([{ text: 'SELECT generate_series(1, 5) AS n' }, { text: 'SELECT 1', rowCount: 1 }]);
});

test('a write is one event with its counts, and no rows', async () => {
  const [writes, queries, transactions] = ['write', 'query', 'transaction'].map(record);
  await insert('log', pool, { n: 1 });
  await copyUpsert('public.log', pool, [{ n: 2 }, { n: 3 }], { returning: true });
  await failureOf(bulkInsert('log', pool, [{ n: 1 }]));
  const write = { kind: 'write', table: 'log', durationMs };
  expect(writes).toEqual([
    { ...write, operation: 'insert', counts: { inserted: 1, updated: 0, skipped: 0 } },
    { ...write, operation: 'copyUpsert', table: 'public.log', counts: { inserted: 2, updated: 0, skipped: 0 } },
    { ...write, operation: 'bulkInsert', errorCode: '23505' },
  ]);
  expect([...queries, ...transactions]).toEqual([]);
});

test('each transaction has a begin and one end', async () => {
  const events = record('transaction');
  await transact(pool, (tx) => failureOf(transact(tx, () => Promise.reject(new Error()))));
  await failureOf(transact(pool, (tx) => failureOf(exec(tx, 'SELECT 1 / 0'))));
  expect(events.map(({ action, nested, errorCode }) => [action, nested, errorCode])).toEqual([
    ['begin', false, undefined],
    ['begin', true, undefined],
    ['rollback', true, undefined],
    ['commit', false, undefined],
    ['begin', false, undefined],
    ['commit', false, 'TRANSACTION_ABORTED'],
  ]);
});

test('a wait for a pool is an event, also when it is given up', async () => {
  const events = record('pool-wait');
  const one = poolOfOne(url);
  await transact(one, () => failureOf(exec(one, 'SELECT', [], { timeout: 5 })));
  expect(events).toEqual([
    { kind: 'poolWait', durationMs },
    { kind: 'poolWait', durationMs, errorCode: 'TIMEOUT' },
  ]);
});

test('with nobody listening, a query does not even read the clock', async () => {
  const client = await bareClient(url);
  const now = vi.spyOn(performance, 'now');
  onTestFinished(() => now.mockRestore());
  await put(client, 1);
  expect(now).not.toHaveBeenCalled();
  record('query');
  await put(client, 2);
  expect(now).toHaveBeenCalled();
});

test('logTraces writes one line for each event, until it is stopped', async () => {
  const { lines, stop } = logLines();
  await transact(pool, async (tx) => {
    await selectValue(tx, 'SELECT\n$1::text', ['secret']);
    await transact(tx, (inner) => bulkInsert('log', inner, [{ n: 1 }]));
  });
  stop();
  await put(pool, 2);
  expect(lines).toEqual([
    'pgstruct pool wait',
    'pgstruct begin',
    'pgstruct query "SELECT\\n$1::text" rows=1',
    'pgstruct begin (nested)',
    'pgstruct bulkInsert "log" inserted=1 updated=0 skipped=0',
    'pgstruct commit (nested)',
    'pgstruct commit',
  ]);
  expect(hasSubscribers('pgstruct:query')).toBe(false);
});

test('logTraces can leave out what is quick and sound, and show values', async () => {
  const { lines } = logLines({ slowerThan: 3_600_000, values: true });
  await put(pool, 1);
  await failureOf(put(pool, 1));
  expect(lines).toEqual(['pgstruct query "INSERT INTO log VALUES ($1)" values=[ 1 ] error=23505']);
});

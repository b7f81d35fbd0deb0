// On a multiplexed pool, `transact` sends its BEGIN with the first statement. Whatever that is, it must be in the transaction.
import { bulkInsert, copyInsert, exec, insert, lock, selectValue, stream, transact } from 'pgstruct';
import { expect, test } from 'vitest';
import { collect, failureOf, Item, managedPool, proxyTo, put, useLog } from '../support/harness.js';

const { pool: admin, url, stored } = useLog();
const poolOfOne = (connectionString) => managedPool({ connectionString, max: 1 }, { multiplex: true, checkAfter: 1e6 });
const UNDO = new Error('undo');

const FIRST = {
  exec: (tx) => put(tx, 1),
  'a script': (tx) => exec(tx, 'SELECT 1; INSERT INTO log VALUES (1)'),
  'calls made together': (tx) => Promise.all([put(tx, 1), selectValue(tx, 'SELECT 1')]),
  'a call with a timeout': (tx) => exec(tx, 'INSERT INTO log VALUES ($1)', [1], { timeout: 600_000 }),
  "pg's query": (tx) => tx.query('INSERT INTO log VALUES (1)'),
  insert: (tx) => insert('log', tx, { n: 1 }),
  bulkInsert: (tx) => bulkInsert('log', tx, [{ n: 1 }]),
  copyInsert: (tx) => copyInsert('log', tx, [{ n: 1 }].values()),
  stream: (tx) => collect(stream(Item, tx, 'INSERT INTO log VALUES (1) RETURNING n')),
  'a nested transaction': (tx) => transact(tx, (inner) => put(inner, 1)),
  'a savepoint': (tx) => tx.savepoint().then(() => put(tx, 1)),
  'a lock': (tx) => lock(tx, 1).then(() => put(tx, 1)),
  'a call that is refused unsent': (tx) => failureOf(put(tx, 1.5)).then(() => put(tx, 1)),
  'a call that is aborted': (tx) =>
    failureOf(exec(tx, 'SELECT $1::int', [1], { signal: AbortSignal.abort() })).then(() => put(tx, 1)),
};

test.each(Object.entries(FIRST))('%s is rolled back, cold and warm', async (_, first) => {
  const pool = poolOfOne(url);
  for (let run = 0; run < 3; run++) {
    expect(await failureOf(transact(pool, (tx) => first(tx).then(() => Promise.reject(UNDO))))).toBe(UNDO);
    expect(await stored()).toEqual([]);
  }
  await transact(pool, first);
  expect([
    await stored(),
    await selectValue(pool, `SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()`),
  ]).toEqual([[1], 0]);
});

test('a first statement that has to be described again is rolled back too', async () => {
  const pool = poolOfOne(url);
  await admin.query('CREATE TABLE notes (body text)');
  const note = (db) => exec(db, 'INSERT INTO notes VALUES ($1)', ['a']);
  await note(pool);
  await admin.query('TRUNCATE notes; ALTER TABLE notes ALTER body TYPE jsonb USING NULL');
  expect(await failureOf(transact(pool, (tx) => note(tx).then(() => Promise.reject(UNDO))))).toBe(UNDO);
  expect(await selectValue(pool, 'SELECT count(*) FROM notes')).toBe(0);
});

test.each(['SELECT 1 / 0', 'SELECT no_such_column', 'INSERT INTO log VALUES (NULL) RETURNING n'])(
  'a first statement that fails gives the transaction up: %s',
  async (sql) => {
    const pool = poolOfOne(url);
    for (let run = 0; run < 3; run++) {
      const error = await failureOf(transact(pool, (tx) => failureOf(selectValue(tx, sql))));
      expect(error.code).toBe('TRANSACTION_ABORTED');
    }
  },
);

test('BEGIN takes no round trip of its own', async () => {
  const proxy = await proxyTo(url);
  const pool = poolOfOne(proxy.url);
  await put(pool, 0);
  const [line] = proxy.lines;
  expect(await line.count(() => transact(pool, (tx) => put(tx, 1).then(() => put(tx, 2))))).toBe(3);
  expect(await line.count(() => failureOf(transact(pool, () => Promise.reject(UNDO))))).toBe(0);
  await put(pool, 3);
  expect([await stored(), proxy.lines.length]).toEqual([[0, 1, 2, 3], 1]);
});

test('a call that is made while the first ones are under way is in the transaction', async () => {
  const pool = poolOfOne(url);
  const wait = (db) => selectValue(db, 'SELECT 0 FROM pg_advisory_xact_lock_shared(7)');
  await Promise.all([put(pool, 0), wait(pool)]);
  const held = await lock(admin, 7);
  const work = async (tx) => {
    const [first, second] = [put(tx, 1), wait(tx)];
    await first;
    const third = put(tx, 2);
    await held.release();
    await Promise.all([second, third]);
    throw UNDO;
  };
  expect([await failureOf(transact(pool, work)), await stored()]).toEqual([UNDO, [0]]);
});

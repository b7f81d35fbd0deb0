import { begin, exec, isConnectionError, selectValue, transact } from 'pgstruct';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  ABORTED,
  bareClient,
  eventually,
  failureOf,
  IDLE,
  OPEN,
  pidOf,
  poolOfOne,
  put,
  SLEEP,
  useLog,
} from '../support/harness.js';

const { pool, url, stored, endBackend, untilWaiting } = useLog();
const FINISHED = { code: 'TRANSACTION_FINISHED' };

const KINDS = [
  ...Object.entries(IDLE).map(([name, open]) => [name, async () => ({ db: await open(url), commit() {} })]),
  ...Object.entries(OPEN).map(([name, open]) => [name, () => open(url)]),
];

describe.each(KINDS)('begin on %s', (_name, open) => {
  test('commits, rolls back, and rolls back when disposed of', async () => {
    const { db, commit } = await open();
    for (const [n, end] of ['commit', 'rollback', Symbol.asyncDispose].entries()) {
      const tx = await begin(db);
      await put(tx, n);
      expect(await stored()).not.toContain(n);
      await tx[end]();
      for (const call of [
        () => put(tx, 9),
        () => tx.query('SELECT'),
        () => tx.commit(),
        () => tx.savepoint(),
        () => begin(tx),
      ]) {
        await expect(call()).rejects.toMatchObject(FINISHED);
      }
      await tx.rollback();
    }
    await commit();
    expect(await stored()).toEqual([0]);
  });

  test('goes back to a savepoint, also after an error and more than once', async () => {
    const { db, commit } = await open();
    const tx = await begin(db);
    await put(tx, 1);
    const first = await tx.savepoint();
    await put(tx, 2);
    const second = await tx.savepoint('we"ird; name');
    await failureOf(put(tx, 2));
    await tx.rollbackTo(second);
    await tx.rollbackTo(first);
    await expect(tx.rollbackTo(second)).rejects.toThrow(/no savepoint/);
    await put(tx, 3);
    await tx.rollbackTo(first);
    await put(tx, 4);
    await tx.commit();
    await commit();
    expect(await stored()).toEqual([1, 4]);
  });
});

test('await using rolls back what was not committed', async () => {
  const write = async (n, keep) => {
    await using tx = await begin(pool);
    await put(tx, n);
    if (keep) await tx.commit();
  };
  await write(1, false);
  await write(2, true);
  expect(await stored()).toEqual([2]);
  expect(pool.idleCount).toBe(pool.totalCount);
});

test('calls made before commit are part of it, and later ones are refused', async () => {
  const tx = await begin(pool);
  const [, , , late] = await Promise.all([put(tx, 1), put(tx, 2), tx.commit(), failureOf(put(tx, 3))]);
  expect(late).toMatchObject(FINISHED);
  expect(await stored()).toEqual([1, 2]);
});

test('a failed call that nobody awaited fails the commit', async () => {
  const tx = await begin(pool);
  void failureOf(exec(tx, 'INSERT INTO log VALUES (1), (1)'));
  await expect(tx.commit()).rejects.toMatchObject({ code: 'TRANSACTION_ABORTED' });
});

test('an inner transaction that is still open fails the commit, and ends with it', async () => {
  const outer = await begin(pool);
  await put(outer, 1);
  const point = await outer.savepoint();
  const inner = await begin(outer);
  await expect(outer.rollbackTo(point)).rejects.toMatchObject({ code: 'TRANSACTION_LEFT_OPEN' });
  await expect(outer.commit()).rejects.toMatchObject({ code: 'TRANSACTION_LEFT_OPEN' });
  await expect(put(inner, 2)).rejects.toMatchObject(FINISHED);
  await expect(inner.commit()).rejects.toMatchObject(FINISHED);
  expect(await stored()).toEqual([]);
});

test("a handle whose transaction was ended by SQL stays dead in the client's next one", async () => {
  const client = await bareClient(url);
  const stale = await begin(client);
  await client.query('ROLLBACK');
  await expect(put(stale, 1)).rejects.toMatchObject(FINISHED);
  await transact(client, async (tx) => {
    await put(tx, 2);
    await expect(put(stale, 3)).rejects.toMatchObject(FINISHED);
    await stale.rollback();
  });
  expect(await stored()).toEqual([2]);
});

test('a committed handle says so, even once its connection has gone', async () => {
  const one = poolOfOne(url);
  const tx = await begin(one);
  await tx.commit();
  await one.end();
  await expect(tx.commit()).rejects.toMatchObject(FINISHED);
});

test("query is pg's own, but for callbacks and cursors", async () => {
  await using tx = await begin(pool);
  expect((await tx.query('SELECT $1::int8 AS n', [7])).rows).toEqual([{ n: '7' }]);
  expect((await tx.query({ text: 'SELECT $1::int', values: [7], rowMode: 'array' })).rows).toEqual([[7]]);
  for (const args of [['SELECT', () => {}], [{ text: 'SELECT', callback() {} }], [{ submit() {} }], [undefined]]) {
    await expect(tx.query(...args)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  }
});

test('on a pool, an abort stops the statement, rolls back and frees the connection unasked', async () => {
  const one = poolOfOne(url);
  const controller = new AbortController();
  const tx = await begin(one, { signal: controller.signal });
  await put(tx, 1);
  const sleeping = failureOf(tx.query(SLEEP));
  const pid = await untilWaiting('PgSleep');
  controller.abort();
  expect(await sleeping).toMatchObject(ABORTED);
  expect(await pidOf(one)).toBe(pid);
  await expect(tx.commit()).rejects.toMatchObject(ABORTED);
  expect(await stored()).toEqual([]);
});

test('on a pool, a lost connection frees its place unasked', async () => {
  const one = poolOfOne(url);
  const tx = await begin(one);
  await endBackend(await pidOf(tx));
  expect(await selectValue(one, 'SELECT 1')).toBe(1);
  expect(isConnectionError(await failureOf(tx.commit()))).toBe(true);
  await tx.rollback();
});

test('on a client, an aborted transaction stays open until its handle is ended', async () => {
  const client = await bareClient(url);
  const controller = new AbortController();
  const tx = await begin(client, { signal: controller.signal });
  controller.abort();
  await put(client, 1);
  await expect(tx.commit()).rejects.toMatchObject(ABORTED);
  expect(client.getTransactionStatus()).toBe('I');
  expect(await stored()).toEqual([]);
});

describe('warnAfter', () => {
  const spyOnWarnings = () => {
    const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => spy.mockRestore());
    return spy;
  };

  test('says where a transaction that is open too long began', async () => {
    const spy = spyOnWarnings();
    const forgetful = () => begin(pool, { warnAfter: 1 });
    await using _tx = await forgetful();
    await eventually(() => expect(spy).toHaveBeenCalledOnce());
    const detail = expect.stringMatching(/^It began\n +at forgetful .*transaction\.test\.ts/);
    expect(spy.mock.calls[0][1]).toEqual({ type: 'PgStructWarning', code: 'PGSTRUCT_LONG_TRANSACTION', detail });
  });

  test('leaves no timer behind a transaction that ends in time', async () => {
    const client = await bareClient(url);
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const timers = await transact(client, () => vi.getTimerCount(), { warnAfter: 1000, timeout: 1000 });
    expect([timers, vi.getTimerCount()]).toEqual([2, 0]);
  });
});

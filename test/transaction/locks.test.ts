import { once } from 'node:events';
import { begin, exec, isConnectionError, lock, selectValue, transact, tryLock, withLock } from 'pgstruct';
import { afterEach, describe, expect, test } from 'vitest';
import {
  ABORTED,
  bareClient,
  eventually,
  failureOf,
  gate,
  IDLE,
  never,
  OPEN,
  poolOfOne,
  proxyTo,
  put,
  TIMEOUT,
  useLog,
} from '../support/harness.js';

const { pool, url, stored, untilWaiting, endBackend } = useLog();

const HELD = `FROM pg_locks WHERE locktype = 'advisory' AND granted
  AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`;
const heldCount = () => selectValue(pool, `SELECT count(*) ${HELD}`);
const endHolder = async () => endBackend(await selectValue(pool, `SELECT pid ${HELD}`));
const whenAborted = (signal) => signal.aborted || once(signal, 'abort');

afterEach(() => eventually(async () => expect(await heldCount()).toBe(0)));

test.each([
  [42, '42'],
  [-1, '-1'],
  [Number.MAX_SAFE_INTEGER, '9007199254740991'],
  [-(2n ** 63n), '-9223372036854775808'],
  [2n ** 63n - 1n, '9223372036854775807'],
  ["it's 🔒", `('x' || left(encode(sha256('it''s 🔒'), 'hex'), 16))::bit(64)::int8`],
])('the key %s is %s in SQL', async (key, sql) => {
  const isFree = () => selectValue(pool, `SELECT pg_try_advisory_xact_lock(${sql})`);
  expect([await withLock(pool, key, isFree), await isFree()]).toEqual([false, true]);
});

test.each([1.5, 2 ** 53, 2n ** 63n, Number.NaN, null, [1, 2]])('refuses the key %s', async (key) => {
  await expect(lock(pool, key)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});

describe.each(Object.entries(IDLE))('on %s', (_name, open) => {
  test('a lock keeps others out until it is released, once', async () => {
    const db = await open(url);
    const held = await lock(db, 'job');
    expect(await tryLock(pool, 'job')).toBeUndefined();
    const next = lock(pool, 'job');
    await untilWaiting('advisory');
    await held.release();
    await using _next = await next;
    await held.release();
    expect(await tryLock(db, 'job')).toBeUndefined();
  });

  test('withLock lets go whether the callback returns or throws', async () => {
    const db = await open(url);
    expect(await withLock(db, 1, heldCount)).toBe(1);
    await expect(withLock(db, 1, () => Promise.reject(new RangeError()))).rejects.toThrow(RangeError);
    expect(await heldCount()).toBe(0);
  });
});

test.each(Object.entries(IDLE).slice(0, -1))(
  'on %s withLock tells of a lost lock, and rejects',
  async (_name, open) => {
    let reason: { code: string };
    const outcome = withLock(await open(url), 1, async (signal) => {
      await endHolder();
      await whenAborted(signal);
      ({ reason } = signal);
    });
    const error = await failureOf(outcome);
    expect([error.code, reason.code, isConnectionError(error)]).toEqual(['LOCK_LOST', 'LOCK_LOST', true]);
  },
);

test.each(Object.entries(OPEN))('in %s a lock lasts until the end, released or not', async (_name, open) => {
  const { db, commit } = await open(url);
  await (await lock(db, 1)).release();
  await withLock(db, 2, () => {});
  expect(await tryLock(db, 3)).toBeDefined();
  expect(await heldCount()).toBe(3);
  await commit();
  expect(await heldCount()).toBe(0);
});

test('callbacks under one key never overlap', async () => {
  const increment = async () => put(pool, await selectValue(pool, 'SELECT count(*) FROM log'));
  await Promise.all([0, 1, 2, 3, 4].map(() => withLock(pool, 'counter', increment)));
  expect(await stored()).toEqual([0, 1, 2, 3, 4]);
});

test('a session lock keeps its connection to itself, and a refused try keeps none', async () => {
  const one = poolOfOne(url);
  const held = await lock(one, 1);
  await expect(exec(one, 'SELECT', [], { timeout: 20 })).rejects.toMatchObject(TIMEOUT);
  await held.release();
  await withLock(pool, 1, () => tryLock(one, 1));
  expect(one.idleCount).toBe(1);
});

test('a lost lock frees its place in the pool, and says so on release', async () => {
  const one = poolOfOne(url);
  const held = await lock(one, 1);
  await endHolder();
  await put(one, 1);
  await expect(held.release()).rejects.toMatchObject({ code: 'LOCK_LOST' });
  await held.release();
});

test('a lock that SQL has freed says so on release', async () => {
  const client = await bareClient(url);
  const held = await lock(client, 1);
  await client.query('SELECT pg_advisory_unlock_all()');
  await expect(held.release()).rejects.toMatchObject({ code: 'LOCK_LOST' });
});

test("a release that fails in a client's failed transaction can be repeated", async () => {
  const client = await bareClient(url);
  const held = await lock(client, 1);
  const tx = await begin(client);
  await failureOf(exec(tx, 'SELECT 1 / 0'));
  await expect(held.release()).rejects.toMatchObject({ code: '25P02' });
  await tx.rollback();
  await held.release();
  expect(await heldCount()).toBe(0);
});

test('giving up the wait leaves a connection, and a transaction, usable', async () => {
  await using _held = await lock(pool, 1);
  const one = poolOfOne(url);
  await expect(withLock(one, 1, never, { timeout: 30 })).rejects.toMatchObject(TIMEOUT);
  await transact(one, async (tx) => {
    const controller = new AbortController();
    const failure = failureOf(lock(tx, 1, { signal: controller.signal }));
    await untilWaiting('advisory');
    controller.abort();
    expect(await failure).toMatchObject(ABORTED);
    await put(tx, 1);
  });
  expect(await stored()).toEqual([1]);
});

test('an abort that comes after the grant gives the lock, which would otherwise be held for ever', async () => {
  const proxy = await proxyTo(url);
  const client = await bareClient(proxy.url);
  const controller = new AbortController();
  const granted = proxy.lines[0].holdAt({ flight: 1, offset: 0 });
  const taking = lock(client, 1, { signal: controller.signal });
  await granted;
  controller.abort();
  proxy.lines[0].resume();
  await (await taking).release();
  expect(await heldCount()).toBe(0);
});

describe("withLock's signal", () => {
  test("follows the caller's, and the lock is held until the callback ends", async () => {
    const controller = new AbortController();
    const work = async (signal) => {
      controller.abort('why');
      return [signal.reason, await heldCount()];
    };
    expect(await withLock(pool, 1, work, { signal: controller.signal })).toEqual(['why', 1]);
  });

  test('is aborted with the transaction that holds the lock', async () => {
    const controller = new AbortController();
    const told = gate();
    const work = (signal) => {
      controller.abort();
      told.open(signal.reason);
    };
    await failureOf(transact(pool, (tx) => withLock(tx, 1, work), { signal: controller.signal }));
    expect(await told).toMatchObject(ABORTED);
  });

  test('is aborted when the owner ends the client', async () => {
    const client = await bareClient(url);
    const outcome = withLock(client, 1, (signal) => client.end().then(() => whenAborted(signal)));
    await expect(outcome).rejects.toMatchObject({ code: 'LOCK_LOST' });
  });
});

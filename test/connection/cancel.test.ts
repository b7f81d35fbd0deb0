import { getEventListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import pg from 'pg';
import {
  begin,
  bulkDelete,
  bulkInsert,
  bulkUpdate,
  bulkUpsert,
  checkSchema,
  copyInsert,
  copyUpsert,
  exec,
  insert,
  isConnectionError,
  lock,
  mapClass,
  select,
  selectColumn,
  selectFirst,
  selectOne,
  selectRecords,
  selectValue,
  stream,
  transact,
  tryLock,
  withLock,
} from 'pgstruct';
import { describe, expect, test } from 'vitest';
import {
  ABORTED,
  bareClient,
  collect,
  eventually,
  failureOf,
  gate,
  IDLE,
  Item,
  never,
  pidOf,
  poolOfOne,
  proxyTo,
  put,
  SLEEP,
  TIMEOUT,
  useLog,
} from '../support/harness.js';
import { queryOnly } from '../support/routes.js';

const { pool, url, stored, waiting, untilWaiting, endBackend } = useLog();

class Entry {
  n;
}
mapClass(Entry, { table: 'log' });

const READ = 'SELECT n FROM log';
const ROWS = [{ n: 1 }];

/** Calls that wait when the table is locked. */
const ON_THE_TABLE = {
  select: (db, options) => select(Item, db, READ, [], options),
  selectOne: (db, options) => selectOne(Item, db, READ, [], options),
  selectFirst: (db, options) => selectFirst(Item, db, READ, [], options),
  selectValue: (db, options) => selectValue(db, READ, [], options),
  selectColumn: (db, options) => selectColumn(db, READ, [], options),
  selectRecords: (db, options) => selectRecords(db, READ, [], options),
  stream: (db, options) => collect(stream(Item, db, READ, [], options)),
  exec: (db, options) => exec(db, 'INSERT INTO log VALUES (1)', [], options),
  insert: (db, options) => insert(Entry, db, ROWS[0], options),
  bulkInsert: (db, options) => bulkInsert(Entry, db, ROWS, options),
  bulkUpsert: (db, options) => bulkUpsert(Entry, db, ROWS, options),
  bulkUpdate: (db, options) => bulkUpdate('pairs', db, [{ n: 1, m: 1 }], options),
  bulkDelete: (db, options) => bulkDelete(Entry, db, ROWS, options),
  copyInsert: (db, options) => copyInsert(Entry, db, ROWS, options),
  copyUpsert: (db, options) => copyUpsert(Entry, db, ROWS, options),
  transact: (db, options) => transact(db, (tx) => put(tx, 1), options),
};

const CALLS = {
  ...ON_THE_TABLE,
  begin: (db, options) => begin(db, options),
  lock: (db, options) => lock(db, 1, options),
  tryLock: (db, options) => tryLock(db, 1, options),
  withLock: (db, options) => withLock(db, 1, never, options),
  checkSchema: (db, options) => checkSchema(db, [Entry], options),
};

/** Aborts `call` once the server is seen to wait for `event`, and gives the error and the backend. */
async function abortDuring(event, call) {
  const controller = new AbortController();
  const failure = failureOf(call({ signal: controller.signal }));
  const pid = await untilWaiting(event);
  controller.abort();
  return { error: await failure, pid };
}

describe.each(Object.entries(CALLS))('%s', (name, call) => {
  test('does not start on an aborted signal, whose reason is the cause', async () => {
    const one = poolOfOne(url);
    await expect(call(one, { signal: AbortSignal.abort('why') })).rejects.toMatchObject({ ...ABORTED, cause: 'why' });
    expect(one.totalCount).toBe(0);
  });

  test('times out in the wait for a connection, and for its turn on a shared one', async () => {
    const one = poolOfOne(url);
    const client = await one.connect();
    const done = gate();
    const busy = transact(client, () => done);
    await expect(call(one, { timeout: 5 })).rejects.toMatchObject(TIMEOUT);
    await expect(call(client, { timeout: 5 })).rejects.toMatchObject(TIMEOUT);
    done.open();
    await busy;
    client.release();
    expect(await selectValue(one, 'SELECT count(*) FROM log')).toBe(0);
  });

  if (name in ON_THE_TABLE) {
    test('is stopped on the server, and keeps its connection', async () => {
      const one = poolOfOne(url);
      await exec(pool, 'CREATE TABLE IF NOT EXISTS pairs (n int PRIMARY KEY, m int)');
      await transact(pool, async (blocker) => {
        await exec(blocker, 'LOCK log, pairs');
        const { error, pid } = await abortDuring('relation', (options) => call(one, options));
        expect(error).toMatchObject(ABORTED);
        expect(await pidOf(one)).toBe(pid);
      });
      expect(await stored()).toEqual([]);
    });
  }
});

test.each(Object.entries(IDLE).slice(0, -1))(
  'a sleep on %s is stopped by a signal or a timeout',
  async (_name, open) => {
    const db = await open(url);
    const { error, pid } = await abortDuring('PgSleep', (options) => exec(db, SLEEP, [], options));
    expect(error).toMatchObject(ABORTED);
    await expect(selectValue(db, SLEEP, [], { timeout: 30 })).rejects.toMatchObject(TIMEOUT);
    expect(await waiting('PgSleep')).toEqual([]);
    expect(await pidOf(db)).toBe(pid);
  },
);

test.each([copyInsert, copyUpsert])('a COPY whose source stalls is stopped', async (copy) => {
  const one = poolOfOne(url);
  const pid = await pidOf(one);
  for (const count of [0, 30_000]) {
    const controller = new AbortController();
    async function* stalling() {
      for (let n = 0; n < count; n++) yield { n };
      void setImmediate().then(() => controller.abort());
      await never();
    }
    await expect(copy(Entry, one, stalling(), { signal: controller.signal })).rejects.toMatchObject(ABORTED);
  }
  expect(await pidOf(one)).toBe(pid);
  expect(await stored()).toEqual([]);
});

test("a nested transaction's timeout leaves the outer one usable; a statement's fails it", async () => {
  const outcome = transact(pool, async (tx) => {
    await expect(transact(tx, (inner) => exec(inner, SLEEP), { timeout: 30 })).rejects.toMatchObject(TIMEOUT);
    await put(tx, 1);
    await abortDuring('PgSleep', (options) => exec(tx, SLEEP, [], options));
  });
  await expect(outcome).rejects.toMatchObject({ code: 'TRANSACTION_ABORTED', cause: { code: '57014' } });
});

test("an aborted write leaves the caller's transaction usable", async () => {
  await using blocker = await begin(pool);
  await put(blocker, 1);
  await transact(pool, async (tx) => {
    for (const name of ['insert', 'bulkInsert', 'bulkUpsert', 'copyInsert', 'copyUpsert']) {
      const { error } = await abortDuring('transactionid', (options) => CALLS[name](tx, options));
      expect(error, name).toMatchObject(ABORTED);
    }
    await put(tx, 2);
  });
  expect(await stored()).toEqual([2]);
});

describe('a cancel that is late', () => {
  /** Aborts a statement while the proxy holds the cancel request back, and then lets the statement succeed. */
  async function outrunCancel(proxy, db) {
    const blocker = await lock(pool, 7);
    const controller = new AbortController();
    const sql = 'INSERT INTO log SELECT 1 FROM pg_advisory_xact_lock(7)';
    const outcome = exec(db, sql, [], { signal: controller.signal });
    const pid = await untilWaiting('advisory');
    const sent = gate();
    proxy.onLine = (line) => {
      proxy.onLine = undefined;
      line.hold();
      sent.open(line);
    };
    controller.abort();
    const cancel = await sent;
    await blocker.release();
    await eventually(async () => expect(await stored()).toEqual([1]));
    return { outcome, cancel, pid };
  }

  test.each(['a pool', 'a client', 'a pipelined client'])('cannot hit the next statement on %s', async (kind) => {
    const proxy = await proxyTo(url);
    const db = await IDLE[kind](proxy.url);
    const { outcome, cancel, pid } = await outrunCancel(proxy, db);
    const next = selectValue(db, 'SELECT pg_backend_pid() FROM pg_sleep(0.2)');
    await exec(pool, 'SELECT pg_sleep(0.05)');
    cancel.resume();
    expect([await outcome, await next]).toEqual([1, pid]);
  });

  test('and never arrives costs the connection', async () => {
    const proxy = await proxyTo(url);
    const one = poolOfOne(proxy.url);
    const { outcome, pid } = await outrunCancel(proxy, one);
    expect(await outcome).toBe(1);
    expect(await pidOf(one)).not.toBe(pid);
  });

  test('by any margin hits no other statement, and the outcome tells the truth', async () => {
    const one = poolOfOne(url);
    const reported = [];
    for (let n = 0; n < 60; n++) {
      const sql = 'INSERT INTO log SELECT $1 FROM pg_sleep(0.003)';
      await exec(one, sql, [n], { timeout: 1 + (n % 10) }).then(
        () => reported.push(n),
        (error) => expect(error).toMatchObject(TIMEOUT),
      );
      await exec(one, 'SELECT pg_sleep(0.005)');
    }
    expect(await stored()).toEqual(reported);
  });
});

describe("among a client's own queries", () => {
  test('a call that is still queued is withdrawn, and theirs runs on', async () => {
    const client = await bareClient(url);
    const blocker = await lock(pool, 7);
    const theirs = client.query('SELECT pg_advisory_xact_lock(7)');
    for (const name of ['select', 'exec', 'transact', 'bulkInsert', 'copyInsert']) {
      await expect(CALLS[name](client, { timeout: 20 }), name).rejects.toMatchObject(TIMEOUT);
    }
    await blocker.release();
    expect((await theirs).rowCount).toBe(1);
    expect(await selectValue(client, 'SELECT count(*) FROM log')).toBe(0);
  });

  test('a call that has failed neither waits for the next of theirs nor cancels it', async () => {
    const client = await bareClient(url);
    const blocker = await lock(pool, 7);
    const ours = failureOf(exec(client, 'SELECT 1 / 0', [], { timeout: 30_000 }));
    const theirs = client.query('SELECT pg_advisory_xact_lock(7)');
    expect(await ours).toMatchObject({ code: '22012' });
    await blocker.release();
    expect((await theirs).rowCount).toBe(1);
  });
});

describe("pg's own query_timeout", () => {
  test.each([
    ['a read', (db) => selectValue(db, SLEEP)],
    ['a script', (db) => exec(db, `SELECT 1; ${SLEEP}`)],
    ['a stream', (db) => collect(stream(Item, db, 'SELECT 1 AS n FROM pg_sleep(300)'))],
    ["a transaction's query", (db) => transact(db, (tx) => tx.query(SLEEP))],
  ])('stops %s on the server too', async (_name, call) => {
    const one = poolOfOne(url, { query_timeout: 400 });
    await expect(call(one)).rejects.toThrow('Query read timeout');
    expect(await waiting('PgSleep')).toEqual([]);
    expect((await one.query({ text: 'SELECT 1', query_timeout: 30_000 })).rowCount).toBe(1);
  });

  test('during COMMIT is not taken for a rollback', async () => {
    const proxy = await proxyTo(url);
    const client = await bareClient(proxy.url);
    const [line] = proxy.lines;
    const outcome = transact(client, async (tx) => {
      await put(tx, 1);
      client.connectionParameters.query_timeout = 20;
      const committed = line.holdAt({ flight: 1, offset: 0 });
      proxy.onLine = (cancel) => {
        cancel.hold();
        void committed.then(() => [line.resume(), cancel.resume()]);
      };
    });
    await expect(outcome).rejects.toMatchObject({ code: 'COMMIT_UNKNOWN' });
    expect(await stored()).toEqual([1]);
  });
});

describe('an object with only query, which cannot cancel', () => {
  test('stops waiting, and its transaction is rolled back once the statement ends', async () => {
    const db = queryOnly(await bareClient(url));
    const blocker = await lock(pool, 7);
    const work = (tx) => exec(tx, 'INSERT INTO log SELECT 1 FROM pg_advisory_xact_lock(7)');
    const { error } = await abortDuring('advisory', (options) => transact(db, work, options));
    expect(error).toMatchObject(ABORTED);
    await blocker.release();
    await put(db, 2);
    expect(await stored()).toEqual([2]);
  });

  test('does not take an abort during COMMIT for a rollback', async () => {
    const client = await bareClient(url);
    const controller = new AbortController();
    const query = (config) => {
      if (config.text === 'COMMIT') queueMicrotask(() => controller.abort());
      return client.query(config);
    };
    const outcome = transact({ query }, (tx) => put(tx, 1), { signal: controller.signal });
    await expect(outcome).rejects.toMatchObject({ code: 'COMMIT_UNKNOWN' });
    expect(await stored()).toEqual([1]);
  });
});

describe('a stream that is interrupted between rows', () => {
  const writing = (options) =>
    stream(Item, pool, 'INSERT INTO log SELECT generate_series(1, 9) RETURNING pg_backend_pid() AS n', [], {
      batchSize: 1,
      ...options,
    });
  const untilIdle = () => eventually(() => expect(pool.idleCount).toBe(pool.totalCount));

  test('by a lost connection says so even to a loop that breaks, as its writes are undone', async () => {
    const loop = async () => {
      for await (const { n: pid } of writing({})) {
        await endBackend(pid);
        await untilIdle();
        break;
      }
    };
    expect(isConnectionError(await failureOf(loop()))).toBe(true);
    expect(await stored()).toEqual([]);
  });

  test('by its own signal lets the loop break in peace', async () => {
    const controller = new AbortController();
    for await (const _ of writing({ signal: controller.signal })) {
      controller.abort();
      break;
    }
    expect(pool.idleCount).toBe(pool.totalCount);
    expect(await stored()).toEqual([]);
  });
});

test('a client that is unconnected, failed to connect or has ended is refused, not waited for', async () => {
  await expect(pidOf(new pg.Client(url))).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
  const proxy = await proxyTo(url);
  proxy.onLine = (line) => line.cut();
  const failed = new pg.Client(proxy.url);
  await failureOf(failed.connect());
  expect(isConnectionError(await failureOf(pidOf(failed)))).toBe(true);
  const ended = await bareClient(url);
  await ended.end();
  await expect(transact(ended, never)).rejects.toMatchObject({ code: 'CONNECTION_LOST' });
});

test('calls share one listener on a signal, and leave none on it or on the client', async () => {
  const client = await bareClient(url);
  const { signal } = new AbortController();
  const listeners = () =>
    [client, client.connection].map((from) => from.eventNames().map((name) => [name, from.listenerCount(name)]));
  await pidOf(client);
  const before = listeners();
  const names = ['select', 'selectOne', 'exec', 'transact', 'bulkUpsert', 'copyUpsert'];
  const calls = [...names, ...names, ...names].map((name) => CALLS[name](client, { signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  await Promise.allSettled(calls);
  await CALLS.stream(client, { signal });
  await withLock(client, 1, () => {}, { signal });
  await (await begin(client, { signal })).rollback();
  await failureOf(exec(client, SLEEP, [], { signal, timeout: 20 }));
  expect(getEventListeners(signal, 'abort')).toEqual([]);
  expect(listeners()).toEqual(before);
});

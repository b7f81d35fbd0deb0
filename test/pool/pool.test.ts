import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { createPool, exec, isConnectionError, lock, selectValue, stream, transact } from 'pgstruct';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  collect,
  eventually,
  failureOf,
  Item,
  managedPool,
  pidOf,
  poolOfOne,
  proxyTo,
  put,
  SLEEP,
  TIMEOUT,
  useLog,
} from '../support/harness.js';

const { pool: admin, url, stored, endBackend } = useLog();
const withSettings = (settings, base = url) => `${base}${base.includes('?') ? '&' : '?'}${settings}`;
const databaseOf = (db) => selectValue(db, 'SELECT current_database()');

/** Gives a function that moves the pool's clock on. */
function useClock() {
  const now = performance.now.bind(performance);
  let ahead = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now() + ahead);
  return (milliseconds) => {
    ahead += milliseconds;
  };
}

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

describe('finding the server', () => {
  const { hostname, port, username, password, pathname } = new URL(url);
  const database = pathname.slice(1);
  const elsewhere = Object.assign(new URL(url), { pathname: '/postgres' }).href;

  test('DATABASE_URL comes before the PG variables, and a named server before both', async () => {
    const variables = { PGHOST: hostname, PGPORT: port, PGUSER: username, PGPASSWORD: password, PGDATABASE: database };
    for (const [name, value] of Object.entries({ ...variables, DATABASE_URL: '' })) vi.stubEnv(name, value);
    expect(await databaseOf(managedPool())).toBe(database);
    vi.stubEnv('DATABASE_URL', elsewhere);
    expect(await databaseOf(managedPool())).toBe('postgres');
    expect(await databaseOf(managedPool({ max: 2, host: undefined }))).toBe('postgres');
    expect(await databaseOf(managedPool(url))).toBe(database);
    expect(await databaseOf(managedPool({ database }))).toBe(database);
  });

  test("the URL's pool settings are read, and a config wins over them", async () => {
    const connectionString = withSettings(
      'pool_max_conns=7&pool_min_conns=2&pool_max_conn_lifetime=1h30m&pool_max_conn_idle_time=1.5s&connect_timeout=4',
    );
    const pool = managedPool(connectionString);
    expect(pool).toBeInstanceOf(pg.Pool);
    expect(pool.options).toMatchObject({
      max: 7,
      min: 2,
      maxLifetimeSeconds: 5400,
      idleTimeoutMillis: 1500,
      connectionTimeoutMillis: 4000,
    });
    await pool.ping();
    expect(managedPool({ connectionString, max: 3 }).options).toMatchObject({ max: 3, min: 2 });
  });

  test.each([
    [[withSettings('pool_max_conns=0')], /1 or more/],
    [[withSettings('pool_max_conns=ten')], /whole number/],
    [[withSettings('pool_min_conns=11')], /above its maximum/],
    [[withSettings('pool_max_conn_lifetime=30')], /with units/],
    [[withSettings('pool_max_conn_idle_time=9999h')], /at most 596h/],
    [[withSettings('pool_max_cons=5')], /Did you mean "pool_max_conns"/],
    [[new URL(url)], /as a string/],
    [[url, { max: 5 }], /first argument/],
    [[url, { onconnect() {} }], /Did you mean "onConnect"/],
    [[url, { timeout: -1 }], /timeout/],
    [[url, { retries: 0.5 }], /retries/],
  ])('refuses bad settings (%#)', (args, message) => {
    expect(() => createPool(...args)).toThrow(message);
  });
});

describe('the life of a connection', () => {
  test('ends after its lifetime, less a random part of the jitter', async () => {
    const advance = useClock();
    const pool = managedPool(withSettings('pool_max_conn_lifetime=100m&pool_max_conn_lifetime_jitter=40m'));
    vi.spyOn(Math, 'random').mockReturnValue(0.5);
    const pid = await pidOf(pool);
    advance(75 * 60_000);
    expect(await pidOf(pool)).toBe(pid);
    advance(6 * 60_000);
    expect(await pidOf(pool)).not.toBe(pid);
    expect(pool.totalCount).toBe(1);
  });

  test('ends when idle, down to the minimum', async () => {
    const pool = managedPool(withSettings('pool_min_conns=1&pool_max_conn_idle_time=10ms'));
    await Promise.all([1, 2, 3].map(() => pool.ping()));
    await eventually(() => expect(pool.stats()).toMatchObject({ opened: 3, total: 1 }));
  });

  test("an error while idle or in the caller's hands never ends the process", async () => {
    const onFailure = vi.fn(() => Promise.reject(new Error('ignored')));
    const pool = managedPool(url, { onFailure });
    await endBackend(await pidOf(pool));
    await eventually(() => expect(onFailure).toHaveBeenCalledWith(expect.objectContaining({ code: '57P01' })));
    const client = await pool.connect();
    const ended = new Promise((resolve) => client.on('end', resolve));
    await endBackend(client.processID);
    await ended;
    client.release();
    await pool.ping();
  });

  test('one that died unnoticed is found out before use, once it has been idle long enough', async () => {
    const advance = useClock();
    const proxy = await proxyTo(url);
    const pool = managedPool(proxy.url, { checkAfter: 60_000 });
    await pool.ping();
    const [line] = proxy.lines;
    line.mark();
    await pool.ping();
    expect(line.flights).toHaveLength(2);
    advance(61_000);
    void line.holdAt({ flight: 0, offset: 0 }).then(() => line.cut());
    await pool.query('INSERT INTO log VALUES (1)');
    expect(await stored()).toEqual([1]);
    expect(pool.stats()).toMatchObject({ opened: 2, total: 1, failures: 1 });
  });

  test('when one has fallen silent, the others are dropped without a wait for each', async () => {
    const proxy = await proxyTo(url);
    const pool = managedPool(proxy.url, { checkAfter: 0 });
    await Promise.all([1, 2, 3].map(() => pool.ping()));
    for (const line of proxy.lines) line.hold();
    await pool.ping();
    expect(pool.stats()).toMatchObject({ opened: 4, total: 1, failures: 1 });
  });

  test('an error right after the hand-over is heard, on any pool', async () => {
    const one = poolOfOne(url).on('acquire', (client) => {
      one.removeAllListeners('acquire');
      process.nextTick(() => client.connection.emit('errorMessage', Object.assign(new Error(), { code: '57P01' })));
    });
    await expect(pidOf(one)).rejects.toMatchObject({ code: '57P01' });
    await put(one, 1);
  });
});

describe('connecting', () => {
  test.each([
    [2, undefined],
    [1, expect.objectContaining({ code: expect.stringMatching(/CONNECTION_FAILED|ECONNRESET|EPIPE/) })],
  ])('two failures with retries: %i', async (retries, outcome) => {
    const proxy = await proxyTo(url);
    proxy.onLine = (line) => proxy.lines.length <= 2 && line.cut();
    const onFailure = vi.fn();
    const pool = managedPool(proxy.url, { retries, onFailure });
    expect(await pool.ping().catch((error) => error)).toEqual(outcome);
    expect([proxy.lines.length, onFailure.mock.calls.length]).toEqual([retries + 1, 2]);
  });

  test('a refusal by the server is not tried again', async () => {
    const pool = managedPool(Object.assign(new URL(url), { pathname: '/no_such_database' }).href);
    await expect(pool.ping()).rejects.toMatchObject({ code: '3D000' });
    expect(pool.stats().failures).toBe(1);
  });

  test('a server that never answers meets the timeout of the call, or of the pool', async () => {
    const proxy = await proxyTo(url);
    proxy.onLine = (line) => line.hold();
    const pool = managedPool({ connectionString: proxy.url, connectionTimeoutMillis: 200 });
    await expect(pool.ping({ timeout: 10 })).rejects.toMatchObject(TIMEOUT);
    expect(isConnectionError(await failureOf(pool.ping()))).toBe(true);
  });

  test('onConnect runs once on each connection before its first use', async () => {
    const onConnect = vi.fn((client) => exec(client, `SET application_name = 'ready'`));
    const pool = managedPool({ connectionString: url, max: 2 }, { onConnect });
    const names = await Promise.all([1, 2, 3, 4].map(() => selectValue(pool, 'SHOW application_name')));
    expect(names).toEqual(['ready', 'ready', 'ready', 'ready']);
    expect(onConnect).toHaveBeenCalledTimes(2);
  });

  test('an onConnect that throws fails the call at once, and its connection is closed', async () => {
    const cause = new RangeError('not today');
    const pool = managedPool(url, { onConnect: vi.fn().mockRejectedValueOnce(cause) });
    await expect(pool.ping()).rejects.toMatchObject({ code: 'CONNECTION_FAILED', cause });
    expect(pool.totalCount).toBe(0);
    await pool.ping();
  });

  test('an ended pool refuses work', async () => {
    const pool = managedPool(url);
    await pool.end();
    await expect(pool.ping()).rejects.toThrow(/after calling end/);
    await expect(pool.query('SELECT')).rejects.toThrow(/after calling end/);
  });
});

describe('defaults', () => {
  const TIME = 1000;

  test('the timeout is for each call, on the pool and its connections, unless the call has its own', async () => {
    const pool = managedPool(url, { timeout: TIME });
    await using _held = await lock(admin, 1);
    const client = await pool.connect();
    onTestFinished(() => client.release());
    const limited = [exec(pool, SLEEP), exec(client, SLEEP), transact(pool, (tx) => tx.query(SLEEP)), lock(pool, 1)];
    const unlimited = exec(pool, `SELECT pg_sleep(${TIME / 900})`, [], { timeout: 0 });
    expect(await Promise.all([...limited.map(failureOf), unlimited])).toMatchObject([...limited.map(() => TIMEOUT), 1]);
  });

  test('the timeout does not cover a whole transaction or stream', async () => {
    const pool = managedPool(url, { timeout: TIME });
    await Promise.all([1, 2].map(() => pool.ping({ timeout: 0 })));
    const slowly = async () => {
      const rows = stream(Item, pool, 'SELECT generate_series(1, 3) AS n', [], { batchSize: 1 });
      await rows.next();
      await setTimeout(TIME + 50);
      return collect(rows);
    };
    const outcomes = await Promise.all([
      slowly(),
      transact(pool, (tx) => setTimeout(TIME + 50).then(() => put(tx, 1))),
    ]);
    expect(outcomes).toEqual([[{ n: 2 }, { n: 3 }], 1]);
  });

  test('the timeout also ends a ROLLBACK that gets no answer', async () => {
    const proxy = await proxyTo(url);
    const pool = managedPool(proxy.url, { timeout: TIME });
    await pool.ping({ timeout: 0 });
    const outcome = transact(pool, () => {
      proxy.lines[0].hold();
      throw new RangeError();
    });
    await expect(outcome).rejects.toThrow(RangeError);
    expect(pool.totalCount).toBe(0);
  });

  test("prepare is the pool's, then the transaction's, then the call's", async () => {
    const isPrepared = (db, tag, options?) =>
      selectValue(db, `SELECT count(*) = 1 FROM pg_prepared_statements WHERE statement LIKE '%${tag}%'`, [], options);
    const pool = managedPool(url, { prepare: true });
    expect([await isPrepared(pool, 'one'), await isPrepared(pool, 'two', { prepare: false })]).toEqual([true, false]);
    const inside = (tx) => Promise.all([isPrepared(tx, 'three'), isPrepared(tx, 'four', { prepare: true })]);
    expect(await transact(pool, (tx) => transact(tx, inside), { prepare: false })).toEqual([false, true]);
  });
});

test('reset closes idle connections now and busy ones when they come back', async () => {
  const pool = managedPool(url);
  const busy = await pool.connect();
  await Promise.all([pool.ping(), pool.ping()]);
  await pool.reset();
  expect(pool.stats()).toMatchObject({ total: 1, idle: 0 });
  await put(busy, 1);
  busy.release();
  await once(busy, 'end');
  await pool.ping();
  expect(pool.stats()).toMatchObject({ total: 1, opened: 4 });
});

test('stats count connections, waiters and the time waited', async () => {
  const advance = useClock();
  const pool = managedPool({ connectionString: url, max: 1 });
  const client = await pool.connect();
  const waiting = pool.ping();
  expect(pool.stats()).toMatchObject({ max: 1, total: 1, idle: 0, waiting: 1, opened: 1, acquired: 1, failures: 0 });
  advance(600_000);
  client.release();
  await waiting;
  expect(pool.stats()).toMatchObject({ idle: 1, waiting: 0, acquired: 2 });
  expect(pool.stats().waitMs).toBeGreaterThan(600_000);
});

describe('a connection whose server has become read-only', () => {
  const write = (db) => exec(db, 'CREATE TEMP TABLE IF NOT EXISTS scrap ()');

  test.each([
    ['a call', write],
    ['a transaction', (managed) => transact(managed, write)],
    [
      "pg's own query",
      async (managed) => {
        const client = await managed.connect();
        return client.query('CREATE TEMP TABLE scrap ()').finally(() => client.release());
      },
    ],
  ])('is replaced once %s has been refused', async (_, call) => {
    const managed = managedPool({ connectionString: url, max: 1 });
    await exec(managed, 'SET default_transaction_read_only = on');
    await expect(call(managed)).rejects.toMatchObject({ code: '25006' });
    await call(managed);
  });

  test('is told from one whose transaction was to be read-only', async () => {
    const managed = managedPool({ connectionString: url, max: 1 });
    const pid = await pidOf(managed);
    await expect(transact(managed, write, { readOnly: true })).rejects.toMatchObject({ code: '25006' });
    expect(await pidOf(managed)).toBe(pid);
  });
});

import pg from 'pg';
import { begin, createPool, exec, selectColumn, selectValue } from 'pgstruct';
import { beforeEach, expect, onTestFinished, vi } from 'vitest';
import { useDatabase } from './database.js';
import { startProxy } from './proxy.js';
import { queryOnly } from './routes.js';

export const SLEEP = 'SELECT pg_sleep(300)';
export const ABORTED = { name: 'AbortError', code: 'ABORTED' };
export const TIMEOUT = { name: 'AbortError', code: 'TIMEOUT' };

export class Item {
  n;
}

export const never = () => new Promise(() => {});
export const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 10 });
export const put = (db, n) => exec(db, 'INSERT INTO log VALUES ($1)', [n]);
export const pidOf = (db) => selectValue(db, 'SELECT pg_backend_pid()');
export const raise = (db, state) => exec(db, `DO $$ BEGIN RAISE SQLSTATE '${state}'; END $$`);

/** The error that a promise rejects with. It can be asked for long before it is awaited. */
export const failureOf = (promise) =>
  promise.then(
    () => new Error('The call was expected to fail.'),
    (error) => error,
  );

/** A promise that the test resolves, with `open`. */
export function gate() {
  let open: (value?: unknown) => void;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(opened, { open });
}

export async function collect(rows) {
  const all = [];
  for await (const row of rows) all.push(row);
  return all;
}

/** A client with no error listener, so that an error which pgstruct leaves unheard fails the run. */
export async function bareClient(url, config = {}) {
  const client = new pg.Client({ connectionString: url, ...config });
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

/** Ends the pool with the test, which fails if a connection is still out. */
function checked(pool) {
  onTestFinished(async () => {
    await eventually(() => expect(pool.idleCount).toBe(pool.totalCount));
    if (!pool.ending) await pool.end();
  });
  return pool;
}

export const poolOfOne = (url, config = {}) =>
  checked(new pg.Pool({ connectionString: url, max: 1, ...config }).on('error', () => {}));

export const managedPool = (...args) => checked(createPool(...args));

export async function proxyTo(url, socketPath?) {
  const proxy = await startProxy(url, socketPath);
  onTestFinished(proxy.close);
  return proxy;
}

/** Each kind of `db` that is outside any transaction. */
export const IDLE = {
  'a pool': async (url) => poolOfOne(url),
  "createPool's pool": async (url) => managedPool({ connectionString: url, max: 1 }),
  'a client': (url) => bareClient(url),
  'a pooled client': async (url) => {
    const client = await poolOfOne(url).connect();
    onTestFinished(() => client.release());
    return client;
  },
  'a pipelined client': (url) => bareClient(url, { pipeline: true }),
  'an object with only query': async (url) => queryOnly(await bareClient(url)),
};

async function begunByHand(db) {
  await db.query('BEGIN');
  return { db, commit: () => db.query('COMMIT'), rollback: () => db.query('ROLLBACK') };
}

/** Each kind of `db` that is inside a transaction, with the means to end that. */
export const OPEN = {
  'a transaction': async (url) => {
    const db = await begin(poolOfOne(url));
    onTestFinished(() => db.rollback());
    return { db, commit: () => db.commit(), rollback: () => db.rollback() };
  },
  'a transaction begun by hand': async (url) => begunByHand(await bareClient(url)),
  'one begun by hand on a pipelined client': async (url) => begunByHand(await bareClient(url, { pipeline: true })),
  'one begun by hand through only query': async (url) => begunByHand(queryOnly(await bareClient(url))),
};

/** Looks at a database from the outside. */
export function observe(db) {
  const waiting = (event) =>
    selectColumn(db, 'SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = $1', [
      event,
    ]);
  return {
    waiting,
    stored: () => selectColumn(db, 'SELECT n FROM log ORDER BY n'),
    /** Gives the process of the first backend to wait for `event`, such as PgSleep or advisory. */
    untilWaiting: (event) =>
      eventually(async () => {
        const [pid] = await waiting(event);
        expect(pid).toBeDefined();
        return pid;
      }),
    endBackend: (pid) => exec(db, 'SELECT pg_terminate_backend($1, 30000)', [pid]),
  };
}

/** A database whose table `log` is empty at the start of each test. */
export function useLog() {
  const { pool, url } = useDatabase();
  beforeEach(() => pool.query('CREATE TABLE IF NOT EXISTS log (n int PRIMARY KEY); DELETE FROM log'));
  return { pool, url, ...observe(pool) };
}

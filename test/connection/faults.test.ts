// Every fault at every phase of every kind of call. A clean run shows the flights that a call consists of. Then, for
// each place in those, the call runs on a connection of its own and is held there until the fault strikes them all.
import pg from 'pg';
import {
  bulkInsert,
  bulkUpsert,
  copyInsert,
  copyUpsert,
  exec,
  isConnectionError,
  select,
  selectRecords,
  selectValue,
  stream,
  transact,
} from 'pgstruct';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { asIfLong } from '../bulk/routes.js';
import { collect, Item } from '../support/harness.js';
import { startProxy } from '../support/proxy.js';
import { type Server, startServer } from '../support/server.js';

const COUNT = 60;
const SERIES = `SELECT n FROM generate_series(1, ${COUNT}) n`;
const INSERT = `INSERT INTO loads SELECT $1, n FROM generate_series(1, ${COUNT}) n`;
const rowsOf = (run) => Array.from({ length: COUNT }, (_, n) => ({ run, n, note: 'x'.repeat(40) }));
const countOf = (rows) => rows.length;
const insertedOf = ({ inserted }) => inserted;

const read = (db, _run, options) => select(Item, db, SERIES, [], options).then(countOf);
const bulk = (db, run, options) => bulkInsert('loads', db, rowsOf(run), options).then(insertedOf);

/** Each call gives the number of rows that it read or wrote. `warm` runs go before it, which change its route. */
const CALLS = {
  read: { call: read, reads: true },
  'warm read': { call: read, reads: true, warm: 1 },
  stream: {
    call: (db, _run, options) => collect(stream(Item, db, SERIES, [], { ...options, batchSize: 40 })).then(countOf),
    reads: true,
  },
  bulkInsert: { call: bulk },
  'warm bulkInsert': { call: bulk, warm: 2 },
  bulkUpsert: {
    call: (db, run, options) => bulkUpsert('loads', db, rowsOf(run), { ...options, returning: true }).then(insertedOf),
    warm: 1,
  },
  copyInsert: {
    call: (db, run, options) => asIfLong(copyInsert)('loads', db, rowsOf(run), options).then(insertedOf),
    warm: 1,
  },
  copyUpsert: {
    call: (db, run, options) => asIfLong(copyUpsert)('loads', db, rowsOf(run), options).then(insertedOf),
    warm: 1,
  },
  transact: {
    call: (db, run, options) => transact(db, (outer) => transact(outer, (tx) => exec(tx, INSERT, [run])), options),
  },
};

let server: Server;
let admin: pg.Pool;
let runsMade = 0;
const phases = [];

async function connectThroughProxy(name) {
  const proxy = await startProxy(server.url, `${server.socketDir}/.s.PGSQL.${server.port}`);
  const pool = new pg.Pool({ connectionString: proxy.url, max: 1, idleTimeoutMillis: 0 }).on('error', () => {});
  const { rows } = await pool.query('SELECT pg_backend_pid() AS pid');
  for (let runs = CALLS[name].warm ?? 0; runs > 0; runs--) await CALLS[name].call(pool, ++runsMade, {});
  const close = () => pool.end().then(proxy.close);
  return { pool, line: proxy.lines[0], pid: rows[0].pid, close };
}

beforeAll(async () => {
  // With the clock stopped no schema check falls due, so a call sends the same requests every time.
  vi.spyOn(process, 'uptime').mockReturnValue(process.uptime());
  server = await startServer({ settings: { max_connections: 500, autovacuum: false } });
  admin = new pg.Pool({ connectionString: server.url, max: 2 }).on('error', () => {});
  await admin.query('CREATE TABLE loads (run int, n int, note text, PRIMARY KEY (run, n))');
  for (const [name, { call }] of Object.entries(CALLS)) {
    const { pool, line, close } = await connectThroughProxy(name);
    line.mark();
    expect(await call(pool, ++runsMade, {})).toBe(COUNT);
    for (const [flight, size] of line.flights.entries()) {
      phases.push({ name, flight, offset: 0 });
      if (size > 600) phases.push({ name, flight, offset: size >> 1 });
    }
    await close();
  }
});

afterAll(async () => {
  await admin.end();
  await server.stop();
});

async function startAndHold(phase) {
  const connection = await connectThroughProxy(phase.name);
  const run = ++runsMade;
  const controller = new AbortController();
  const held = connection.line.holdAt(phase).then(() => 'held');
  const outcome = CALLS[phase.name].call(connection.pool, run, { signal: controller.signal }).then(
    (count) => ({ count }),
    (error) => ({ error }),
  );
  const label = `${phase.name}, flight ${phase.flight}, byte ${phase.offset}`;
  expect(await Promise.race([held, outcome]), label).toBe('held');
  return { ...connection, ...phase, run, controller, outcome, label };
}

const resume = (held) => held.map(({ line }) => line.resume());
const abort = (held) => held.map(({ controller }) => controller.abort());
const isAbort = (error) => error.code === 'ABORTED';

const FAULTS = {
  'the link is cut': {
    strike: (held) => held.map(({ line }, index) => line.cut({ reset: index % 3 === 0 })),
    explains: isConnectionError,
    doubts: true,
  },
  'the backend is ended': {
    async strike(held) {
      await exec(admin, 'SELECT pg_terminate_backend(pid) FROM unnest($1::int[]) pid', [held.map(({ pid }) => pid)]);
      resume(held);
    },
    explains: isConnectionError,
  },
  'the server restarts': { strike: (held) => server.restart(() => resume(held)), explains: isConnectionError },
  'the call is aborted': { strike: (held) => [abort(held), resume(held)], explains: isAbort },
  'the link falls silent, and the call is aborted': {
    strike: abort,
    explains: (error) => isAbort(error) || (error.code === 'COMMIT_UNKNOWN' && isAbort(error.cause)),
    doubts: true,
  },
};

test.each(Object.entries(FAULTS))('%s', { timeout: 180_000 }, async (_fault, { strike, explains, doubts }) => {
  const held = await Promise.all(phases.map(startAndHold));
  await strike(held);
  const outcomes = await Promise.all(held.map(({ outcome }) => outcome));

  const counts = await selectRecords(admin, 'SELECT run, count(*) FROM loads GROUP BY run');
  const failed = new Set();
  const storedInDoubt = new Set();
  const check = async ({ name, run, pool, label, close }, index) => {
    const { count, error } = outcomes[index];
    const { reads } = CALLS[name];
    const stored = counts.find((row) => row.run === run)?.count ?? 0;
    if (error === undefined) {
      expect.soft([count, stored], label).toEqual([COUNT, reads ? 0 : COUNT]);
    } else {
      failed.add(name);
      expect.soft(explains(error), `${label}: ${error.stack}`).toBe(true);
      expect.soft(error.code === 'COMMIT_UNKNOWN' ? [0, COUNT] : [0], label).toContain(stored);
      if (stored > 0) storedInDoubt.add(name);
    }
    expect.soft(pool.idleCount, label).toBe(pool.totalCount);
    // A call that ended well may have left a connection whose end the pool has yet to hear of.
    const next = () => transact(pool, (tx) => selectValue(tx, 'SELECT 1'));
    expect.soft(await (error ? next() : next().catch(next)), label).toBe(1);
    await close();
  };
  await Promise.all(held.map(check));
  // A warm read or bulkInsert is one round trip, which may well end before a cancel arrives.
  expect([...failed]).toEqual(expect.arrayContaining(Object.keys(CALLS).filter((name) => !name.startsWith('warm'))));
  // Withholding the answer to a COMMIT must have caught each kind of write with its rows stored.
  if (doubts) expect([...storedInDoubt]).toEqual(Object.keys(CALLS).filter((name) => !CALLS[name].reads));
});

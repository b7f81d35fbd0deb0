import fc from 'fast-check';
import { begin, exec, insert, isConnectionError, selectColumn, selectValue, transact } from 'pgstruct';
import { beforeEach, describe, expect, test } from 'vitest';
import { needsPgBouncer, viaPgBouncer } from '../support/database.js';
import { ABORTED, eventually, failureOf, gate, managedPool, pidOf, proxyTo, put, useLog } from '../support/harness.js';

const { pool: admin, url, stored, untilWaiting } = useLog();

const outcomes = async (calls) => (await Promise.allSettled(calls)).map(({ value, reason }) => reason?.code ?? value);
const sleep = (db, seconds, options?) => selectValue(db, 'SELECT 0 FROM pg_sleep($1)', [seconds], options);
const echo = (db, text, options?) => selectValue(db, 'SELECT $1::text', [text], options);
const note = (db, body, options?) => insert('notes', db, { body }, options).then((row) => row.body);
const notes = () => selectColumn(admin, 'SELECT body FROM notes ORDER BY 1');
const range = (length) => Array.from({ length }, (_, at) => at + 1);

beforeEach(() => admin.query('DROP TABLE IF EXISTS notes; CREATE TABLE notes (id serial, body text UNIQUE)'));

/** A pool each of whose connections knows the statements above. */
async function warmPool(connectionString, max, options = {}) {
  const pool = managedPool({ connectionString, max }, { multiplex: true, checkAfter: 1e6, ...options });
  const clients = await Promise.all(range(max).map(() => pool.connect()));
  for (const client of clients) {
    for (const call of [put(client, 0), sleep(client, 0), echo(client, ''), pidOf(client), note(client, '')])
      await call;
    await admin.query('DELETE FROM log; DELETE FROM notes');
    client.release();
  }
  return pool;
}

/** Makes calls while the pool's one connection is taken, so that they all wait for it. */
async function whileTaken(pool, makeCalls) {
  const client = await pool.connect();
  const calls = makeCalls();
  client.release();
  return calls;
}

describe.each([{}, { prepare: true }, { timeout: 600_000 }])('with %o', (options) => {
  test('calls that wait share a round trip', async () => {
    const proxy = await proxyTo(url);
    const pool = await warmPool(proxy.url, 1, options);
    const words = range(50).map(String);
    const [line] = proxy.lines;
    const client = await pool.connect();
    const all = Promise.all(words.map((word) => echo(pool, word)));
    expect(pool.stats().waiting).toBe(50);
    line.mark();
    client.release();
    expect(await all).toEqual(words);
    expect(line.flights).toHaveLength(2);
  });

  test('each commits or fails alone', async () => {
    const pool = await warmPool(url, 1, options);
    const all = await whileTaken(pool, () =>
      outcomes([
        ...[1, 2, 1, 'x', 1.5, 3].map((n) => put(pool, n)),
        ...['a', 'a', 'b'].map((body) => note(pool, body)),
      ]),
    );
    expect(all).toEqual([1, 1, '23505', '22P02', 'INVALID_VALUE', 1, 'a', '23505', 'b']);
    expect([await stored(), await notes()]).toEqual([
      [1, 2, 3],
      ['a', 'b'],
    ]);
  });

  test('after a change of schema each gives what a first run gives, and runs once', async () => {
    const pool = await warmPool(url, 1, options);
    const draw = (body) => selectValue(pool, 'INSERT INTO notes (body) VALUES ($1) RETURNING body', [body]);
    for (const body of ['1', '2', '3']) await draw(body);
    await admin.query('TRUNCATE notes RESTART IDENTITY; ALTER TABLE notes ALTER body TYPE jsonb USING NULL');
    const all = await whileTaken(pool, () =>
      outcomes([draw('4'), echo(pool, 'x'), note(pool, '5'), draw('6'), put(pool, 1)]),
    );
    expect(all).toEqual(['4', 'x', '5', '6', 1]);
    expect(await selectColumn(admin, 'SELECT id FROM notes ORDER BY 1')).toEqual([1, 2, 3]);
  });
});

test('an error of insert names its row and field', async () => {
  const pool = await warmPool(url, 1);
  const [, error] = await whileTaken(pool, () =>
    Promise.all([note(pool, 'a'), failureOf(note(pool, 'a')), echo(pool, '')]),
  );
  expect(error).toMatchObject({ code: '23505', rowIndex: 0, field: 'body' });
});

test('while the pool has connections to spare, each call has its own', async () => {
  const pool = await warmPool(url, 3);
  expect(new Set(await Promise.all(range(3).map(() => pidOf(pool)))).size).toBe(3);
});

test('new calls keep clear of a slow statement', async () => {
  const pool = await warmPool(url, 2);
  const controller = new AbortController();
  const slow = failureOf(selectValue(pool, 'SELECT pg_sleep(300)', [], { signal: controller.signal }));
  for (let round = 0; round < 3; round++) await Promise.all(range(20).map(() => echo(pool, '')));
  await untilWaiting('PgSleep');
  controller.abort();
  expect(await slow).toMatchObject(ABORTED);
});

test('a call has its answer, or its error, before a slow one behind it ends', async () => {
  const pool = await warmPool(url, 1);
  const [quick, slow] = await whileTaken(pool, () => [
    outcomes([put(pool, 1), put(pool, 1), put(pool, 2)]),
    failureOf(sleep(pool, 300)),
  ]);
  expect(await quick).toEqual([1, '23505', 1]);
  await exec(admin, 'SELECT pg_cancel_backend($1)', [await untilWaiting('PgSleep')]);
  expect(await slow).toMatchObject({ code: '57014' });
});

test('a signal stops the calls that have it, and no other', async () => {
  const pool = await warmPool(url, 1);
  const controller = new AbortController();
  const { signal } = controller;
  const all = whileTaken(pool, () =>
    outcomes([
      sleep(pool, 300, { signal }),
      put(pool, 1),
      sleep(pool, 300, { signal }),
      sleep(pool, 0.05),
      put(pool, 2),
    ]),
  );
  await untilWaiting('PgSleep');
  controller.abort();
  expect([await all, await stored()]).toEqual([
    ['ABORTED', 1, 'ABORTED', 0, 1],
    [1, 2],
  ]);
});

test('a call that is stopped while it waits is never sent', async () => {
  const pool = await warmPool(url, 1);
  const client = await pool.connect();
  const other = note(pool, 'b');
  expect(await outcomes([note(pool, 'a', { timeout: 20 })])).toEqual(['TIMEOUT']);
  client.release();
  expect([await other, await notes()]).toEqual(['b', ['b']]);
});

test('transactions get their connections among a stream of calls, and share them with none', async () => {
  const pool = await warmPool(url, 1);
  let running = true;
  const callers = range(8).map(async () => {
    while (running) expect(await selectColumn(pool, 'TABLE log')).toEqual([]);
  });
  for (const n of range(5)) {
    const tx = await begin(pool);
    await put(tx, n);
    await tx.rollback();
  }
  running = false;
  await Promise.all(callers);
});

test('connections are still renewed under a stream of calls', async () => {
  const pool = await warmPool(url, 1);
  const first = await pidOf(pool);
  const callers = range(8).map(async () => {
    while ((await pidOf(pool)) === first);
  });
  await pool.reset();
  await Promise.all(callers);
  expect(pool.stats().opened).toBe(2);
});

test('every waiting call hears that no connection can be had', async () => {
  const proxy = await proxyTo(url);
  proxy.onLine = (line) => line.cut();
  const pool = managedPool({ connectionString: proxy.url, max: 2 }, { multiplex: true, retries: 0 });
  const errors = await Promise.all(range(10).map(() => failureOf(echo(pool, ''))));
  expect(errors.map(isConnectionError)).toEqual(range(10).map(() => true));
  proxy.onLine = undefined;
  expect(await echo(pool, 'a')).toBe('a');
});

test('a connection that is lost at any place gives no wrong answer and no wrong claim', async () => {
  const proxy = await proxyTo(url);
  const calls = (pool, run) => [echo(pool, 'x'), put(pool, run), note(pool, `a${run}`), note(pool, `b${run}`)];
  const seen = new Set();
  for (let run = 0; run < 24; run++) {
    const pool = await warmPool(proxy.url, 1);
    const pid = await pidOf(pool);
    const line = proxy.lines.at(-1);
    const held = line.holdAt({ flight: run % 2, offset: 14 * run });
    const all = whileTaken(pool, () => Promise.allSettled(calls(pool, run)));
    await Promise.race([held, all]);
    line.cut({ reset: run % 4 > 1 });
    const results = await all;
    await eventually(async () =>
      expect(await selectColumn(admin, 'SELECT pid FROM pg_stat_activity WHERE pid = $1', [pid])).toEqual([]),
    );
    const isStored = [
      undefined,
      (await stored()).includes(run),
      ...(await notes().then((all) => [`a${run}`, `b${run}`].map((body) => all.includes(body)))),
    ];
    for (const [at, { status, value, reason }] of results.entries()) {
      seen.add(reason?.code ?? status);
      if (status === 'fulfilled')
        expect([value, isStored[at] ?? true]).toEqual([['x', 1, `a${run}`, `b${run}`][at], true]);
      else expect(isConnectionError(reason)).toBe(true);
      if (at > 1 && reason && isStored[at]) expect(reason.code).toBe('COMMIT_UNKNOWN');
    }
    await pool.end();
  }
  expect([...seen]).toEqual(expect.arrayContaining(['fulfilled', 'COMMIT_UNKNOWN', 'CONNECTION_LOST']));
});

test('under any mix of calls, errors and timeouts, what each call says is what is stored', async () => {
  const pools = [await warmPool(url, 1), await warmPool(url, 3, { prepare: true })];
  const step = fc.record({
    kind: fc.constantFrom('exec', 'insert', 'transact', 'failing', 'read'),
    timeout: fc.constantFrom(0, 0, 0, 2, 10, 600_000),
    pause: fc.constantFrom(0, 0, 0, 0.004),
  });
  const SQL = 'INSERT INTO notes (body) SELECT $1 FROM pg_sleep($2) RETURNING body';
  const call = (pool, body, { kind, timeout, pause }) => {
    if (kind === 'insert') return note(pool, body, { timeout });
    if (kind === 'read') return echo(pool, body, { timeout });
    if (kind === 'transact') return transact(pool, (tx) => selectValue(tx, SQL, [body, pause]), { timeout });
    return selectValue(pool, kind === 'exec' ? SQL : `${SQL} || 1 / (id - id)`, [body, pause], { timeout });
  };
  await fc.assert(
    fc.asyncProperty(fc.nat(1), fc.array(step, { minLength: 5, maxLength: 30 }), async (at, steps) => {
      await admin.query('DELETE FROM notes');
      const all = await outcomes(steps.map((each, index) => call(pools[at], `n${index}`, each)));
      for (const [index, { kind, timeout }] of steps.entries()) {
        const allowed = [kind === 'failing' ? '22012' : `n${index}`, ...(timeout && timeout < 100 ? ['TIMEOUT'] : [])];
        expect(allowed).toContain(all[index]);
      }
      const written = all.filter((outcome, index) => outcome === `n${index}` && steps[index].kind !== 'read');
      expect((await notes()).sort()).toEqual(written.sort());
    }),
    { numRuns: 25 },
  );
});

test('behind a pooler each call has a connection of its own', async (context) => {
  needsPgBouncer(context);
  const pool = await warmPool(viaPgBouncer(url), 1);
  const before = pool.stats().acquired;
  expect(await Promise.all(range(20).map((n) => put(pool, n)))).toEqual(range(20).map(() => 1));
  expect(pool.stats().acquired - before).toBe(20);
});

test('a signal cancels each of many statements that wait for a lock, and none is stored later', async () => {
  const pool = await warmPool(url, 1);
  const pid = await pidOf(pool);
  const blocker = await begin(admin);
  await exec(blocker, 'LOCK log');
  const controller = new AbortController();
  const { signal } = controller;
  const all = whileTaken(pool, () =>
    outcomes(range(40).map((n) => exec(pool, 'INSERT INTO log VALUES ($1)', [n], { signal }))),
  );
  await untilWaiting('relation');
  controller.abort();
  expect(await all).toEqual(range(40).map(() => 'ABORTED'));
  await blocker.commit();
  await transact(admin, (tx) => exec(tx, 'LOCK log'));
  expect([await stored(), await pidOf(pool)]).toEqual([[], pid]);
});

test('an onConnect that fails once fails one call', async () => {
  let connections = 0;
  const onConnect = () => ++connections === 3 && Promise.reject(Object.assign(new Error('No.'), { code: 'HOOK' }));
  const pool = await warmPool(url, 2, { onConnect });
  const clients = [await pool.connect(), await pool.connect()];
  const ending = exec(pool, 'SELECT pg_terminate_backend(pg_backend_pid())', [], { timeout: 600_000 });
  const all = outcomes([ending, ...range(10).map(() => echo(pool, 'a'))]);
  clients[0].release();
  expect(await all.finally(() => clients[1].release())).toEqual(['57P01', 'HOOK', ...range(9).map(() => 'a')]);
});

test('calls take a connection that comes free while another is slow to open', async () => {
  const [opening, opened] = [gate(), gate()];
  let connections = 0;
  const onConnect = () => ++connections === 3 && (opening.open() ?? opened);
  const pool = await warmPool(url, 2, { onConnect });
  const clients = [await pool.connect(), await pool.connect()];
  let answered = 0;
  const all = Promise.all(range(10).map(() => echo(pool, 'a').then(() => answered++)));
  clients[0].release(true);
  await opening;
  clients[1].release();
  await eventually(() => expect(answered).toBeGreaterThanOrEqual(9)).finally(opened.open);
  await all;
});

test('no call waits on a pool that has ended', async () => {
  const pool = managedPool({ connectionString: url, max: 1, connectionTimeoutMillis: 0 }, { multiplex: true });
  const client = await pool.connect();
  const codes = [];
  const call = () => failureOf(echo(pool, 'a')).then(({ code }) => codes.push(code));
  range(3).forEach(call);
  const ended = pool.end();
  client.release();
  await ended;
  await eventually(() => expect(codes).toHaveLength(3));
  await call();
  expect(codes).toEqual(range(4).map(() => 'CONNECTION_FAILED'));
});

test("connectionTimeoutMillis limits each call's wait, also in a queue that moves", async () => {
  const pool = managedPool({ connectionString: url, max: 1, connectionTimeoutMillis: 1000 }, { multiplex: true });
  // With a signal each they share nothing, and would take five times the limit.
  const all = await outcomes(range(100).map(() => sleep(pool, 0.05, { signal: new AbortController().signal })));
  expect(all.at(-1)).toBe('CONNECTION_FAILED');
});

test('each of very many calls gets its own answer', async () => {
  const pool = await warmPool(url, 2, { prepare: true });
  const words = range(12_000).map((n) => (n % 1000 ? `${n}` : `${n}`.repeat(500_000)));
  const all = await Promise.all(words.map((word) => echo(pool, word)));
  expect(all.findIndex((answer, at) => answer !== words[at])).toBe(-1);
});

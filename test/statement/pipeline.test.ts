import { exec, selectColumn, selectValue, transact } from 'pgstruct';
import { beforeEach, describe, expect, test } from 'vitest';
import { ABORTED, bareClient, failureOf, put, TIMEOUT, useLog } from '../support/harness.js';

const { pool, url, stored, untilWaiting, endBackend } = useLog();
const outcomes = async (calls) => (await Promise.allSettled(calls)).map(({ value, reason }) => reason?.code ?? value);
const sleep = (db, seconds, options?) => selectValue(db, 'SELECT 0 FROM pg_sleep($1)', [seconds], options);
const note = (db, body) => exec(db, 'INSERT INTO notes (body) VALUES ($1)', [body]);
const notes = (db) => selectColumn(db, 'SELECT body FROM notes ORDER BY id');

beforeEach(() => pool.query('DROP TABLE IF EXISTS notes; CREATE TABLE notes (id serial, body text)'));

async function warmClient(config?) {
  const client = await bareClient(url, config);
  for (const call of [put(client, 0), sleep(client, 0), note(client, ''), notes(client)]) await call;
  await pool.query('DELETE FROM log; DELETE FROM notes');
  return client;
}

test('outside a transaction each commits or fails alone', async () => {
  const client = await warmClient();
  const calls = [1, 2, 1, 'x', 1.5, 3].map((n) => put(client, n));
  expect(await outcomes(calls)).toEqual([1, 1, '23505', '22P02', 'INVALID_VALUE', 1]);
  expect([await stored(), client.getTransactionStatus()]).toEqual([[1, 2, 3], 'I']);
});

test('also where it is the commit that fails', async () => {
  const client = await warmClient();
  await pool.query('ALTER TABLE notes ADD UNIQUE (body) DEFERRABLE INITIALLY DEFERRED');
  expect(await outcomes(['a', 'a', 'b'].map((body) => note(client, body)))).toEqual([1, '23505', 1]);
  expect(await notes(pool)).toEqual(['a', 'b']);
});

test('in a transaction the first error is the one that is heard', async () => {
  const client = await warmClient();
  let all: Promise<unknown>;
  const error = await failureOf(
    transact(client, (tx) => {
      const calls = [1, 1, 2].map((n) => put(tx, n));
      all = outcomes(calls);
      return Promise.all(calls);
    }),
  );
  expect([error.code, await all, await stored()]).toEqual(['23505', [1, '23505', '25P02'], []]);
});

describe.each([
  ['outside a transaction', (client, work) => work(client)],
  ['inside one', transact],
])('%s', (_, within) => {
  test('a call that has to be described again keeps its place', async () => {
    const client = await warmClient();
    await pool.query('ALTER TABLE notes ALTER body TYPE jsonb USING NULL');
    const work = (db) => Promise.all([notes(db), put(db, 1), note(db, '42'), notes(db), note(db, 'b'), notes(db)]);
    expect(await within(client, work)).toEqual([[], 1, 1, ['42'], 1, ['42', 'b']]);
    expect(await stored()).toEqual([1]);
  });

  test('a call does not wait for a later one', async () => {
    const client = await warmClient();
    await within(client, async (db) => {
      const [quick, slow] = [put(db, 1), failureOf(sleep(db, 300))];
      await quick;
      await exec(pool, 'SELECT pg_cancel_backend($1)', [await untilWaiting('PgSleep')]);
      expect(await slow).toMatchObject({ code: '57014' });
    }).catch(({ code }) => expect(code).toBe('TRANSACTION_ABORTED'));
  });
});

test('a signal stops all that have it, and no other', async () => {
  const client = await warmClient();
  const controller = new AbortController();
  const { signal } = controller;
  const insert = (n) => exec(client, 'INSERT INTO log VALUES ($1)', [n], { signal });
  const all = outcomes([insert(1), sleep(client, 300, { signal }), insert(2), put(client, 3)]);
  await untilWaiting('PgSleep');
  controller.abort();
  expect([await all, await stored()]).toEqual([
    [1, ABORTED.code, ABORTED.code, 1],
    [1, 3],
  ]);
});

test("a call's own timeout counts while it waits, and does not touch the calls ahead", async () => {
  const client = await warmClient();
  expect(await outcomes([sleep(client, 0.3), sleep(client, 0, { timeout: 20 }), put(client, 1)])).toEqual([
    0,
    TIMEOUT.code,
    1,
  ]);
});

test("pg's query_timeout counts for each call", async () => {
  const client = await warmClient({ query_timeout: 1500 });
  expect(await outcomes([1, 2, 3, 4].map(() => sleep(client, 0.4)))).toEqual([0, 0, 0, 0]);
});

test('a lost connection fails those that had no answer', async () => {
  const client = await warmClient();
  const all = outcomes([put(client, 1), sleep(client, 300), put(client, 2)]);
  await endBackend(await untilWaiting('PgSleep'));
  expect([await all, await stored()]).toEqual([[1, '57P01', 'CONNECTION_LOST'], [1]]);
});

test("the client's own query keeps its place, and never meets a transaction of ours", async () => {
  const client = await warmClient();
  await Promise.all([note(client, 'a'), client.query(`INSERT INTO notes (body) VALUES ('b')`), note(client, 'c')]);
  expect(await notes(pool)).toEqual(['a', 'b', 'c']);
  const [first, ...rest] = [put(client, 1), sleep(client, 0.05), put(client, 1), put(client, 2)];
  const theirs = first.then(() => client.query('INSERT INTO log VALUES (3)')).then(({ rowCount }) => rowCount);
  expect([await outcomes([...rest, theirs]), await stored()]).toEqual([
    [0, '23505', 1, 1],
    [1, 2, 3],
  ]);
});

describe('calls whose rows have changed their type', () => {
  const add = (db, options?) => selectValue(db, `INSERT INTO notes (body) VALUES ('::1') RETURNING body`, [], options);

  async function alteredClient() {
    const client = await warmClient();
    await add(client);
    await pool.query('DELETE FROM notes; ALTER TABLE notes ALTER body TYPE inet USING NULL');
    return client;
  }

  test('give their results although a later one is aborted', async () => {
    const client = await alteredClient();
    const controller = new AbortController();
    const options = { signal: controller.signal };
    const all = outcomes([add(client, options), add(client, options), sleep(client, 300, options)]);
    await untilWaiting('PgSleep');
    controller.abort();
    expect(await all).toEqual(['::1', '::1', ABORTED.code]);
  });

  test('do not hide the error with which a later one fails the transaction', async () => {
    const outcome = transact(await alteredClient(), (tx) => Promise.all([add(tx), put(tx, 1), put(tx, 1)]));
    await expect(outcome).rejects.toMatchObject({ code: '23505' });
  });
});

test('none is sent behind a change of the encoding', async () => {
  const client = await warmClient();
  const calls = [exec(client, `SELECT set_config('client_encoding', 'LATIN1', false)`), note(client, 'é')];
  expect([await outcomes(calls), await notes(pool)]).toEqual([[1, 'UNSUPPORTED_SETTING'], []]);
});

test('thousands of calls', async () => {
  const client = await warmClient();
  const bodies = Array.from({ length: 2000 }, (_, n) => `${n}`.repeat(50));
  await transact(client, (tx) => Promise.all(bodies.map((body) => note(tx, body))));
  expect(await notes(client)).toEqual(bodies);
});

import { expect, test } from 'vitest';
import { begin, exec, selectValue, streamRecords, transact } from '../../src/index.js';
import { failureOf, gate, managedPool, poolOfOne, put, TIMEOUT, useLog } from '../support/harness.js';

const { pool, url } = useLog();
const LOCK = 'SELECT n FROM log FOR UPDATE';

/** The ways to lock the row, and to run `work` before the lock is released. */
const HOLDERS = {
  transact: (db, work) => transact(db, (tx) => exec(tx, LOCK).then(work)),
  async begin(db, work) {
    await using tx = await begin(db);
    await exec(tx, LOCK).then(work);
  },
  async 'BEGIN by hand'(db, work) {
    const client = await db.connect();
    await client.query(`BEGIN; ${LOCK}`);
    await work().finally(() => client.query('COMMIT').then(() => client.release()));
  },
  async stream(db, work) {
    for await (const _ of streamRecords(db, LOCK, [], { batchSize: 1 })) await work();
  },
};

test.each(Object.entries(HOLDERS))('a read made in %s is not sent behind a wait for its lock', async (_, hold) => {
  await put(pool, 1);
  const db = managedPool({ connectionString: url, max: 3, options: '-c lock_timeout=5s' }, { multiplex: true });
  const update = () => exec(db, 'UPDATE log SET n = n WHERE n = $1', [1]);
  const read = () => selectValue(db, 'SELECT $1::int', [2]);
  for (const call of [update, read]) await Promise.all([call(), call(), call()]);

  const busy = [await db.connect(), await db.connect()];
  const [locked, queued] = [gate(), gate()];
  const holding = hold(db, async () => {
    locked.open();
    await queued;
    const reading = Promise.all([read(), read(), read(), read()]);
    for (const client of busy) client.release();
    expect(await reading).toEqual([2, 2, 2, 2]);
  });
  await locked;
  const updating = update();
  queued.open();
  expect(await Promise.all([updating, holding])).toEqual([1, undefined]);
});

test.each([
  ["pg's pool", () => poolOfOne(url)],
  ["createPool's", () => managedPool({ connectionString: url, max: 1 })],
])('calls that time out leave the queue of %s', async (_, open) => {
  const db = open();
  const client = await db.connect();
  const patient = selectValue(db, 'SELECT 1');
  const calls = Array.from({ length: 50 }, () => failureOf(selectValue(db, 'SELECT 1', [], { timeout: 5 })));
  expect(await Promise.all(calls)).toMatchObject(calls.map(() => TIMEOUT));
  expect([db.waitingCount, db.stats?.().failures ?? 0]).toEqual([1, 0]);
  client.release();
  expect(await patient).toBe(1);
});

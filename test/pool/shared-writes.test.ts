import { beforeAll, expect, test } from 'vitest';
import { exec, selectColumn, sql, transact, update, upsert } from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { gate, managedPool } from '../support/harness.js';

const { pool, url } = useDatabase();

beforeAll(async () => {
  await exec(pool, 'CREATE TABLE items (id int PRIMARY KEY, n int CHECK (n >= 0))');
  await exec(pool, 'INSERT INTO items SELECT generate_series(1, 9), 0');
});

test.each(Object.entries({ update, upsert }))(
  '%s in transact is not sent behind a wait for its lock',
  async (_, call) => {
    const db = managedPool({ connectionString: url, max: 3, options: '-c lock_timeout=5s' }, { multiplex: true });
    const write = (id) => call('items', db, { id, n: 1 });
    for (let round = 0; round < 2; round++) await Promise.all([2, 3, 4].map(write));

    const busy = [await db.connect(), await db.connect()];
    const [locked, queued] = [gate(), gate()];
    const holding = transact(db, async (tx) => {
      await exec(tx, 'SELECT FROM items WHERE id = 1 FOR UPDATE');
      locked.open();
      await queued;
      const writing = Promise.all([2, 3, 4, 5].map(write));
      for (const client of busy) client.release();
      return (await writing).length;
    });
    await locked;
    const blocked = write(1);
    queued.open();
    expect(await Promise.all([blocked, holding])).toEqual([{ id: 1, n: 1 }, 4]);
  },
);

test('updates that share a connection each get their own answer', async () => {
  const db = managedPool({ connectionString: url, max: 1 }, { multiplex: true });
  const patch = (id, n, before) =>
    update('items', db, { id, n }, { updateWhere: sql`stored.n = ${before}` }).then(
      () => 'updated',
      (error) => error.reason ?? error.code,
    );
  await patch(6, 0, 0);
  const answers = await Promise.all([patch(6, 1, 0), patch(7, -1, 0), patch(8, 1, 5), patch(99, 1, 0), patch(9, 2, 0)]);
  expect(answers).toEqual(['updated', '23514', 'condition', 'missing', 'updated']);
  expect(await selectColumn(pool, 'SELECT n FROM items WHERE id >= 6 ORDER BY id')).toEqual([1, 0, 0, 2]);
});

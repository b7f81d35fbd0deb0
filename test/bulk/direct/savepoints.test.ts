import { begin, bulkInsert, exec, insert, NoRowsError, selectValue, transact, update } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { managedPool } from '../../support/harness.js';
import { contents, counts, createTable, failure, range, untilBlocked, valuesOf, withClient } from '../routes.js';
import { stopClock, watch, watchedClient } from './watch.js';

const { pool, url } = useDatabase();

/** A pool of one connection that has written to the table, and `watch` for that connection. */
async function warmPool(table, options) {
  const db = managedPool({ connectionString: url, max: 1 }, { checkAfter: 600_000, ...options });
  await insert(table, db, { id: 0 });
  const client = await db.connect();
  client.release();
  return { db, during: watch(client) };
}

test('a timeout costs a transaction no round trips, and its savepoints have the same few names', async () => {
  stopClock();
  const t = await createTable(pool, 'id int PRIMARY KEY');
  const { db, during } = await warmPool(t, { timeout: 60_000 });
  const three = (from) =>
    transact(db, async (tx) => {
      for (const id of [from, from + 1, from + 2]) await insert(t, tx, { id });
    });
  const [first, second] = [await during(() => three(1)), await during(() => three(4))];
  expect([first.trips, second.sent]).toEqual([5, first.sent]);

  const nested = (id) =>
    transact(db, async (tx) => {
      await tx.savepoint();
      await failure(insert(t, tx, { id: 0 }));
      await transact(tx, (inner) => insert(t, inner, { id }));
    });
  expect((await during(() => nested(7))).sent).toEqual((await during(() => nested(8))).sent);
  expect(await contents(pool, t)).toHaveLength(9);
});

test('a write that times out leaves the transaction usable', async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, v int', '; INSERT INTO $t VALUES (1, 0), (2, 0)');
  await withClient(url, async (other) => {
    await other.query(`BEGIN; UPDATE ${t} SET v = 9 WHERE id = 1`);
    await transact(pool, async (tx) => {
      await update(t, tx, { id: 2, v: 1 });
      for (let timeout = 1; timeout <= 12; timeout++)
        expect(await failure(update(t, tx, { id: 1, v: 1 }, { timeout }))).toMatchObject({ code: 'TIMEOUT' });
      const controller = new AbortController();
      const waiting = failure(update(t, tx, { id: 1, v: 1 }, { signal: controller.signal }));
      await untilBlocked(pool);
      controller.abort();
      expect(await waiting).toMatchObject({ code: 'ABORTED' });
    });
  });
  expect(await contents(pool, t)).toEqual([
    [1, 0],
    [2, 1],
  ]);
});

test.each([
  ['the transaction', {}, { savepoints: false }, 1],
  ['the pool', { savepoints: false }, {}, 1],
  ['neither', {}, {}, 70],
  ['the pool alone', { savepoints: false }, { savepoints: true }, 70],
])('with savepoints off on %s, 70 inserts use so many transaction ids', async (_, poolOptions, options, ids) => {
  const t = await createTable(pool, 'id int PRIMARY KEY');
  const { db, during } = await warmPool(t, poolOptions);
  const { sent } = await during(() =>
    transact(
      db,
      async (tx) => {
        for (const id of range(70, (at) => at + 1)) await insert(t, tx, { id });
      },
      options,
    ),
  );
  expect(sent.some((text) => text.startsWith('SAVEPOINT'))).toBe(ids > 1);
  expect(await valuesOf(pool, `SELECT count(DISTINCT xmin::text)::int FROM ${t} WHERE id > 0`)).toEqual([[ids]]);
});

test('without savepoints, a locked row is updated by the transaction that locked it', async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, v int', '; INSERT INTO $t VALUES (1, 0)');
  await using tx = await begin(pool, { savepoints: false });
  await exec(tx, `SELECT FROM ${t} FOR UPDATE`);
  await update(t, tx, { id: 1, v: 1 });
  // A subtransaction would have made a MultiXact of the two.
  const [[xmax]] = await valuesOf(pool, `SELECT xmax::text FROM ${t}`);
  expect(xmax).toBe(await selectValue(tx, 'SELECT pg_current_xact_id()::xid::text'));
});

test.each([
  ['the server refuses', { id: 1, n: 1 }, { code: '23505', field: 'id', rowIndex: 0 }],
  ['cannot be read back', { id: 2, n: 2n ** 60n }, { code: 'UNSAFE_INTEGER' }],
])('without savepoints, a row that %s aborts the transaction', async (_, row, error) => {
  const t = await createTable(pool, 'id int PRIMARY KEY, n int8');
  const aborted = transact(
    pool,
    async (tx) => {
      await insert(t, tx, { id: 1, n: 1 });
      expect(await failure(insert(t, tx, row))).toMatchObject(error);
    },
    { savepoints: false },
  );
  expect(await failure(aborted)).toMatchObject({ code: 'TRANSACTION_ABORTED' });
  expect(await contents(pool, t)).toEqual([]);
});

test('without savepoints, the transaction goes on after a missing row, a nested failure, a reject and a new column', async () => {
  stopClock();
  const t = await createTable(pool, 'id int PRIMARY KEY, v int');
  const { db } = await watchedClient(url);
  await transact(db, (tx) => insert(t, tx, { id: 1 }), { savepoints: false });
  await pool.query(`ALTER TABLE ${t} ADD w int`);
  await transact(
    db,
    async (tx) => {
      await insert(t, tx, { id: 2 });
      expect(await failure(update(t, tx, { id: 9, v: 1 }))).toBeInstanceOf(NoRowsError);
      expect(await failure(insert(t, tx, { id: 4.5 }))).toMatchObject({ name: 'WriteError' });
      expect(await failure(transact(tx, (inner) => insert(t, inner, { id: 1 })))).toMatchObject({ code: '23505' });
      expect(await bulkInsert(t, tx, [{ id: 1 }, { id: 3 }], { onReject() {} })).toEqual({ ...counts(1), rejected: 1 });
      await insert(t, tx, { id: 4, w: 4 });
    },
    { savepoints: false },
  );
  expect((await contents(pool, t)).map(([id]) => id)).toEqual([1, 2, 3, 4]);
});

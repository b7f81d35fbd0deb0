// Everyday writes as a service makes them: many transactions, many callers, and tenants in turn.
import { insert, transact, update, upsert } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { managedPool } from '../../support/harness.js';
import { createTable, range, valuesOf } from '../routes.js';
import { stopClock, watch, watchedClient } from './watch.js';

const { pool, url } = useDatabase();

test('many transactions of ten inserts send the same five statements', async () => {
  stopClock();
  const t = await createTable(pool, 'id serial PRIMARY KEY, v int');
  const db = managedPool({ connectionString: url, max: 1 }, { timeout: 60_000 });
  await insert(t, db, { v: 0 });
  const client = await db.connect();
  const during = watch(client);
  client.release();
  const { sent } = await during(async () => {
    for (let done = 0; done < 30; done++)
      await transact(db, async (tx) => {
        for (let v = 0; v < 10; v++) await insert(t, tx, { v });
      });
  });
  expect(new Set(sent).size).toBe(5);
  expect(await valuesOf(pool, `SELECT count(*)::int FROM ${t}`)).toEqual([[301]]);
});

test.each([true, false])(
  'tenants in turn keep their own types when prepared, with savepoints: %s',
  async (savepoints) => {
    const [numbers, texts] = [`numbers_${savepoints}`, `texts_${savepoints}`];
    await pool.query(`CREATE SCHEMA ${numbers}; CREATE TABLE ${numbers}.notes (v int);
    CREATE SCHEMA ${texts}; CREATE TABLE ${texts}.notes (v text)`);
    const { db, during } = await watchedClient(url);
    for (const tenant of range(3, () => [numbers, texts]).flat()) {
      const options = { settings: { search_path: tenant }, prepare: true, savepoints };
      const { outcome, errors } = await during(() => transact(db, (tx) => insert('notes', tx, { v: '007' }), options));
      expect([outcome, errors]).toEqual([{ v: tenant === numbers ? 7 : '007' }, []]);
    }
  },
);

test('refused writes do not disturb those that share their connections', async () => {
  const t = await createTable(pool, 'id serial PRIMARY KEY, mail varchar(5) UNIQUE, hits int DEFAULT 1');
  const db = managedPool({ connectionString: url, max: 2 }, { multiplex: true, prepare: true, timeout: 60_000 });
  await insert(t, db, { mail: 'taken' });
  const round = (n) => [
    insert(t, db, { mail: `n${n}` }),
    insert(t, db, { mail: 'taken' }),
    upsert(t, db, { mail: 'count' }, { key: ['mail'], set: { hits: 'stored.hits + 1' } }),
    insert(t, db, { mail: 'too long' }),
    update(t, db, { id: -1, hits: 0 }),
  ];
  const settled = await Promise.allSettled(range(10, round).flat());
  expect(settled.map((each) => (each.status === 'fulfilled' ? each.value.mail : each.reason.code))).toEqual(
    range(10, (n) => [`n${n}`, '23505', 'count', '22001', 'NO_ROWS']).flat(),
  );
  expect(await valuesOf(pool, `SELECT count(*)::int, max(hits) FROM ${t}`)).toEqual([[12, 10]]);
});

// Writes that must be right at the first try, or stay on the direct route.
import { bulkUpsert, transact, update, upsert } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { connect } from '../../support/routes.js';
import { createTable, range, valuesOf } from '../routes.js';
import { stopClock, watchedClient } from './watch.js';

const { pool, url } = useDatabase();
const bare = (db, work, more = {}) => transact(db, work, { savepoints: false, ...more });

test('without savepoints, an upsert can decrement a counter that has a CHECK', async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, q int CHECK (q >= 0)', '; INSERT INTO $t VALUES (1, 5)');
  expect(await bare(pool, (tx) => upsert(t, tx, { id: 1, q: -1 }, { set: { q: 'stored.q + excluded.q' } }))).toEqual({
    id: 1,
    q: 4,
  });
});

test('without savepoints, an upsert may leave out a column whose default fails its CHECK', async () => {
  const t = await createTable(
    pool,
    'id int PRIMARY KEY, q int DEFAULT 0 CHECK (q > 0), n int',
    '; INSERT INTO $t VALUES (1, 5)',
  );
  expect(await bare(pool, (tx) => upsert(t, tx, { id: 1, n: 1 }))).toEqual({ id: 1, q: 5, n: 1 });
});

test('without savepoints, bulkUpsert takes one key in two spellings', async () => {
  const t = await createTable(pool, 'id uuid PRIMARY KEY, v int');
  const id = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
  expect(
    await bare(pool, (tx) =>
      bulkUpsert(t, tx, [
        { id, v: 1 },
        { id: id.toUpperCase(), v: 2 },
      ]),
    ),
  ).toMatchObject({ inserted: 1 });
});

test('without savepoints, a prepared write follows a change of type from elsewhere', async () => {
  stopClock();
  const t = await createTable(pool, 'id int PRIMARY KEY, v varchar(9), w int', '; INSERT INTO $t VALUES (1)');
  const { db } = await watchedClient(url);
  const write = () => bare(db, (tx) => update(t, tx, { id: 1, v: 'a' }), { prepare: true });
  for (let n = 0; n < 3; n++) await write();
  await (await connect(url)).query(`ALTER TABLE ${t} ALTER v TYPE varchar(50)`);
  expect(await write()).toMatchObject({ v: 'a' });
});

test('a prepared update locks one partition, also the sixth time', async () => {
  stopClock();
  const parts = range(100, (n) => `CREATE TABLE $t_${n} PARTITION OF $t FOR VALUES IN (${n})`).join(';');
  const t = await createTable(
    pool,
    'id int PRIMARY KEY, v int',
    ` PARTITION BY LIST (id); ${parts}; INSERT INTO $t VALUES (7)`,
  );
  const { db } = await watchedClient(url);
  const locks = [];
  for (let v = 0; v < 8; v++) {
    await db.query('BEGIN');
    await update(t, db, { id: 7, v }, { prepare: true });
    locks.push((await valuesOf(db, 'SELECT count(*)::int FROM pg_locks WHERE pid = pg_backend_pid()'))[0][0]);
    await db.query('COMMIT');
  }
  expect(Math.max(...locks)).toBeLessThan(100);
});

test.each(['clock_timestamp', 'statement_timestamp'])(
  'an upsert under an updated_at trigger with %s() is one statement',
  async (now) => {
    stopClock();
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, v int, at timestamptz',
      `;
    CREATE FUNCTION $t_touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.at := ${now}(); RETURN NEW; END';
    CREATE TRIGGER x BEFORE UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION $t_touch()`,
    );
    const { db, during } = await watchedClient(url);
    const write = () => upsert(t, db, { id: 1, v: 1 });
    await write();
    expect((await during(write)).sent.length).toBe(1);
  },
);

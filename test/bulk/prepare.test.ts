import { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert, copyUpsert, exec, sql, update, upsert } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { stopClock } from './direct/watch.js';
import { contents, counts, createTable, failure, range, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();
const options = { prepare: true };

/** How often each of the connection's prepared statements has run. */
const runs = async (db) =>
  (await valuesOf(db, 'SELECT (generic_plans + custom_plans)::int FROM pg_prepared_statements')).flat();

/** Runs `use` on a connection that has written often enough for the server to keep one plan for any values. */
const whenPrepared = (table, row, use) =>
  withClient(url, async (db) => {
    for (let call = 0; call < 8; call++) await bulkUpsert(table, db, [row], options);
    await use(db);
  });

const forOne = (write) => (table, db, rows, more) => write(table, db, rows[0], more);

test.each(
  Object.entries({ bulkUpsert, copyUpsert, bulkUpdate, bulkDelete, update: forOne(update), upsert: forOne(upsert) }),
)('%s keeps its statements only when asked to', async (_, write) => {
  stopClock();
  const t = await createTable(pool, 'id int PRIMARY KEY, v int', '; INSERT INTO $t SELECT generate_series(1, 9)');
  await withClient(url, async (db) => {
    for (const id of [1, 2, 3]) await write(t, db, [{ id, v: id }]);
    expect(await runs(db)).toEqual([]);
    for (const id of [4, 5, 6, 7]) await write(t, db, [{ id, v: id }], options);
    expect(new Set(await runs(db))).toEqual(new Set([4]));
  });
  const written = write === bulkDelete ? [] : range(7, (at) => [at + 1, at + 1]);
  expect(await contents(pool, t)).toEqual([...written, [8, null], [9, null]]);
});

test('the values of a fragment are parameters of one prepared statement', async () => {
  stopClock();
  const t = await createTable(pool, 'id int PRIMARY KEY, v int', '; INSERT INTO $t VALUES (1, 0)');
  await withClient(url, async (db) => {
    for (const n of [1, 2, 3, 4])
      await bulkUpdate(t, db, [{ id: 1 }], { ...options, set: { v: sql`stored.v + ${n}` } });
    expect(await runs(db)).toEqual([4]);
  });
  expect(await contents(pool, t)).toEqual([[1, 10]]);
});

test.each(['SELECT', 'BEGIN'])('statements that were let go unseen are made again, after %s', async (first) => {
  const t = await createTable(pool, 'id int PRIMARY KEY, v int');
  await whenPrepared(t, { id: 1, v: 0 }, async (db) => {
    await db.query(`${first}; DO $$ BEGIN EXECUTE 'DEALLOCATE ALL'; END $$`);
    for (const v of [1, 2, 3]) expect(await bulkUpsert(t, db, [{ id: 1, v }], options)).toEqual(counts(0, 1));
    expect(await contents(db, t)).toEqual([[1, 3]]);
    expect(await runs(db)).not.toEqual([]);
  });
});

test('a write that fails as it is being prepared is traced to its row, and the next succeeds', async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, v int');
  await withClient(url, async (db) => {
    await bulkInsert(t, db, [{ id: 1, v: 1 }]);
    const rows = (id) => [
      { id: 2, v: 2 },
      { id, v: 3 },
    ];
    expect(await failure(bulkInsert(t, db, rows(1), options))).toMatchObject({ code: '23505', rowIndex: 1 });
    expect(await bulkInsert(t, db, rows(3), options)).toEqual(counts(2));
    expect(await runs(db)).toEqual([1]);
  });
});

test('a new table that hides the old one on the search path gets the rows within a second', async () => {
  const pass = stopClock();
  const t = await createTable(pool, 'id int PRIMARY KEY, v int', '; CREATE SCHEMA $t');
  await withClient(url, async (db) => {
    await db.query(`SET search_path = ${t}, public`);
    for (let call = 0; call < 8; call++) await bulkUpsert(t, db, [{ id: 1, v: 0 }], options);
    await pool.query(`CREATE TABLE ${t}.${t} (LIKE ${t} INCLUDING ALL)`);
    pass(1);
    expect(await bulkUpsert(t, db, [{ id: 1, v: 1 }], options)).toEqual(counts(1));
  });
  expect([await contents(pool, t), await contents(pool, `${t}.${t}`)]).toEqual([[[1, 0]], [[1, 1]]]);
});

test('a type that is made anew under its name is not taken for the old one', async () => {
  const mood = (t) => `CREATE TYPE ${t}_mood AS ENUM ('ok'); ALTER TABLE ${t} ADD v ${t}_mood`;
  const t = await createTable(pool, 'id int PRIMARY KEY', `; ${mood('$t')}`);
  await whenPrepared(t, { id: 1, v: 'ok' }, async (db) => {
    await pool.query(`DROP TYPE ${t}_mood CASCADE; ${mood(t)}`);
    // Rows of another shape are the first to meet the change.
    for (let call = 0; call < 3; call++) await bulkUpsert(t, db, [{ id: 1 }], options);
    expect(await bulkUpsert(t, db, [{ id: 1, v: 'ok' }], options)).toEqual(counts(0, 1));
  });
  expect(await contents(pool, t)).toEqual([[1, 'ok']]);
});

test.each([
  ['set', () => ({ set: { v: `'2020-01-01'` } })],
  ['updateWhere', () => ({ set: { v: 'stored.w' }, updateWhere: `stored.w >= '2020-01-01'` })],
  ['keyWhere', () => ({ set: { v: 'stored.w' }, key: ['id'], keyWhere: `w >= '2020-01-01'` })],
])('a constant in %s is read anew by each call', async (_, more) => {
  stopClock();
  const t = await createTable(pool, 'id int PRIMARY KEY, v timestamptz, w timestamptz');
  const midnightInTokyo = new Date('2019-12-31T15:00:00Z');
  await bulkInsert(t, pool, [{ id: 1, w: midnightInTokyo }]);
  await withClient(url, async (db) => {
    for (const zone of ['UTC', 'UTC', 'UTC', 'Asia/Tokyo']) {
      await db.query(`SET TimeZone = '${zone}'`);
      await bulkUpdate(t, db, [{ id: 1 }], { ...options, ...more() });
    }
  });
  expect(await contents(pool, t)).toEqual([[1, midnightInTokyo, midnightInTokyo]]);
});

test('a subquery in an option reads the table that has just hidden another', async () => {
  stopClock();
  const t = await createTable(pool, 'id int PRIMARY KEY, v int', '; INSERT INTO $t VALUES (1, 0)');
  const rates = await createTable(pool, 'rate int', '; INSERT INTO $t VALUES (1)');
  const write = (db) => update(t, db, { id: 1 }, { ...options, set: { v: `(SELECT rate FROM ${rates})` } });
  await withClient(url, async (db) => {
    await db.query('CREATE TEMP TABLE other ()');
    for (let call = 0; call < 3; call++) await write(db);
    await db.query(`CREATE TEMP TABLE ${rates} AS SELECT 2 AS rate`);
    expect(await write(db)).toEqual({ id: 1, v: 2 });
  });
});

test.each(Object.entries({ bulkUpdate, bulkDelete }))(
  '%s does not go on reading a table whole that has grown',
  async (_, write) => {
    const pass = stopClock();
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, v int',
      ' WITH (autovacuum_enabled = false); INSERT INTO $t VALUES (1), (2); ANALYZE $t',
    );
    const rows = range(2, (at) => ({ id: at + 1, v: 1 }));
    const stats = `SELECT seq_tup_read::int FROM pg_stat_xact_user_tables WHERE relname = '${t}'`;
    await withClient(url, async (db) => {
      for (let call = 0; call < 8; call++) await write(t, db, rows, options);
      await pool.query(`INSERT INTO ${t} SELECT generate_series(3, 20000)`);
      pass(2);
      await db.query('BEGIN');
      const before = await valuesOf(db, stats);
      await write(t, db, rows, options);
      expect(await valuesOf(db, stats)).toEqual(before);
    });
  },
);

test('statements that make room are closed, also by a write that fails', async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, v int');
  await withClient(url, async (db) => {
    await bulkInsert(t, db, [{ id: 1 }]);
    const fill = async () => {
      for (let n = 0; n < 100; n++) await exec(db, `SELECT $1::int + ${n}`, [1], options);
    };
    await fill();
    const twice = [1, 1].map((id) => ({ id, v: 0 }));
    await failure(bulkUpdate(t, db, twice, { ...options, duplicates: 'error' }));
    await fill();
    expect(await runs(db)).toHaveLength(100);
  });
});

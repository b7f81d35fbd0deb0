// What a write costs: in round trips, counted on the wire, and in rows read, counted by the server.
import { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert, Column, copyInsert, copyUpsert, insert } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { bareClient, proxyTo } from '../../support/harness.js';
import { stopClock } from '../direct/watch.js';
import { asIfLong, contents, counts, createTable, range, routes, valuesOf, withClient } from '../routes.js';

const { pool, url } = useDatabase();

async function* streamOf(rows) {
  yield* rows;
}

describe.each(['', 'BEGIN'])('round trips of a warm call, after "%s"', (opening) => {
  /** Calls twice on one connection, and counts the second call. */
  async function tripsOf(call) {
    stopClock();
    const proxy = await proxyTo(url);
    const db = await bareClient(proxy.url);
    await db.query(opening);
    await call(db, 0);
    proxy.lines[0].mark();
    await call(db, 1);
    const trips = proxy.lines[0].flights.length / 2;
    await db.query('COMMIT');
    return trips;
  }

  test.each([
    [
      'many types',
      'id int8 GENERATED ALWAYS AS IDENTITY, v int, at timestamptz DEFAULT now(), f float8, doc jsonb',
      '',
    ],
    ['a row value', 'v int, place pg_namespace', ''],
    ['partitions', 'v int', ' PARTITION BY LIST (v); CREATE TABLE $t_all PARTITION OF $t DEFAULT'],
    [
      'a trigger',
      'v int',
      '; CREATE TRIGGER x BEFORE UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()',
    ],
  ])('insert into a table with %s takes one', async (_, columns, more) => {
    const t = await createTable(pool, columns, more);
    expect(await tripsOf((db, v) => insert(t, db, { v }))).toBe(1);
  });

  test('insert takes two where a scanner could fail', async () => {
    class Item {
      @Column({ scanner: { scan: Number, format: String } }) v;
    }
    const table = await createTable(pool, 'v int');
    expect(await tripsOf((db, v) => insert(Item, db, { v }, { table }))).toBe(2);
  });

  test.each(Object.entries({ bulkInsert, bulkUpsert, bulkUpdate, bulkDelete, copyInsert, copyUpsert }))(
    '%s of 2,000 rows takes two at most, also with returning',
    async (name, write) => {
      const t = await createTable(pool, 'id serial, k int PRIMARY KEY, v text, f float8');
      const isInsert = name.endsWith('Insert');
      const rows = (from) =>
        range(2000, (n) => ({ k: from + (isInsert ? n : n % 1999), v: 'x'.repeat(300), f: n % 2 || undefined }));
      expect(await tripsOf((db, run) => write(t, db, rows(run * 2000)))).toBe(name.startsWith('copy') ? 2 : 1);
      expect(await tripsOf((db, run) => write(t, db, rows(4000 + run * 2000), { returning: true }))).toBe(2);
    },
  );

  test('a short generator takes as many as an array', async () => {
    const t = await createTable(pool, 'k int PRIMARY KEY, doc jsonb, at timestamptz');
    function* rows() {
      for (let k = 0; k < 2000; k++) yield { k, doc: { tags: [k] }, at: new Date() };
    }
    expect(await tripsOf((db) => bulkUpsert(t, db, rows()))).toBe(1);
    expect(await tripsOf((db) => bulkUpsert(t, db, rows(), { returning: true }))).toBe(2);
  });

  test('rows that go one by one take no more', async () => {
    const t = await createTable(
      pool,
      'k int PRIMARY KEY, v int',
      `; CREATE FUNCTION $t_look() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM 1; RETURN NULL; END';
      CREATE TRIGGER x AFTER INSERT OR UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION $t_look()`,
    );
    const rows = (count, from = 0) => range(count, (n) => ({ k: from + n, v: n }));
    expect(await tripsOf((db, run) => bulkInsert(t, db, rows(100, run * 100)))).toBe(1);
    expect(await tripsOf((db, run) => bulkUpsert(t, db, rows(2000, run * 1000), { returning: true }))).toBe(2);
    expect(await tripsOf((db) => copyUpsert(t, db, streamOf(rows(2500))))).toBe(5);
  });

  test('copyUpsert of a stream takes five, and three if it is short', async () => {
    const t = await createTable(pool, 'k int PRIMARY KEY, v int');
    const rows = (count) => streamOf(range(count, (n) => ({ k: n % 2400, v: n })));
    expect(await tripsOf((db) => copyUpsert(t, db, rows(2500), { returning: true }))).toBe(5);
    if (!opening) expect(await tripsOf((db) => copyUpsert(t, db, rows(2500), { timeout: 60_000 }))).toBe(5);
    expect(await tripsOf((db) => copyUpsert(t, db, rows(10)))).toBe(3);
  });
});

test.each([
  ['int8', '9007199254740992', 'UNSAFE_INTEGER'],
  ['int8[]', `'{1, NULL, -9007199254740992}'`, 'UNSAFE_INTEGER'],
  ['timestamp', `'275760-09-13 00:00:00.001'`, 'OUT_OF_RANGE'],
  ['timestamptz[]', `'{infinity, 290000-01-01}'`, 'OUT_OF_RANGE'],
  ['jsonb', `'{"a": [9007199254740993]}'`, 'UNSAFE_INTEGER'],
  ['jsonb[]', `'{9007199254740993}'`, 'UNSAFE_INTEGER'],
  ['json', `'[9007199254740993.5]'`, 'UNSAFE_INTEGER'],
])('a warm insert stores nothing if its %s cannot be read back', async (type, value, code) => {
  const t = await createTable(pool, `k int, v ${type} DEFAULT ${value}`);
  await withClient(url, async (db) => {
    await insert(t, db, { k: 1, v: null });
    await expect(insert(t, db, { k: 2 })).rejects.toMatchObject({ name: 'ScanError', code });
  });
  expect(await contents(pool, t)).toEqual([[1, null]]);
});

test.each([
  ['float8[]', `'{0.30000000000000004}'`, 'SET extra_float_digits = 0', [0.1 + 0.2]],
  ['date[]', `'{2024-01-02}'`, `SET DateStyle = 'German'`, ['2024-01-02']],
])('a warm insert reads its %s exactly, however the session prints it', async (type, value, setting, v) => {
  const t = await createTable(pool, `k int, v ${type} DEFAULT ${value}`);
  await withClient(url, async (db) => {
    await insert(t, db, { k: 1, v: null });
    await db.query(setting);
    expect(await insert(t, db, { k: 2 })).toEqual({ k: 2, v });
  });
});

test('short copies make no temporary table, so a transaction can hold any number', async () => {
  const t = await createTable(pool, 'k int PRIMARY KEY, v int DEFAULT 0');
  await withClient(url, async (db) => {
    const rows = (from) => range(20, (n) => ({ k: from + n, v: n % 2 || undefined }));
    await copyUpsert(t, db, rows(0));
    await copyUpsert(t, db, streamOf(rows(20)));
    await copyInsert(t, db, rows(40));
    await copyInsert(t, db, streamOf(rows(60)), { returning: true });
    await copyInsert(t, db, streamOf(rows(80)));
    expect(await valuesOf(db, `SELECT pg_my_temp_schema(), count(*)::int FROM ${t}`)).toEqual([[0, 100]]);
  });
});

test('nor do long ones hold more locks as they go on', async () => {
  const t = await createTable(pool, 'k int PRIMARY KEY, v text');
  await withClient(url, async (db) => {
    const notices: unknown[] = [];
    db.on('notice', (notice) => notices.push(notice));
    const locksAfter = async (calls, from) => {
      for (let k = from; k < from + calls; k++)
        expect(await asIfLong(copyUpsert)(t, db, [{ k, v: 'x' }])).toEqual(counts(1));
      return valuesOf(db, 'SELECT count(*)::int FROM pg_locks WHERE pid = pg_backend_pid()');
    };
    await db.query('BEGIN');
    const locks = await locksAfter(20, 0);
    await expect(asIfLong(copyUpsert)(t, db, [{ k: -1 }, { k: 'x' }])).rejects.toMatchObject({ rowIndex: 1 });
    expect(await locksAfter(20, 20)).toEqual(locks);
    await db.query('COMMIT');
    const left = await valuesOf(db, 'SELECT FROM pg_class WHERE relnamespace = pg_my_temp_schema()');
    expect([left, notices]).toEqual([[], []]);
  });
});

describe('cost follows the batch', () => {
  test.each([
    ['gone IS NULL', 'gone IS NULL'],
    ['gone IS NULL AND live', `live AND k >= 0 AND gone IS NULL`],
  ])('and not the rows under a view, with an index where %s', async (predicate, filter) => {
    const t = await createTable(
      pool,
      'k int, v int, gone date, live bool DEFAULT true',
      `; INSERT INTO $t SELECT generate_series(0, 39999); CREATE UNIQUE INDEX ON $t (k) WHERE ${predicate};
      CREATE VIEW $t_view AS SELECT k, v FROM $t WHERE ${filter}; ANALYZE $t`,
    );
    const rows = range(1000, (k) => ({ k, v: k % 2 || null }));
    for (const { upsert } of routes) {
      await withClient(url, async (db) => {
        await db.query('BEGIN');
        expect(await upsert(`${t}_view`, db, rows, { key: ['k'], skipUnchanged: true })).toEqual(counts(0, 500, 500));
        const stats = `SELECT (seq_tup_read + idx_tup_fetch)::int FROM pg_stat_xact_user_tables WHERE relname = '${t}'`;
        expect((await valuesOf(db, stats))[0][0]).toBeLessThanOrEqual(4 * rows.length);
        await db.query('ROLLBACK');
      });
    }
  });

  const partitions = range(
    20,
    (n) => `CREATE TABLE $t_${n} PARTITION OF $t FOR VALUES FROM (${n * 2000}) TO (${n * 2000 + 2000})`,
  );

  test.each([
    ['a table', '', ''],
    ['partitions', ` PARTITION BY RANGE (k); ${partitions.join(';')}`, ''],
    ['a view', '; CREATE VIEW $t_view AS SELECT * FROM $t', '_view'],
  ])('and not the rows of %s', async (_, more, suffix) => {
    const t = await createTable(
      pool,
      'k int PRIMARY KEY, a int, b int',
      `${more}; INSERT INTO $t SELECT generate_series(0, 39999); ANALYZE $t`,
    );
    const rows = range(1000, (k) => ({ k, a: 1, b: k % 2 || undefined }));
    const stats = `SELECT sum(seq_tup_read + idx_tup_fetch)::int, count(*) FILTER (WHERE seq_scan + idx_scan > 0)::int
      FROM pg_stat_xact_user_tables WHERE relname ~ '^${t}(_|$)'`;
    for (const write of [bulkUpsert, asIfLong(copyUpsert), bulkUpdate, bulkDelete]) {
      await withClient(url, async (db) => {
        await db.query('BEGIN; SET LOCAL jit = on');
        await write(t + suffix, db, rows, { key: ['k'] });
        const [[read, tables]] = await valuesOf(db, stats);
        expect(read).toBeGreaterThanOrEqual(rows.length);
        expect([read <= 3 * rows.length, tables], `${read} rows read`).toEqual([true, 1]);
        expect(await valuesOf(db, 'SHOW jit')).toEqual([['on']]);
        await db.query('ROLLBACK');
      });
    }
  });

  test.each(routes)('and not the shapes of rows in a view: $name', async ({ insert: write, upsert }) => {
    const names = range(20, (i) => `c${i}`);
    const t = await createTable(
      pool,
      `k int PRIMARY KEY, ${names.map((c) => `${c} int DEFAULT 1`)}`,
      `; CREATE VIEW $t_view AS SELECT * FROM $t; CREATE SEQUENCE $t_statements;
      CREATE FUNCTION $t_count() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM nextval('$t_statements'); RETURN NULL; END $$;
      CREATE TRIGGER x AFTER INSERT ON $t EXECUTE FUNCTION $t_count()`,
    );
    const row = (k) => ({ k, ...Object.fromEntries(names.filter((_, i) => (k * 7919) & (1 << i)).map((c) => [c, 0])) });
    expect(await write(`${t}_view`, pool, range(1000, row))).toEqual(counts(1000));
    expect(await upsert(`${t}_view`, pool, range(2000, row).slice(1), { key: ['k'] })).toEqual(counts(1000, 999));
    const defaults = range(2000, row).reduce((sum, each) => sum + 21 - Object.keys(each).length, 0);
    const totals = `SELECT sum(${names.join(' + ')})::int, (SELECT last_value::int FROM ${t}_statements) FROM ${t}`;
    expect(await valuesOf(pool, totals)).toEqual([[defaults, 2]]);
  });
});

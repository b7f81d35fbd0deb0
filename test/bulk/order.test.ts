// Triggers and sequences that can tell the order of a call's rows find it to be that of the input.
import { randomBytes } from 'node:crypto';
import { bulkDelete, bulkUpdate, bulkUpsert, copyInsert, copyUpsert } from 'pgstruct';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { coldAndWarm, contents, counts, createTable, everyRoute, range, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();
const role = `orderly_${randomBytes(4).toString('hex')}`;

beforeAll(() => pool.query(`CREATE ROLE ${role}`));
afterAll(() => pool.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`));

const KV = 'k int PRIMARY KEY, v int';
const key = ['k'];
const pairs = (...list) => list.map(([k, v]) => ({ k, v }));

const trigger = (when, body, { name = 'x', on = '$t', each = 'ROW', marks = '' } = {}) =>
  `; CREATE FUNCTION $t_${name}() RETURNS trigger LANGUAGE plpgsql ${marks} AS $$ BEGIN ${body}; END $$;
  CREATE TRIGGER ${name} ${when} ON ${on} FOR EACH ${each} EXECUTE FUNCTION $t_${name}()`;

/** Logs each row with the sum of the table at that moment. */
const logging = (when = 'AFTER INSERT OR UPDATE OR DELETE', on = '$t') =>
  `; CREATE TABLE $t_log (n serial, entry text)${trigger(
    when,
    `INSERT INTO $t_log (entry) SELECT concat_ws(' ', lower(TG_OP), coalesce(NEW.k, OLD.k), sum(v)) FROM $t; RETURN NULL`,
    { name: 'logs', on },
  )}`;
const logOf = async (t) => (await contents(pool, `${t}_log`)).map(([, entry]) => entry);

describe.each(everyRoute)('$name', ({ insert, upsert }) => {
  test.each([
    ['the table', '', '$t', ''],
    ['a partition', ' PARTITION BY LIST (k); CREATE TABLE $t_all PARTITION OF $t DEFAULT', '$t_all', ''],
    ['the table under a view', '; CREATE VIEW $t_view AS SELECT * FROM $t', '$t', '_view'],
  ])('an AFTER trigger on %s sees each row before the next is written', async (_, more, on, suffix) => {
    const t = await createTable(pool, KV, `${more}${logging(undefined, on)}`);
    expect(await insert(t + suffix, pool, pairs([2, 1], [4, 10]))).toEqual(counts(2));
    const rows = pairs([3, 9], [5, 100], [4, 20], [3, 1000], [2, 2]);
    expect(await upsert(t + suffix, pool, rows, { key })).toEqual(counts(2, 2, 1));
    expect(await logOf(t)).toEqual([
      'insert 2 1',
      'insert 4 11',
      'insert 5 111',
      'update 4 121',
      'insert 3 1121',
      'update 2 1122',
    ]);
  });

  test('a trigger may reach the table through a function that builds its SQL', async () => {
    const t = await createTable(
      pool,
      `${KV}, pos int`,
      `; INSERT INTO $t VALUES (1, 0, 1); CREATE FUNCTION $t_next(name) RETURNS int LANGUAGE plpgsql AS $$
      DECLARE n int; BEGIN EXECUTE 'SELECT max(pos) + 1 FROM ' || $1 INTO n; RETURN n; END $$
      ${trigger('BEFORE INSERT OR UPDATE', 'NEW.pos := $t_next(TG_TABLE_NAME); RETURN NEW')}`,
    );
    const { rows, outcomes } = await upsert(t, pool, pairs([2, 0], [1, 0], [3, 0]), { returning: ['pos'] });
    expect([rows.map(({ pos }) => pos), outcomes]).toEqual([
      [2, 3, 4],
      ['inserted', 'updated', 'inserted'],
    ]);
  });

  test.each(['VOLATILE', 'STABLE'])('a %s BEFORE INSERT trigger sees the earlier rows', async (marks) => {
    const body = 'NEW.v := NEW.v + coalesce((SELECT max(v) FROM $t), 0); RETURN NEW';
    const t = await createTable(pool, KV, trigger('BEFORE INSERT', body, { marks }));
    await insert(t, pool, pairs([1, 1], [2, 10], [3, 100]));
    expect((await contents(pool, t)).map(([, v]) => v)).toEqual([1, 11, 111]);
  });

  test.each([
    ['VOLATILE', `AS 'SELECT coalesce(max(v), 0) + 1 FROM $t'`],
    ['STABLE', `AS 'SELECT $t_TOP() + 1'`],
    ['STABLE', 'RETURN (SELECT coalesce(max(v), 0) + 1 FROM $t_view)'],
  ])('a default sees the earlier rows: %s %s', async (marks, body) => {
    const t = await createTable(
      pool,
      KV,
      `; CREATE VIEW $t_view AS SELECT * FROM $t;
      CREATE FUNCTION $t_top() RETURNS int STABLE LANGUAGE sql AS 'SELECT coalesce(max(v), 0) FROM $t';
      CREATE FUNCTION $t_next() RETURNS int ${marks} LANGUAGE sql ${body};
      ALTER TABLE $t ALTER v SET DEFAULT $t_next()`,
    );
    await insert(t, pool, [{ k: 1 }, { k: 2 }]);
    await upsert(t, pool, [{ k: 3 }, { k: 1, v: 10 }, { k: 4 }]);
    await insert(`${t}_view`, pool, [{ k: 5 }, { k: 6 }]);
    expect((await contents(pool, t)).map(([, v]) => v)).toEqual([10, 2, 3, 11, 12, 13]);
  });

  test('rows whose key is a STABLE default that reads the table are no duplicates', async () => {
    const next = `; CREATE FUNCTION $t_next() RETURNS int STABLE LANGUAGE sql AS 'SELECT count(*)::int FROM $t'`;
    const t = await createTable(pool, KV, `${next}; ALTER TABLE $t ALTER k SET DEFAULT $t_next()`);
    expect(await upsert(t, pool, [{ v: 5 }, { v: 6 }])).toEqual(counts(2));
    expect(await contents(pool, t)).toEqual([
      [0, 5],
      [1, 6],
    ]);
  });

  test('a trigger may reach the table through a function that is named like a keyword', async () => {
    const zone = `; CREATE OR REPLACE FUNCTION zone() RETURNS int LANGUAGE sql AS 'SELECT coalesce(max(v), 0) + 1 FROM $t'`;
    const numbering = trigger('BEFORE INSERT OR UPDATE', 'NEW.v := zone(); RETURN NEW');
    const t = await createTable(pool, KV, `; INSERT INTO $t VALUES (1, 1)${zone}${numbering}`);
    await upsert(t, pool, pairs([2, 0], [1, 0], [3, 0]));
    expect((await contents(pool, t)).map(([, v]) => v)).toEqual([3, 2, 4]);
  });

  test('rows that fire different UPDATE OF triggers keep their order', async () => {
    const t = await createTable(
      pool,
      'k int PRIMARY KEY, a int, b int, turn int',
      `; INSERT INTO $t SELECT generate_series(1, 3); CREATE SEQUENCE $t_turns
      ${['a', 'b'].map((name) => trigger(`BEFORE UPDATE OF ${name}`, `NEW.turn := nextval('$t_turns'); RETURN NEW`, { name })).join('')}`,
    );
    await upsert(t, pool, [
      { k: 1, a: 0 },
      { k: 2, b: 0 },
      { k: 3, a: 0 },
    ]);
    expect(await valuesOf(pool, `SELECT turn FROM ${t} ORDER BY k`)).toEqual([[1], [2], [3]]);
  });

  test('values come back as from any other table', async () => {
    const columns = 'k int PRIMARY KEY, b bool, c char(3), i inet, j jsonb, a text[], f float8, at timestamptz, n text';
    const row = { b: true, c: 'a  ', i: '10.0.0.1', j: { a: [1] }, a: ['', null, `"'`], f: 0.1 + 0.2, at: new Date(1) };
    const rows = [
      { k: 1, ...row, n: '' },
      { k: 2, ...row, n: null },
    ];
    const t = await createTable(pool, columns, trigger('AFTER INSERT OR UPDATE', 'PERFORM 1; RETURN NULL'));
    expect((await insert(t, pool, rows, { returning: true })).rows).toEqual(rows);
    expect(await upsert(t, pool, rows, { returning: true, skipUnchanged: true })).toMatchObject({ skipped: 2, rows });
  });

  test("a trigger's refusal of a row stands, although a later row would have made up for it", async () => {
    const body = `IF (SELECT sum(v) FROM $t) < 0 THEN RAISE 'overdrawn'; END IF; RETURN NULL`;
    const t = await createTable(pool, KV, trigger('AFTER INSERT', body));
    const rows = pairs([1, 1], [2, -5], [3, 10]);
    for (const write of [insert, upsert])
      await expect(write(t, pool, rows)).rejects.toMatchObject({ message: 'overdrawn', rowIndex: 1 });
    const rejected: number[] = [];
    await upsert(t, pool, rows, { onReject: ({ rowIndex }) => rejected.push(rowIndex) });
    expect([rejected, (await contents(pool, t)).map(([k]) => k)]).toEqual([[1], [1, 3]]);
  });

  test('rows that only one statement can store are stored', async () => {
    const tree = await createTable(pool, KV, `; ALTER TABLE $t ADD FOREIGN KEY (v) REFERENCES $t${logging()}`);
    expect(await insert(tree, pool, pairs([1, 2], [2, null]))).toEqual(counts(2));
    expect(await upsert(tree, pool, pairs([1, 3], [3, 4], [4, null]))).toEqual(counts(2, 1));
    const list = await createTable(
      pool,
      `${KV} UNIQUE DEFERRABLE`,
      `; INSERT INTO $t VALUES (1, 1), (2, 2)${logging()}`,
    );
    expect(await upsert(list, pool, pairs([1, 2], [2, 1]))).toEqual(counts(0, 2));
    const body = `IF (SELECT sum(v) FROM $t) <> 0 THEN RAISE 'unbalanced'; END IF; RETURN NULL`;
    const ledger = await createTable(pool, KV, logging() + trigger('AFTER INSERT', body, { each: 'STATEMENT' }));
    expect(await insert(ledger, pool, pairs([1, 5], [2, -5]))).toEqual(counts(2));
    await expect(insert(ledger, pool, pairs([3, 5], [4, -4]))).rejects.toMatchObject({ message: 'unbalanced' });
    expect(await Promise.all([tree, list, ledger].map(async (t) => (await logOf(t)).length))).toEqual([5, 2, 2]);
  });

  describe.each([
    ['keeps to its row', 'NEW.k := lower(NEW.k); RETURN NEW'],
    ['runs a query', 'SELECT lower(NEW.k) INTO NEW.k; RETURN NEW'],
  ])('with a trigger that rewrites the key and %s', (_, body) => {
    const create = (stored = '', columns = 'k text PRIMARY KEY, v int') =>
      createTable(pool, columns, `${trigger('BEFORE INSERT', body)}; ${stored && `INSERT INTO $t VALUES ${stored}`}`);
    const spellings = [
      ['A', 'a'],
      ['a', 'A'],
      ['Ab', 'aB'],
    ];

    test.each(spellings)('%s and %s are one key', async (first, second) => {
      const k = first.toLowerCase();
      const rows = pairs([first, 1], ['z', 0], [second, 2]);
      const valueIn = async (t) => (await contents(pool, t))[0];
      for (const stored of ['', `('${k}', 1)`, `('${k}', 2)`]) {
        const [last, kept] = [await create(stored), await create(stored)];
        await expect(upsert(last, pool, rows, { duplicates: 'error', skipUnchanged: true })).rejects.toMatchObject({
          code: 'DUPLICATE_KEY',
          rowIndex: 2,
        });
        await upsert(last, pool, rows, { skipUnchanged: true });
        await upsert(kept, pool, rows, { skipUnchanged: true, duplicates: 'first' });
        expect([await valueIn(last), await valueIn(kept)]).toEqual([
          [k, 2],
          [k, 1],
        ]);
      }
    });

    test('a row that loses is given the stored row of its winner', async () => {
      const rows = pairs(['A', 1], ['a', 2], ['a', 3]);
      expect(await upsert(await create(), pool, rows, { duplicates: 'first', returning: ['v'] })).toEqual({
        ...counts(1, 0, 2),
        rows: range(3, () => ({ v: 1 })),
        outcomes: ['inserted', 'skipped', 'skipped'],
      });
    });

    test.each(spellings)('%s and %s are one key also where a conflict writes nothing', async (first, second) => {
      const k = first.toLowerCase();
      const rows = pairs([first, 1], ['Z', 0], [second, 2]);
      const duplicate = { code: 'DUPLICATE_KEY', rowIndex: 2 };
      for (const stored of [`('z', 9)`, `('z', 9), ('${k}', 9)`]) {
        const t = await create(stored);
        await expect(upsert(t, pool, rows, { update: [], duplicates: 'error' })).rejects.toMatchObject(duplicate);
        await expect(insert(t, pool, rows, { onConflict: 'ignore', duplicates: 'error' })).rejects.toMatchObject(
          duplicate,
        );
      }
      const t = await create(`('z', 9)`);
      expect(await insert(t, pool, rows, { onConflict: 'ignore', duplicates: 'last' })).toEqual(counts(1, 0, 2));
      expect(await contents(pool, t)).toEqual([
        [k, 2],
        ['z', 9],
      ]);
    });

    test('a row that another index refuses is no duplicate', async () => {
      const t = await create(`('z', 9)`, 'k text PRIMARY KEY, v int UNIQUE');
      const rows = pairs(['A', 9], ['B', 1], ['C', 1], ['Z', 2]);
      expect(await insert(t, pool, rows, { onConflict: 'ignore', duplicates: 'error' })).toEqual(counts(1, 0, 3));
    });

    test('an insert that looks for duplicates finds these too', async () => {
      const t = await create('', 'k text, v int');
      expect(await insert(t, pool, pairs(['A', 1], ['a', 2]), { key, duplicates: 'last' })).toEqual(counts(1, 0, 1));
      expect(await contents(pool, t)).toEqual([['a', 2]]);
    });
  });

  test.each([
    ['a serial', 'k serial PRIMARY KEY, v int', ''],
    ['an identity', 'k int GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY, v int', ''],
    ['a view with no index', 'k serial, v int', '_view'],
  ])('a row updates the one that has just drawn its key from %s', async (_, columns, suffix) => {
    const t = await createTable(pool, columns, '; CREATE VIEW $t_view AS SELECT * FROM $t');
    expect(await upsert(t + suffix, pool, [{ v: 1 }, { k: 1, v: 2 }], { key })).toEqual(counts(1, 1));
    expect(await upsert(t + suffix, pool, [{ v: 3 }, { v: 4 }, { k: 3, v: 5 }], { key })).toEqual(counts(2, 1));
    expect(await contents(pool, t)).toEqual([
      [1, 2],
      [2, 3],
      [3, 5],
    ]);
  });
});

test.each(coldAndWarm.filter(({ name }) => name.startsWith('bulk')))(
  'updates and deletes go one by one too: $name',
  async ({ warmed }) => {
    const t = await createTable(pool, KV, `; INSERT INTO $t VALUES (1, 1), (2, 10)${logging()}`);
    expect(await warmed(bulkUpdate)(t, pool, pairs([2, 20], [3, 0], [1, 2]))).toEqual(counts(0, 2, 1));
    expect(await warmed(bulkDelete)(t, pool, [{ k: 2 }, { k: 1 }, { k: 2 }])).toEqual({ deleted: 2 });
    expect(await logOf(t)).toEqual(['update 2 21', 'update 1 22', 'delete 2 2', 'delete 1']);
  },
);

test.each(everyRoute)('a warm connection notices a new trigger, and a replaced function: $name', async ({ insert }) => {
  const t = await createTable(pool, KV);
  const total = `UPDATE ${t} SET v = (SELECT count(*) FROM ${t}) WHERE k = NEW.k; RETURN NULL`;
  await withClient(url, async (db) => {
    const write = (k) => insert(t, db, pairs([k, 0], [k + 1, 0]));
    for (const k of [1, 3]) await write(k);
    await pool.query(trigger('AFTER INSERT', total).replaceAll('$t', t));
    await write(5);
    const replace = (body) =>
      pool.query(`CREATE OR REPLACE FUNCTION ${t}_x() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; END $$`);
    await replace('RETURN NULL');
    for (const k of [7, 9, 11]) await write(k);
    await replace(total);
    await write(13);
  });
  expect((await valuesOf(pool, `SELECT v FROM ${t} WHERE v > 0 ORDER BY k`)).flat()).toEqual([5, 6, 13, 14]);
});

test.each(everyRoute)("a warm connection notices that a default's function is replaced: $name", async ({ insert }) => {
  const define = (body) => `CREATE OR REPLACE FUNCTION $t_next() RETURNS int STABLE LANGUAGE sql AS '${body}'`;
  const t = await createTable(pool, KV, `; ${define('SELECT 0')}; ALTER TABLE $t ALTER v SET DEFAULT $t_next()`);
  await withClient(url, async (db) => {
    const write = (k) => insert(t, db, [{ k }, { k: k + 1 }]);
    for (const k of [1, 3, 5]) await write(k);
    await pool.query(define('SELECT max(v) + 1 FROM $t').replaceAll('$t', t));
    await write(7);
  });
  expect((await valuesOf(pool, `SELECT v FROM ${t} WHERE v > 0 ORDER BY k`)).flat()).toEqual([1, 2]);
});

test.each([
  ['NEW.at = now(); RETURN NEW', 1],
  [`IF NEW IS DISTINCT FROM OLD THEN NEW."at" := current_timestamp; END IF; /* select */ RETURN NEW`, 1],
  [`IF NEW.v < 0 THEN RAISE EXCEPTION 'no update of %', NEW.k; END IF; RETURN NEW`, 1],
  ['NEW.at = clock_timestamp(); RETURN NEW', 3],
  ['NEW.v = (SELECT 1); RETURN NEW', 3],
  ['NEW.k = abs(NEW.k); RETURN NEW', 3],
  ['NEW := NEW; RETURN NEW', 3],
  ['RETURN (NEW.k, NEW.v, NEW.at)', 3],
])('with the trigger "%s", three rows take %i statements', async (body, statements) => {
  const counting = trigger('AFTER INSERT', `PERFORM nextval('$t_n'); RETURN NULL`, { name: 'y', each: 'STATEMENT' });
  const more = `; CREATE SEQUENCE $t_n${counting}${trigger('BEFORE INSERT OR UPDATE', body)}`;
  const t = await createTable(pool, `${KV}, at timestamptz`, more);
  await bulkUpsert(t, pool, pairs([1, 1], [2, 2], [3, 3]));
  expect(await valuesOf(pool, `SELECT last_value::int FROM ${t}_n`)).toEqual([[statements]]);
});

test('a default that reads nothing of the table leaves the rows in one statement', async () => {
  const counting = trigger('AFTER INSERT', `PERFORM nextval('$t_n'); RETURN NULL`, { each: 'STATEMENT' });
  const more = `; CREATE SEQUENCE $t_n${counting};
    CREATE FUNCTION $t_month() RETURNS int LANGUAGE sql AS 'SELECT extract(month FROM now())::int';
    ALTER TABLE $t ALTER v SET DEFAULT $t_month()`;
  const t = await createTable(pool, KV, more);
  await bulkUpsert(t, pool, [{ k: 1 }, { k: 2 }]);
  expect(await valuesOf(pool, `SELECT last_value::int FROM ${t}_n`)).toEqual([[1]]);
});

test('rows that go one by one do not read a table that was empty when it was analyzed', async () => {
  const t = await createTable(pool, KV, `${trigger('AFTER INSERT', 'PERFORM 1; RETURN NULL')}; ANALYZE $t`);
  await withClient(url, async (db) => {
    await db.query('BEGIN');
    const rows = range(5000, (k) => ({ k, v: k }));
    expect(await copyUpsert(t, db, rows)).toEqual(counts(5000));
    const [[read]] = await valuesOf(
      db,
      `SELECT seq_tup_read::int FROM pg_stat_xact_user_tables WHERE relname = '${t}'`,
    );
    expect(read).toBeLessThan(500_000);
    expect(await valuesOf(db, `SELECT name FROM pg_cursors WHERE name <> ''`)).toEqual([]);
  });
});

test('a long copyInsert keeps the order for a role that may not make temporary tables', async () => {
  const total = 'UPDATE $t SET v = (SELECT max(k) FROM $t) WHERE k = NEW.k; RETURN NULL';
  const t = await createTable(
    pool,
    `${KV}, filler text`,
    `${trigger('AFTER INSERT', total)}; GRANT ALL ON $t TO ${role}`,
  );
  async function* rows(from, last = from + 2499) {
    yield* range(2500, (n) => ({ k: n < 2499 ? from + n : last, filler: 'x'.repeat(200) }));
  }
  await withClient(url, async (db) => {
    await db.query(`BEGIN; REVOKE TEMPORARY ON DATABASE "${db.database}" FROM PUBLIC; SET LOCAL ROLE ${role}`);
    expect(await copyInsert(t, db, rows(0))).toEqual(counts(2500));
    await expect(copyInsert(t, db, rows(2500, 0))).rejects.toMatchObject({ code: '23505', rowIndex: 2499 });
    expect(await valuesOf(db, `SELECT count(*)::int, bool_and(v = k) FROM ${t}`)).toEqual([[2500, true]]);
    await db.query('ROLLBACK');
  });
});

test.each(everyRoute)('a role that may only insert can still drop duplicates: $name', async ({ insert }) => {
  const rewriting = trigger('BEFORE INSERT', 'SELECT abs(NEW.k) INTO NEW.k; RETURN NEW');
  const t = await createTable(pool, KV, `${rewriting}; GRANT INSERT ON $t TO ${role}`);
  await withClient(url, async (db) => {
    await db.query(`SET ROLE ${role}`);
    expect(await insert(t, db, pairs([1, 1], [2, 2], [1, 3]), { duplicates: 'last' })).toEqual(counts(2, 0, 1));
  });
  expect(await contents(pool, t)).toEqual([
    [1, 3],
    [2, 2],
  ]);
});

test.each(everyRoute)('the order is kept for a role that may not use PL/pgSQL: $name', async ({ insert, upsert }) => {
  const t = await createTable(pool, KV, `${logging()}; GRANT ALL ON $t, $t_log, $t_log_n_seq TO ${role}`);
  await withClient(url, async (db) => {
    await db.query(`BEGIN; REVOKE USAGE ON LANGUAGE plpgsql FROM PUBLIC; SET LOCAL ROLE ${role}`);
    expect(await insert(t, db, pairs([1, 1], [2, 10]))).toEqual(counts(2));
    expect(await upsert(t, db, pairs([3, 0], [3, 100], [1, 2]))).toEqual(counts(1, 1, 1));
    const log = (await contents(db, `${t}_log`)).map(([, entry]) => entry);
    expect(log).toEqual(['insert 1 1', 'insert 2 11', 'insert 3 111', 'update 1 112']);
    await db.query('ROLLBACK');
  });
});

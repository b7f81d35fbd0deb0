// A direct write relies on a check of its table that is up to a second old. The clock stands still in these tests.
import { bulkInsert, exec, insert, transact, update, upsert } from 'pgstruct';
import { beforeEach, describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { connect } from '../../support/routes.js';
import { contents, createTable, failure, valuesOf } from '../routes.js';
import { stopClock } from './watch.js';

// pgstruct never uses this pool, so its DDL comes from elsewhere.
const { pool, url } = useDatabase();
let passTime;

beforeEach(() => {
  passTime = stopClock();
});

describe.each([
  ['alone', {}, (db, work) => work(db)],
  ['prepared', { prepare: true }, (db, work) => work(db)],
  ['in a transaction', {}, transact],
])('%s', (_, options, within) => {
  describe.each([
    ['insert', (t, db, row) => insert(t, db, row, options), false],
    ['update', (t, db, row) => update(t, db, row, options), true],
    ['upsert', (t, db, row) => upsert(t, db, row, options), true],
  ])('%s', (_, write, needsRow) => {
    /** A table, and a function that writes to it on a connection which has just done so. */
    async function warm(type) {
      const t = await createTable(
        pool,
        `id int PRIMARY KEY, v ${type}, old int`,
        needsRow ? '; INSERT INTO $t VALUES (1)' : '',
      );
      const db = await connect(url);
      const call = (row) => within(db, (each) => write(t, each, { id: 1, ...row }));
      for (const id of needsRow ? [1, 1] : [8, 9]) await call({ id, v: null });
      return { t, db, call };
    }

    test.each([
      ['ADD w int DEFAULT 3', { v: 1 }, { id: 1, v: 1, old: null, w: 3 }],
      ['ADD w int', { v: 1, w: 2 }, { id: 1, v: 1, old: null, w: 2 }],
      ['DROP old', { v: 1 }, { id: 1, v: 1 }],
      ['RENAME old TO young', { v: 1 }, { id: 1, v: 1, young: null }],
      ['RENAME v TO w', { w: 1 }, { id: 1, w: 1, old: null }],
    ])('follows %s from elsewhere within the same call', async (change, row, stored) => {
      const { t, call } = await warm('int');
      await pool.query(`ALTER TABLE ${t} ${change}`);
      expect(await call(row)).toEqual(stored);
    });

    test('refuses a column that was dropped elsewhere', async () => {
      const { t, call } = await warm('int');
      await pool.query(`ALTER TABLE ${t} DROP v`);
      expect(await failure(call({ v: 1 }))).toMatchObject({ code: 'UNKNOWN_COLUMN' });
    });

    test('follows a table that was made anew elsewhere within the same call', async () => {
      const { t, call } = await warm('int');
      await pool.query(`DROP TABLE ${t}; CREATE TABLE ${t} (id int PRIMARY KEY, v text, old int)`);
      if (needsRow) await pool.query(`INSERT INTO ${t} VALUES (1)`);
      expect(await call({ v: '007' })).toEqual({ id: 1, v: '007', old: null });
    });

    test.each([
      ['on its own connection', (db, ddl) => db.query(ddl)],
      ['on another that pgstruct has used', async (_, ddl) => exec(await connect(url), ddl)],
      ['in a transaction there', async (_, ddl) => transact(await connect(url), (tx) => tx.query(ddl))],
      ['a second ago elsewhere', (_, ddl) => pool.query(ddl).then(() => passTime(1))],
    ])('heeds a change of type %s', async (_, run) => {
      const { t, db, call } = await warm('numeric');
      await run(db, `ALTER TABLE ${t} ALTER v TYPE int`);
      expect(await failure(call({ v: 1.5 }))).toMatchObject({ name: 'WriteError', field: 'v' });
    });
  });
});

test.each([
  ['numeric', 'int', 1.5],
  ['numeric', 'numeric(5, 1)', '1.25'],
  ['float8', 'float4', 0.1234567891],
  ['timestamptz', 'timestamptz(0)', new Date(1500)],
  ['timestamptz', 'date', new Date(1500)],
  ['int', 'text', '007'],
  ['jsonb', 'text', 'a'],
  ['bool', 'text', true],
])('just after %s became %s elsewhere, %o is stored as if it had been written first', async (from, to, v) => {
  for (const write of [(t, db) => insert(t, db, { v }), (t, db) => bulkInsert(t, db, [{ v }, { v }])]) {
    const t = await createTable(pool, `v ${from}`);
    const db = await connect(url);
    await write(t, db);
    await pool.query(`ALTER TABLE ${t} ALTER v TYPE ${to}`);
    await write(t, db);
    expect(await valuesOf(pool, `SELECT count(DISTINCT v::text)::int FROM ${t}`)).toEqual([[1]]);
  }
});

test('DDL in another transaction of this process applies from its commit', async () => {
  const t = await createTable(
    pool,
    'v int',
    `; CREATE FUNCTION $t() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    CREATE TRIGGER x BEFORE INSERT ON $t FOR EACH ROW EXECUTE FUNCTION $t()`,
  );
  const db = await connect(url);
  await transact(await connect(url), async (tx) => {
    await exec(
      tx,
      `CREATE OR REPLACE FUNCTION ${t}() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN IF NEW.v = 3 THEN RETURN NULL; END IF; RETURN NEW; END'`,
    );
    await bulkInsert(t, db, [{ v: 1 }, { v: 2 }], { returning: true });
  });
  expect((await bulkInsert(t, db, [{ v: 3 }, { v: 4 }], { returning: true })).rows).toEqual([undefined, { v: 4 }]);
});

test('a stored value that cannot be read is reported as written, and only once', async () => {
  const t = await createTable(
    pool,
    'id int PRIMARY KEY, v int, n int8',
    '; INSERT INTO $t VALUES (1, 0, 1), (2, 0, 1e17)',
  );
  const db = await connect(url);
  await update(t, db, { id: 1, v: 1 });
  expect((await failure(update(t, db, { id: 2, v: 1 }))).message).toContain('was not undone');
  expect((await failure(update(t, db, { id: 2, v: 2 }))).message).not.toContain('was not undone');
  expect((await contents(pool, t)).map(([, v]) => v)).toEqual([1, 1]);
});

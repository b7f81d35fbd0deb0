// `set` and `updateWhere` beside other writers, on each route.
import { sql as kysely } from 'kysely';
import { bulkUpdate, bulkUpsert, exec, insert, Json, NoRowsError, sql, update, upsert } from 'pgstruct';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { against, contents, counts, createTable, failure, range, valuesOf, withClient } from '../routes.js';
import { GENERAL } from './watch.js';

const { pool, url } = useDatabase();
const role = `reader_${Math.random().toString(36).slice(2)}`;

beforeAll(async () => {
  await pool.query(`CREATE ROLE ${role};
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.at := now(); RETURN NEW; END'`);
});

afterAll(() => pool.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`));

const trigger = (name) => `; CREATE TRIGGER x BEFORE UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION ${name}()`;

describe.each([
  ['as it comes', {}],
  ['on the general route', GENERAL],
])('%s', (_, route) => {
  describe.each([
    ['an updated_at trigger', trigger('touch'), {}],
    ['a trigger that skips rows', trigger('suppress_redundant_updates_trigger'), {}],
    ['skipUnchanged', '', { skipUnchanged: true }],
  ])('with %s', (_, more, options) => {
    const account = (balance) =>
      createTable(
        pool,
        'id int PRIMARY KEY, balance int, at timestamptz',
        `; INSERT INTO $t VALUES (1, ${balance})${more}`,
      );
    const withdraw = (t) =>
      update(
        t,
        pool,
        { id: 1, balance: 1 },
        {
          ...route,
          ...options,
          set: { balance: 'stored.balance - excluded.balance' },
          updateWhere: 'stored.balance >= excluded.balance',
        },
      );

    test('a withdrawal succeeds only if it took the money', async () => {
      const t = await account(0);
      let [deposits, withdrawals] = [0, 0];
      const deposit = async () => {
        for (; deposits < 60; deposits++) await exec(pool, `UPDATE ${t} SET balance = balance + 1`);
      };
      const take = async () => {
        while (deposits < 60)
          await withdraw(t).then(
            () => withdrawals++,
            (error) => expect(error).toBeInstanceOf(NoRowsError),
          );
      };
      await Promise.all([deposit(), ...range(4, take)]);
      expect(await valuesOf(pool, `SELECT balance FROM ${t}`)).toEqual([[deposits - withdrawals]]);
    });

    test('a withdrawal that has waited judges the row as it is then', async () => {
      const t = await account(1);
      expect(await against({ pool, url }, `UPDATE ${t} SET balance = 0`, () => failure(withdraw(t)))).toBeInstanceOf(
        NoRowsError,
      );
    });

    test('an update that has waited for the same value gives the row', async () => {
      const t = await account(1);
      const write = () => update(t, pool, { id: 1, balance: 5 }, { ...route, ...options });
      expect(await against({ pool, url }, `UPDATE ${t} SET balance = 5`, write)).toMatchObject({ balance: 5 });
    });
  });

  test.each([0, 1])('skipUnchanged finds no row that a policy keeps from being changed: %i', async (v) => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, v int',
      `; INSERT INTO $t VALUES (1, 0); GRANT ALL ON $t TO ${role}; ALTER TABLE $t ENABLE ROW LEVEL SECURITY;
      CREATE POLICY reads ON $t FOR SELECT USING (true); CREATE POLICY writes ON $t FOR UPDATE USING (id > 1)`,
    );
    await withClient(url, async (db) => {
      await db.query(`SET ROLE ${role}`);
      expect(await failure(update(t, db, { id: 1, v }, { ...route, skipUnchanged: true }))).toBeInstanceOf(NoRowsError);
    });
  });

  test.each(['source', 'updated0', 'written'])("a subquery in set reads the user's table %s", async (name) => {
    await pool.query(`CREATE TABLE IF NOT EXISTS ${name} AS SELECT 42 AS answer`);
    const t = await createTable(pool, 'id serial, k int PRIMARY KEY, v int', '; INSERT INTO $t (k) VALUES (1), (2)');
    const options = { ...route, set: { v: `(SELECT answer FROM ${name})` } };
    expect(await upsert(t, pool, { k: 1 }, options)).toMatchObject({ v: 42 });
    expect(await bulkUpsert(t, pool, [{ k: 2 }, { k: 3 }], options)).toEqual(counts(1, 1));
    expect(await valuesOf(pool, `SELECT v FROM ${t} ORDER BY k`)).toEqual([[42], [42], [null]]);
  });

  test('NoRowsError tells a missing row from a condition that does not hold', async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY, v int', '; INSERT INTO $t VALUES (1, 0)');
    const reason = async (id, updateWhere) =>
      (await failure(update(t, pool, { id, v: 1 }, { ...route, updateWhere }))).reason;
    const never = sql`stored.v = ${5}`;
    expect([await reason(1, never), await reason(2, never), await reason(2)]).toEqual([
      'condition',
      'missing',
      'missing',
    ]);
    expect(await contents(pool, t)).toEqual([[1, 0]]);
  });

  test('an upsert that loses the race to insert its key updates that row', async () => {
    const t = await createTable(pool, 'id serial, k int PRIMARY KEY, v int');
    const write = () => upsert(t, pool, { k: 1, v: 2 }, route);
    expect(await against({ pool, url }, `INSERT INTO ${t} (k, v) VALUES (1, 1)`, write)).toEqual({ id: 1, k: 1, v: 2 });
  });
});

describe.each([
  ['one table', 'TABLE $t'],
  ['a join', 'SELECT id, version, other FROM $t, LATERAL (SELECT oid AS other FROM pg_class LIMIT 1) c'],
])('through a view of %s with an INSTEAD OF trigger', (_, query) => {
  test.each([
    [
      'update',
      (view, db, options) =>
        update(view, db, { id: 1, version: 1 }, options).then(
          () => 1,
          () => 0,
        ),
    ],
    ['bulkUpdate', async (view, db, options) => (await bulkUpdate(view, db, [{ id: 1, version: 1 }], options)).updated],
  ])('only one of two calls of %s gets the version', async (_, write) => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, version int',
      `; INSERT INTO $t VALUES (1, 1); CREATE VIEW $t_view AS ${query};
      CREATE FUNCTION $t() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE $t SET version = NEW.version; RETURN NEW; END';
      CREATE TRIGGER x INSTEAD OF UPDATE ON $t_view FOR EACH ROW EXECUTE FUNCTION $t()`,
    );
    const options = {
      key: ['id'],
      set: { version: 'stored.version + 1' },
      updateWhere: 'stored.version = excluded.version',
    };
    await withClient(url, async (client) => {
      await client.query('BEGIN');
      expect(await write(`${t}_view`, client, options)).toBe(1);
      expect(await against({ pool, client }, '', () => write(`${t}_view`, pool, options))).toBe(0);
    });
    expect(await contents(pool, t)).toEqual([[1, 2]]);
  });
});

test.each([
  ['a fragment', sql`meta || ${{ a: 1 }}`],
  ["Kysely's sql", kysely`meta || ${1}`],
])('%s is refused as a value', async (_, value) => {
  class Meta {
    inner;
  }
  class Doc {
    id;
    @Json(() => Meta) meta;
  }
  const table = await createTable(
    pool,
    'id int PRIMARY KEY, meta jsonb, list jsonb[], note text',
    `; INSERT INTO $t VALUES (1, '{}')`,
  );
  for (const call of [
    () => update(table, pool, { id: 1, meta: value }),
    () => update(Doc, pool, { id: 1, meta: value }, { table }),
    () => update(table, pool, { id: 1, note: value }),
    () => insert(table, pool, { id: 2, meta: { inner: [value] } }),
    () => bulkUpsert(table, pool, [{ id: 1, list: [value] }, { id: 2 }]),
    () => exec(pool, `UPDATE ${table} SET meta = $1`, [value]),
  ]) {
    expect(await failure(call()), String(call)).toMatchObject({
      code: 'INVALID_VALUE',
      message: expect.stringContaining('option set'),
    });
  }
  expect(await contents(pool, table)).toEqual([[1, {}, null, null]]);
});

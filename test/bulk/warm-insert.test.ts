// A warm `insert` is sent without a check of the table. It must still do what a first call does.
import { exec, insert, selectValue, Table, transact } from 'pgstruct';
import { describe, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { connect } from '../support/routes.js';
import { createTable, valuesOf } from './routes.js';

const { pool, url } = useDatabase();

const outcomeOf = (call) => call.catch(({ code, field, rowIndex }) => ({ code, field, rowIndex }));
const texts = (table) => valuesOf(pool, `SELECT t::text FROM ${table} t`);

/** A client whose next `insert` into the table goes without a check. */
async function warmClient(target, table, row, options) {
  const client = await connect(url);
  const sent = vi.spyOn(client.connection.stream, 'write');
  const wasPlain = () => sent.mock.calls.every(([bytes]) => !bytes.includes('pg_attribute'));
  await vi.waitFor(
    async () => {
      for (let call = 0; call < 4; call++) {
        sent.mockClear();
        await insert(target, client, row, options);
      }
      expect([sent.mock.calls.length, wasPlain()]).toEqual([1, true]);
    },
    { timeout: 30_000 },
  );
  await pool.query(`TRUNCATE ${table} RESTART IDENTITY`);
  return client;
}

describe.each([
  ['alone', {}, (client, work) => work(client)],
  ['prepared', { prepare: true }, (client, work) => work(client)],
  ['in a transaction', {}, transact],
])('%s', (_, options, within) => {
  /** What a call gives and stores, warm and then cold. An error must leave a transaction fit to commit. */
  async function bothWays(type, change, v, target?) {
    const t = await createTable(pool, `v ${type}`);
    const how = { ...options, table: t };
    const warm = await warmClient(target ?? t, t, { v: null }, how);
    if (change) await exec(await connect(url), `ALTER TABLE ${t} ${change}`);
    const results = [];
    for (const client of [warm, await connect(url)]) {
      const outcome = await within(client, (db) => outcomeOf(insert(target ?? t, db, { v }, how)));
      results.push({ outcome, stored: await texts(t) });
      await pool.query(`TRUNCATE ${t}`);
    }
    expect(results[0]).toEqual(results[1]);
    return results[0];
  }

  test.each([
    ['numeric(10, 2)', '1.5'],
    ['numeric(10, 2)', 1.234],
    ['float4', 0.5],
    ['float8', -0],
    ['float8', 1e300],
    ['timestamptz(3)', new Date(1234)],
    ['timestamp', new Date(1234)],
    ['timestamptz', 'infinity'],
    ['timestamptz', '290000-01-01'],
    ['date', '2024-02-30'],
    ['int8', 2n ** 60n],
    ['int', '007'],
    ['int CHECK (v > 0)', -1],
    ['int CHECK (1 / v > 0)', 0],
    ['varchar(2)', 'abc'],
    ['char(3)', 'a'],
    ['uuid', 'not one'],
    ['jsonb', { a: [1, 'x'] }],
    ['jsonb', 1e300],
    ['json', 'text'],
    ['text[]', ['a', null, 'NULL']],
    ['float8[]', [0.1, null]],
    ['int8[]', [2n ** 60n]],
    ['bytea', Buffer.of(0, 255)],
    ['int8 DEFAULT 9007199254740993', undefined],
    [`timestamptz DEFAULT '290000-01-01'`, undefined],
    ['timestamptz DEFAULT localtimestamp(0)::date', undefined],
  ])('%s takes %o as it does at first', (type, v) => bothWays(type, '', v));

  test.each([
    ['numeric', 'ALTER v TYPE int', 1.5],
    ['numeric', 'ALTER v TYPE numeric(5, 1)', '1.25'],
    ['float8', 'ALTER v TYPE float4', 0.1234567891],
    ['float8', 'ALTER v TYPE int8', 2 ** 60],
    ['float8', 'ALTER v TYPE numeric', -1e22],
    ['timestamptz', 'ALTER v TYPE timestamptz(0)', new Date(1500)],
    ['timestamptz', 'ALTER v TYPE date', new Date(1500)],
    ['int', 'ALTER v TYPE text', '007'],
    ['int', 'ALTER v TYPE interval USING NULL', 5],
    ['int', 'ALTER v TYPE int8', 8e9],
    ['text', 'ALTER v TYPE jsonb USING NULL', '42'],
    ['jsonb', 'ALTER v TYPE text', 'a'],
    ['int', 'RENAME v TO w', 1],
    ['int', 'DROP v, ADD v int GENERATED ALWAYS AS (1) STORED', 2],
  ])('%s after %s takes %o as a first call does', (type, change, v) => bothWays(type, change, v));

  test('a column that is no longer generated gets its value', async () => {
    const t = await createTable(pool, 'v int GENERATED ALWAYS AS (1) STORED');
    const client = await warmClient(t, t, {}, options);
    await exec(await connect(url), `ALTER TABLE ${t} ALTER v DROP EXPRESSION`);
    expect(await within(client, (db) => insert(t, db, { v: 2 }, options))).toEqual({ v: 2 });
  });

  test('a class is given back as an instance', async () => {
    @Table('unused')
    class Thing {
      v;
    }
    expect((await bothWays('float8', '', 0.1, Thing)).outcome).toStrictEqual(Object.assign(new Thing(), { v: 0.1 }));
  });
});

test("another tenant's table gets the row, by its own types", async () => {
  const t = await createTable(pool, 'v int', '; CREATE SCHEMA $t; CREATE TABLE $t.$t (v text, w int DEFAULT 1)');
  const client = await warmClient(t, t, { v: 1 }, {});
  await client.query(`SET search_path = ${t}`);
  expect(await insert(t, client, { v: '007' })).toEqual({ v: '007', w: 1 });
  await client.query('RESET search_path');
  for (let call = 0; call < 4; call++) await insert(t, client, { v: 1 });
  await selectValue(client, `SELECT set_config('search_path', $1, false)`, [t]);
  expect(await insert(t, client, { v: '7' })).toEqual({ v: '7', w: 1 });
  expect([(await texts(t)).length, await texts(`${t}.${t}`)]).toEqual([4, [['(007,1)'], ['(7,1)']]]);
});

test('a search path that ends with its transaction is forgotten with it', async () => {
  const t = await createTable(pool, 'v int, w int DEFAULT 1', '; CREATE SCHEMA $t; CREATE TABLE $t.$t (v int)');
  const client = await connect(url);
  for (const end of ['COMMIT', 'ROLLBACK']) {
    await client.query(`BEGIN; SET LOCAL search_path = ${t}`);
    for (let call = 0; call < 4; call++) await insert(t, client, { v: 1 });
    await client.query(end);
    expect(await insert(t, client, { v: 2 })).toEqual({ v: 2, w: 1 });
  }
});

test("an ALTER by the client's own query holds at once, and so does its rollback", async () => {
  const t = await createTable(pool, 'v int');
  const client = await warmClient(t, t, { v: 1 }, {});
  await client.query(`ALTER TABLE ${t} ADD w int DEFAULT 1`);
  expect(await insert(t, client, { v: 2 })).toEqual({ v: 2, w: 1 });
  await client.query(`BEGIN; ALTER TABLE ${t} DROP w`);
  for (let call = 0; call < 4; call++) await insert(t, client, { v: 1 });
  await client.query('ROLLBACK');
  expect(await insert(t, client, { v: 2 })).toEqual({ v: 2, w: 1 });
});

test("a dropped column is not taken for the table's alias", async () => {
  const t = await createTable(pool, 't int, v int');
  const client = await warmClient(t, t, { v: 1 }, {});
  await pool.query(`ALTER TABLE ${t} DROP t`);
  expect([await insert(t, client, { v: 2 }), await texts(t)]).toEqual([{ v: 2 }, [['(2)']]]);
});

test('a value that no cast can spoil is stored as the ALTER would have left it, by one call only', async () => {
  const t = await createTable(pool, 'v bool');
  const client = await warmClient(t, t, { v: true }, {});
  await pool.query(`ALTER TABLE ${t} ALTER v TYPE text`);
  const first = await outcomeOf(insert(t, client, { v: true }));
  const refusal = { code: 'INVALID_VALUE', field: 'v', rowIndex: 0 };
  expect([{ v: 'true' }, refusal]).toContainEqual(first);
  expect(await outcomeOf(insert(t, client, { v: true }))).toEqual(refusal);
});

test('a trigger that has just been made has its say', async () => {
  const t = await createTable(pool, 'v float8');
  const client = await warmClient(t, t, { v: 1 }, {});
  await pool.query(`CREATE FUNCTION ${t}() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.v = NEW.v * 2; RETURN NEW; END';
    CREATE TRIGGER twice BEFORE INSERT ON ${t} FOR EACH ROW EXECUTE FUNCTION ${t}()`);
  expect([await insert(t, client, { v: 2 }), await texts(t)]).toEqual([{ v: 4 }, [['(4)']]]);
});

test('triggers that leave the inserted row as it is fire once, and may refuse it', async () => {
  const t = await createTable(
    pool,
    'v float8',
    `; CREATE TABLE $t_log (v float8);
    CREATE FUNCTION $t() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN IF NEW.v < 0 THEN RAISE ''negative''; END IF; INSERT INTO $t_log VALUES (NEW.v); RETURN NEW; END';
    CREATE TRIGGER logged AFTER INSERT ON $t FOR EACH ROW EXECUTE FUNCTION $t();
    CREATE TRIGGER touched BEFORE UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION $t()`,
  );
  const client = await warmClient(t, t, { v: 1 }, {});
  await pool.query(`TRUNCATE ${t}_log`);
  expect(await insert(t, client, { v: 2 })).toEqual({ v: 2 });
  expect(await outcomeOf(insert(t, client, { v: -1 }))).toEqual({ code: 'P0001', rowIndex: 0 });
  expect([await texts(t), await texts(`${t}_log`)]).toEqual([[['(2)']], [['(2)']]]);
});

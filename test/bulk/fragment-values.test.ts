// A value in the SQL of an option means what it means in a query.
import { bulkUpsert, Column, exec, sql, Table, transact, update } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { bareClient, proxyTo } from '../support/harness.js';
import { coldAndWarm, createTable, failure, routes, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();

beforeAll(() =>
  pool.query(
    'CREATE TYPE pair AS (a int, b text); CREATE DOMAIN document AS jsonb; CREATE DOMAIN sure AS int NOT NULL',
  ),
);

describe.each(routes)('$name', ({ upsert }) => {
  test.each([
    ['jsonb', 'word'],
    ['jsonb', '12'],
    ['jsonb', { a: [1, "it's"] }],
    ['jsonb', [1, 'a']],
    ['document', 'word'],
    ['jsonb[]', ['a', { b: 1 }]],
    ['text[]', ['a', null, 'NULL', '"\\']],
    ['int[]', [[1], [2]]],
    ['bytea', Buffer.of(0, 92, 39)],
    ['timestamp', new Date('2020-01-02T23:00Z')],
    ['float8', -0],
    ['pair', '(1,"x,y")'],
  ])('%s takes %j as exec does, in each option', async (type, value) => {
    const table = await createTable(
      pool,
      `id int PRIMARY KEY, v ${type}, n int`,
      '; INSERT INTO $t VALUES (1), (2), (3)',
    );
    await exec(pool, `UPDATE ${table} SET v = $1 WHERE id = 2`, [value]);
    await withClient(url, async (db) => {
      for (let run = 0; run < 3; run++) await upsert(table, db, [{ id: 1 }], { set: { v: sql`${value}` } });
    });
    const [[ours], [theirs]] = await valuesOf(pool, `SELECT v::text FROM ${table} ORDER BY id`);
    expect(ours).toBe(theirs);
    const same = sql`stored.v = ${value}::${sql.unsafe(type)}`;
    const options = { set: { n: sql`${1} + 1` }, updateWhere: same, deleteMissing: { where: same } };
    expect(await upsert(table, pool, [{ id: 1 }, { id: 3 }], options)).toMatchObject({ updated: 1, deleted: 1 });
  });

  test('a value is refused as exec refuses it, and a domain that has no NULL is no obstacle', async () => {
    const table = await createTable(pool, 'id int PRIMARY KEY, n int', '; INSERT INTO $t VALUES (1, 1)');
    const { code } = await failure(exec(pool, 'SELECT $1::int', [1.5]));
    expect(await failure(upsert(table, pool, [{ id: 1 }], { set: { n: sql`${1.5}` } }))).toMatchObject({ code });
    expect(await upsert(table, pool, [{ id: 1 }], { set: { n: sql`${2}::sure` } })).toMatchObject({ updated: 1 });
    const unknown = upsert('nowhere', pool, [{ id: 1 }], { set: { n: sql`${2}` } });
    expect(await failure(unknown)).toMatchObject({ code: 'UNKNOWN_TABLE' });
  });
});

test.each(coldAndWarm)('$name: a type that has changed in another table is noticed', async ({ upsert }) => {
  const table = await createTable(
    pool,
    'id int PRIMARY KEY, n int',
    `; INSERT INTO $t VALUES (1, 0); CREATE TABLE $t_flags AS SELECT '12'::text AS flag`,
  );
  const updateWhere = sql`EXISTS (SELECT FROM ${sql.identifier(`${table}_flags`)} WHERE flag = ${'12'})`;
  await withClient(url, async (db) => {
    const write = () => upsert(table, db, [{ id: 1, n: 1 }], { updateWhere });
    for (let run = 0; run < 3; run++) expect(await write()).toMatchObject({ updated: 1 });
    await pool.query(`ALTER TABLE ${table}_flags ALTER flag TYPE jsonb USING to_jsonb(flag)`);
    expect(await write()).toMatchObject({ updated: 1 });
    expect(await valuesOf(db, 'SELECT name FROM pg_prepared_statements')).toEqual([]);
  });
});

test("by class, and in the caller's transaction after a fragment that the server refuses", async () => {
  @Table('notes')
  class Note {
    id!: number;
    @Column('body') text!: unknown;
  }
  await pool.query('CREATE TABLE notes (id int PRIMARY KEY, body jsonb); INSERT INTO notes VALUES (1)');
  await transact(pool, async (tx) => {
    const wrong = update(Note, tx, { id: 1 }, { set: { text: sql`stored.nothing || ${'a'}` } });
    expect(await failure(wrong)).toMatchObject({ code: '42703' });
    expect(await update(Note, tx, { id: 1 }, { set: { text: sql`${'a'}` } })).toMatchObject({ text: 'a' });
  });
});

test.each([{}, { deleteMissing: { where: 'id > 0' } }])('values cost a warm call no round trip: %j', async (more) => {
  const table = await createTable(pool, 'id int PRIMARY KEY, at timestamptz', '; INSERT INTO $t VALUES (1)');
  const proxy = await proxyTo(url);
  const db = await bareClient(proxy.url);
  const flightsOf = async (at) => {
    const write = (run) => bulkUpsert(table, db, [{ id: 1 }], { set: { at: at(run) }, ...more });
    await write(0);
    proxy.lines[0].mark();
    await write(1);
    return proxy.lines[0].flights.length;
  };
  expect(await flightsOf((run) => sql`${new Date(run)}`)).toBe(await flightsOf(() => 'now()'));
});

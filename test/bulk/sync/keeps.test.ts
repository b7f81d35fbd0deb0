// The stored rows that deleteMissing must not take.
import { exec, sql, transact } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { contents, createTable, failure, routes } from '../routes.js';

const { pool } = useDatabase();

describe.each(routes)('$name', ({ upsert }) => {
  test.each([
    { deleteMissing: { where: sql`` } },
    { deleteMissing: { where: sql` /* no filter */ ` } },
    { deleteMissing: { where: undefined } },
    { updateWhere: sql`` },
    { set: { n: sql`` } },
  ])('an empty fragment is refused: %#', async (options) => {
    const table = await createTable(pool, 'id int PRIMARY KEY, n int', '; INSERT INTO $t VALUES (1, 1), (2, 2)');
    const call = async () => upsert(table, pool, [{ id: 1, n: 9 }], options);
    expect(await failure(call())).toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect((await contents(pool, table)).flat()).toEqual([1, 1, 2, 2]);
  });

  const LATE = new Date('2020-01-02T23:00Z');
  const dated = () =>
    createTable(
      pool,
      'id int PRIMARY KEY, day date, at timestamptz',
      `; INSERT INTO $t VALUES (1, '2020-01-01', NULL), (2, '2020-01-02', '2020-01-02 22:00Z'), (3, NULL, '2020-01-03Z')`,
    );

  test.each([
    { deleteMissing: { where: sql`id > ${0} AND day >= ${LATE}` } },
    { deleteMissing: { where: sql`stored.day = ANY(${[LATE]})` } },
    { updateWhere: sql`excluded.day < ${LATE}` },
    { set: { day: sql`${LATE}` } },
    { set: { day: sql`greatest(stored.day, ${LATE})` } },
  ])('a Date is not cut to a day: %#', async (options) => {
    const table = await dated();
    const before = await contents(pool, table);
    const call = (db) => failure(upsert(table, db, [{ id: 1, day: '2019-01-01' }], options));
    const { code } = await failure(exec(pool, 'SELECT $1::date', [LATE]));
    expect([await call(pool), await transact(pool, call)]).toMatchObject([{ code }, { code }]);
    expect(await contents(pool, table)).toEqual(before);
  });

  test('a Date that meets a timestamp is taken', async () => {
    const table = await dated();
    const options = { deleteMissing: { where: sql`at >= ${LATE}` }, set: { at: sql`${LATE}` } };
    const result = await transact(pool, (tx) => upsert(table, tx, [{ id: 1 }], options));
    expect(result).toMatchObject({ updated: 1, deleted: 1 });
    expect((await pool.query(`SELECT id FROM ${table} WHERE at = $1`, [LATE])).rows).toEqual([{ id: 1 }]);
  });

  test('a row outside keyWhere stays, though the index has it', async () => {
    const table = await createTable(
      pool,
      'id int, shop text, gone date',
      `; CREATE UNIQUE INDEX ON $t (id) WHERE gone IS NULL; INSERT INTO $t VALUES (1, 'a'), (2, 'a'), (3, 'b')`,
    );
    const options = { key: ['id'], keyWhere: `gone IS NULL AND shop = 'a'`, deleteMissing: true };
    expect(await upsert(table, pool, [{ id: 1, shop: 'a' }], options)).toMatchObject({ deleted: 1 });
    expect((await contents(pool, table)).map(([id]) => id)).toEqual([1, 3]);
  });

  test.each([
    [{ id: null, name: null }, 'id'],
    [{ name: 'b', n: 'many' }, 'id'],
    [{ id: 3, name: 'b', n: -1 }, 'sku'],
    [{ id: 2, name: 'b', folded: 'b' }, 'folded'],
  ])('a reject without its key fails the call, whatever its fault: %j', async (row, key) => {
    const table = await createTable(
      pool,
      `name text NOT NULL, id int PRIMARY KEY, n int CHECK (n > 0), sku text UNIQUE,
      folded text GENERATED ALWAYS AS (lower(sku)) STORED UNIQUE`,
      `; INSERT INTO $t VALUES ('a', 1, 1, 'A'), ('b', 2, 2, 'B')`,
    );
    const options = { key: [key], deleteMissing: true, onReject() {} };
    const error = await failure(upsert(table, pool, [{ id: 1, sku: 'A' }, row], options));
    expect(error).toMatchObject({ code: 'MISSING_KEY', rowIndex: 1 });
    expect(await contents(pool, table)).toHaveLength(2);
  });

  test('a cascade by way of another table takes no row of the input', async () => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY, team int, note text',
      `; CREATE TABLE $t_teams (id int PRIMARY KEY, owner int REFERENCES $t ON DELETE CASCADE);
      INSERT INTO $t VALUES (1, NULL, 'owner'), (2, 7, 'member'), (3, NULL, 'guest'); INSERT INTO $t_teams VALUES (7, 1);
      ALTER TABLE $t ADD FOREIGN KEY (team) REFERENCES $t_teams ON DELETE CASCADE`,
    );
    const options = { deleteMissing: true };
    expect(await failure(upsert(table, pool, [{ id: 2 }], options))).toMatchObject({ code: 'TOO_MANY_DELETED' });
    expect(await upsert(table, pool, [{ id: 1 }, { id: 2 }], options)).toMatchObject({ deleted: 1 });
    expect((await contents(pool, table)).map((row) => row[2])).toEqual(['owner', 'member']);
  });

  test('where takes a list of values', async () => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY, shop text',
      `; INSERT INTO $t VALUES (1, 'a'), (2, 'a'), (3, 'b'), (4, 'x","b\\'), (5, 'NULL'), (6, 'a')`,
    );
    const where = sql`shop = ANY(${['a', 'x","b\\', null]}) AND id <> ALL (${[6]}) AND id <> ALL (${[]})`;
    expect(await upsert(table, pool, [{ id: 1 }], { deleteMissing: { where } })).toMatchObject({ deleted: 2 });
    expect((await contents(pool, table)).map(([id]) => id)).toEqual([1, 3, 5, 6]);
  });
});

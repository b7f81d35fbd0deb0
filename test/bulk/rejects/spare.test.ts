// The good rows that onReject must not take.
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { contents, createTable, failure, routes, withClient } from '../routes.js';

const database = useDatabase();
const { pool } = database;

describe.each(routes)('$name', ({ insert, upsert }) => {
  test('a sequence that is behind fails the call, and a given id that is taken does not', async () => {
    const table = await createTable(
      pool,
      'id serial PRIMARY KEY, n int UNIQUE',
      '; INSERT INTO $t SELECT g, -g FROM generate_series(1, 200) g',
    );
    const rejected = [];
    const onReject = ({ rowIndex }) => rejected.push(rowIndex);
    const taken = { code: '23505' };
    expect(await failure(insert(table, pool, [{ n: 1 }, { n: 2 }], { onReject }))).toMatchObject(taken);
    expect(await failure(upsert(table, pool, [{ n: 1 }, { n: 2 }], { onReject, key: ['n'] }))).toMatchObject(taken);
    expect(rejected).toEqual([]);
    await pool.query(`SELECT setval('${table}_id_seq', 200)`);
    expect(await insert(table, pool, [{ n: 1 }, { id: 5 }, { n: -1 }], { onReject })).toMatchObject({ inserted: 1 });
    expect(rejected).toEqual([1, 2]);
  });

  test('rows that satisfy a deferred trigger together are stored beside a bad one', async () => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY CHECK (id > 0), entry int, amount int',
      `; CREATE FUNCTION $t_balance() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN IF (SELECT sum(amount) FROM $t WHERE entry = new.entry) <> 0 THEN RAISE ''unbalanced''; END IF; RETURN NULL; END';
      CREATE CONSTRAINT TRIGGER $t_balance AFTER INSERT ON $t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION $t_balance()`,
    );
    const rows = [
      { id: 1, entry: 1, amount: 5 },
      { id: 2, entry: 1, amount: -5 },
      { id: -3, entry: 2, amount: 0 },
    ];
    expect(await insert(table, pool, rows, { onReject() {} })).toMatchObject({ inserted: 2, rejected: 1 });
    const lone = [{ id: 4, entry: 3, amount: 1 }];
    expect(await insert(table, pool, lone, { onReject() {} })).toMatchObject({ inserted: 0, rejected: 1 });
  });

  test.each([insert, upsert])('deferred children may be waiting for their parents: %#', async (write) => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY, n int CHECK (n > 0)',
      '; CREATE TABLE $t_children (parent int REFERENCES $t INITIALLY DEFERRED)',
    );
    await withClient(database.url, async (client) => {
      await client.query(`BEGIN; INSERT INTO ${table}_children VALUES (1), (3)`);
      const first = await write(table, client, [{ id: 1 }, { id: 2, n: -1 }], { onReject() {} });
      expect(first).toMatchObject({ inserted: 1, rejected: 1 });
      await write(table, client, [{ id: 3 }], { onReject() {} });
      await client.query('COMMIT');
    });
    expect((await contents(pool, table)).map(([id]) => id)).toEqual([1, 3]);
  });

  test.each([
    ['a second foreign key', [{ id: 1, parent: 3, other: 9 }, { id: 2, parent: 3 }, { id: 3 }], {}, [0], [2, 3]],
    ['a unique value', [{ id: 1, parent: 3, code: 5 }, { id: 2, code: 5 }, { id: 3 }], {}, [0], [2, 3]],
    [
      'a parent that is skipped',
      [{ id: 4, parent: 5 }, { id: 1, code: 1 }, { id: 2, code: 1 }, { id: 3, parent: 2 }, { id: 5 }],
      { onConflict: 'ignore' },
      [3],
      [1, 4, 5],
    ],
  ])('a row whose parent is in the input is rejected for %s', async (_, rows, options, bad, stored) => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY, parent int, code int UNIQUE, other int',
      `; CREATE TABLE $t_others (id int PRIMARY KEY); ALTER TABLE $t ADD FOREIGN KEY (parent) REFERENCES $t;
      ALTER TABLE $t ADD FOREIGN KEY (other) REFERENCES $t_others`,
    );
    const rejected = [];
    await insert(table, pool, rows, { ...options, onReject: ({ rowIndex }) => rejected.push(rowIndex) });
    expect(rejected).toEqual(bad);
    expect((await contents(pool, table)).map(([id]) => id)).toEqual(stored);
  });
});

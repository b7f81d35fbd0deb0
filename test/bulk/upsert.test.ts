import { Column, selectOne, Table } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { contents, counts, createTable, range, routes, valuesOf } from './routes.js';

const { pool } = useDatabase();

describe.each(routes)('$name', ({ upsert }) => {
  test('sets what is given and keeps the rest, even a NOT NULL column', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, a text NOT NULL, b text',
      `; INSERT INTO $t VALUES (1, 'a', 'b')`,
    );
    expect(await upsert(t, pool, [{ id: 1, b: 'z' }])).toEqual(counts(0, 1));
    expect(await contents(pool, t)).toEqual([[1, 'a', 'z']]);
  });

  test('tells undefined from null in each cell', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, a int, b int DEFAULT 9',
      '; INSERT INTO $t SELECT n, 0, 0 FROM generate_series(1, 4) n',
    );
    const rows = [{ id: 1, a: 1 }, { id: 2, b: null }, { id: 3 }, { id: 5, a: 5 }, { id: 6, b: null }, { id: 7 }];
    const { outcomes } = await upsert(t, pool, rows, { returning: true });
    expect(outcomes).toEqual(['updated', 'updated', 'skipped', 'inserted', 'inserted', 'inserted']);
    expect(await contents(pool, t)).toEqual([
      [1, 1, 0],
      [2, 0, null],
      [3, 0, 0],
      [4, 0, 0],
      [5, 5, 9],
      [6, null, null],
      [7, null, 9],
    ]);
  });

  describe('one key twice', () => {
    const rows = [
      { id: 1, a: 1, b: 1 },
      { id: 2, a: 2 },
      { id: 1, a: 3 },
    ];

    test.each([
      [undefined, [1, 3, null], ['skipped', 'inserted', 'inserted']],
      ['first', [1, 1, 1], ['inserted', 'inserted', 'skipped']],
    ])('under duplicates: %s, one row wins whole', async (duplicates, [id, a, b], outcomes) => {
      const t = await createTable(pool, 'id int PRIMARY KEY, a int, b int');
      expect(await upsert(t, pool, rows, { duplicates, returning: true })).toEqual({
        ...counts(2, 0, 1),
        rows: [
          { id, a, b },
          { id: 2, a: 2, b: null },
          { id, a, b },
        ],
        outcomes,
      });
    });

    test('can be an error that names both rows', async () => {
      const t = await createTable(pool, 'id int PRIMARY KEY, a int, b int');
      await expect(upsert(t, pool, rows, { duplicates: 'error' })).rejects.toMatchObject({
        code: 'DUPLICATE_KEY',
        rowIndex: 2,
        field: 'id',
        message: expect.stringContaining('as row 0'),
      });
      expect(await contents(pool, t)).toEqual([]);
    });

    test('is seen 100,000 rows apart', async () => {
      const t = await createTable(pool, 'id int PRIMARY KEY, v int');
      const many = range(100_001, (v) => ({ id: v % 100_000, v }));
      expect(await upsert(t, pool, many)).toEqual(counts(100_000, 0, 1));
      expect(await valuesOf(pool, `SELECT v FROM ${t} WHERE id = 0`)).toEqual([[100_000]]);
    });

    test.each([
      ['numeric', '1.0', '1.00'],
      ['int', 7, '007'],
      ['char(3)', 'a', 'a  '],
      ['timestamptz', '2024-01-01 01:00+01', new Date('2024-01-01')],
      ['jsonb', { a: 1, b: 2 }, { b: 2, a: 1 }],
      ['int[]', [1, null], '{1,NULL}'],
      ['float8', 0, -0],
    ])("goes by the database's equality of %s", async (type, first, second) => {
      const t = await createTable(pool, `k ${type} PRIMARY KEY, v int`);
      expect(
        await upsert(t, pool, [
          { k: first, v: 1 },
          { k: second, v: 2 },
        ]),
      ).toEqual(counts(1, 0, 1));
      expect(await upsert(t, pool, [{ k: first, v: 3 }])).toEqual(counts(0, 1));
    });

    test('does not apply to NULL keys', async () => {
      const t = await createTable(pool, 'a int, b int, v int, UNIQUE (a, b)', '; INSERT INTO $t VALUES (1, NULL, 0)');
      const nulls = [
        { a: 1, b: null, v: 1 },
        { a: 1, b: null, v: 2 },
        { a: 1, v: 3 },
      ];
      expect(await upsert(t, pool, nulls, { key: ['b', 'a'], duplicates: 'error' })).toEqual(counts(3));
    });
  });

  test('keeps the stored primary key when the key is another', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, email text UNIQUE, v int',
      `; INSERT INTO $t VALUES (1, 'a', 0)`,
    );
    const rows = [
      { id: 50, email: 'a', v: 1 },
      { id: 51, email: 'b', v: 2 },
    ];
    expect(await upsert(t, pool, rows, { key: ['email'] })).toEqual(counts(1, 1));
    expect(await contents(pool, t)).toEqual([
      [1, 'a', 1],
      [51, 'b', 2],
    ]);
  });

  test('uses no sequence value for an update', async () => {
    const t = await createTable(pool, 'id serial PRIMARY KEY, email text UNIQUE, v int');
    for (let v = 0; v <= 100; v++) await upsert(t, pool, [{ email: 'a', v }], { key: ['email'] });
    await upsert(t, pool, [{ email: 'b', v: 0 }], { key: ['email'] });
    expect(await contents(pool, t)).toEqual([
      [1, 'a', 100],
      [2, 'b', 0],
    ]);
  });

  test('numbers new rows in input order, among many updates', async () => {
    const t = await createTable(
      pool,
      'id serial, k int UNIQUE, v text',
      '; INSERT INTO $t SELECT 0, n * 2 FROM generate_series(1, 5000) n',
    );
    const rows = range(10_000, (n) => ({ k: 10_000 - n, v: 'x'.repeat(n % 200) }));
    expect(await upsert(t, pool, rows, { key: ['k'] })).toEqual(counts(5000, 5000));
    expect(await valuesOf(pool, `SELECT count(*)::int FROM ${t} WHERE id = (10001 - k) / 2 AND k % 2 = 1`)).toEqual([
      [5000],
    ]);
  });

  test('writes back a row that was read, with a generated column and an identity key', async () => {
    class Item {
      id;
      price;
      doubled;
    }
    const table = await createTable(
      pool,
      'id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, price int, doubled int GENERATED ALWAYS AS (price * 2) STORED',
      '; INSERT INTO $t (price) VALUES (1)',
    );
    const item = Object.assign(await selectOne(Item, pool, `SELECT * FROM ${table}`), { price: 5 });
    expect(await upsert(Item, pool, [item, { price: 7 }], { table })).toEqual(counts(1, 1));
    expect(await contents(pool, table)).toEqual([
      [1, 5, 10],
      [2, 7, 14],
    ]);

    const stranger = [item, { id: 40, price: 1 }];
    await expect(upsert(Item, pool, stranger, { table })).rejects.toMatchObject({
      code: 'IDENTITY_GIVEN',
      rowIndex: 1,
      field: 'id',
    });
    expect(await upsert(Item, pool, stranger, { table, overrideIdentity: true })).toEqual(counts(1, 1));
  });

  test('matches on the default of a key field that is left out', async () => {
    const t = await createTable(
      pool,
      `tenant text DEFAULT 'main', id int, v int, PRIMARY KEY (tenant, id)`,
      `; INSERT INTO $t VALUES ('main', 1, 0)`,
    );
    const rows = [
      { id: 1, v: 1 },
      { tenant: 'other', id: 1, v: 2 },
      { id: 2, v: 3 },
      { tenant: 'main', id: 2, v: 4 },
    ];
    expect(await upsert(t, pool, rows)).toEqual(counts(2, 1, 1));
    expect(await valuesOf(pool, `SELECT v FROM ${t} ORDER BY v`)).toEqual([[1], [2], [4]]);
  });

  test('does not overwrite a stranger whose key a lagging sequence gives out again', async () => {
    const t = await createTable(pool, 'id serial PRIMARY KEY, v text', `; INSERT INTO $t VALUES (2, 'kept')`);
    await expect(upsert(t, pool, [{ v: 'a' }, { v: 'b' }])).rejects.toMatchObject({
      code: 'DEFAULT_KEY_TAKEN',
      rowIndex: 1,
    });
    expect(await contents(pool, t)).toEqual([[2, 'kept']]);
  });

  test('matches on a generated key by computing it', async () => {
    const t = await createTable(
      pool,
      'email text, folded text GENERATED ALWAYS AS (lower(email)) STORED UNIQUE',
      `; INSERT INTO $t VALUES ('a@x')`,
    );
    const rows = [{ email: 'A@X' }, { email: 'b@x' }, { email: 'B@x', folded: 'ignored' }];
    expect(await upsert(t, pool, rows, { key: ['folded'] })).toEqual(counts(1, 1, 1));
    expect(await valuesOf(pool, `SELECT email FROM ${t} ORDER BY folded`)).toEqual([['A@X'], ['B@x']]);
  });

  test('updates only the fields in update, and never one that is insertOnly', async () => {
    @Table('unused')
    class Visit {
      id;
      a;
      b;
      @Column({ insertOnly: true }) since;
    }
    const table = await createTable(
      pool,
      'id int PRIMARY KEY, a int, b int, since int',
      '; INSERT INTO $t VALUES (1, 0, 0, 0)',
    );
    const all = (id, value) => ({ id, a: value, b: value, since: value });
    await upsert(Visit, pool, [all(1, 1)], { table });
    await upsert(Visit, pool, [all(1, 2), all(2, 2)], { table, update: ['b'] });
    expect(await upsert(Visit, pool, [all(1, 3), all(3, 3)], { table, update: [] })).toEqual(counts(1, 0, 1));
    expect(await contents(pool, table)).toEqual([
      [1, 1, 2, 0],
      [2, 2, 2, 2],
      [3, 3, 3, 3],
    ]);
    await expect(upsert(Visit, pool, [all(1, 4)], { table, update: ['since'] })).rejects.toMatchObject({
      code: 'NOT_UPDATABLE',
      field: 'since',
    });
  });

  describe('skipUnchanged', () => {
    test('compares what is stored, even of types with no equality', async () => {
      const t = await createTable(
        pool,
        'id int PRIMARY KEY, doc json, n numeric, padded char(4), scaled numeric(5, 2), spot point',
      );
      const row = (id, change = {}) => ({
        id,
        doc: { a: 1 },
        n: '1.0',
        padded: 'a',
        scaled: 1,
        spot: '(1,2)',
        ...change,
      });
      await upsert(t, pool, range(5, row));
      const versions = `SELECT xmin::text, xmax::text, ctid::text FROM ${t} WHERE id IN (0, 4) ORDER BY id`;
      const before = await valuesOf(pool, versions);
      const rows = [
        row(0),
        row(1, { n: '1.00' }),
        row(2, { doc: { a: 2 } }),
        row(3, { spot: null }),
        { id: 4, n: '1.0' },
        row(5),
      ];
      expect(await upsert(t, pool, rows, { skipUnchanged: true })).toEqual(counts(1, 3, 2));
      expect(await valuesOf(pool, versions)).toEqual(before);
      expect(await valuesOf(pool, `SELECT n FROM ${t} WHERE id = 1`)).toEqual([['1.00']]);
    });

    test('returns the stored row that it skipped', async () => {
      const t = await createTable(
        pool,
        'id serial, k int UNIQUE, v int',
        '; INSERT INTO $t (k, v) VALUES (1, 1), (2, 2)',
      );
      const rows = [
        { k: 3, v: 3 },
        { k: 2, v: 0 },
        { k: 1, v: 1 },
      ];
      expect(await upsert(t, pool, rows, { key: ['k'], skipUnchanged: true, returning: ['id'] })).toEqual({
        ...counts(1, 1, 1),
        rows: [{ id: 3 }, { id: 2 }, { id: 1 }],
        outcomes: ['inserted', 'updated', 'skipped'],
      });
    });
  });

  describe('on a partial index', () => {
    const create = () =>
      createTable(
        pool,
        'v int, email text, gone bool NOT NULL DEFAULT false',
        `; CREATE UNIQUE INDEX ON $t (email) WHERE NOT gone; INSERT INTO $t VALUES (1, 'a', true), (2, 'a', false), (3, 'b', true)`,
      );
    const options = { key: ['email'], keyWhere: 'NOT gone -- live rows' };

    test('matches only the stored rows in it', async () => {
      const t = await create();
      expect(
        await upsert(
          t,
          pool,
          [
            { v: 4, email: 'a' },
            { v: 5, email: 'b' },
          ],
          options,
        ),
      ).toEqual(counts(1, 1));
      expect((await contents(pool, t)).map(([v]) => v)).toEqual([1, 3, 4, 5]);
    });

    test('inserts an input row that lies outside it, as ON CONFLICT does', async () => {
      const t = await create();
      const rows = [
        { v: 4, email: 'a' },
        { v: 5, email: 'a', gone: true },
        { v: 6, email: 'a', gone: true },
      ];
      expect(await upsert(t, pool, rows, options)).toEqual(counts(2, 1));
      expect((await contents(pool, t)).map(([v]) => v)).toEqual([1, 3, 4, 5, 6]);
    });

    test('asks for keyWhere, and refuses one that selects no index', async () => {
      const t = await create();
      const rows = [{ v: 4, email: 'a' }];
      await expect(upsert(t, pool, rows, { key: ['email'] })).rejects.toThrow('pass keyWhere: "(NOT gone)"');
      await expect(upsert(t, pool, rows, { key: ['email'], keyWhere: 'gone' })).rejects.toMatchObject({
        code: '42P10',
      });
    });
  });
});

import { bulkDelete, bulkUpdate } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { contents, counts, createTable, range, valuesOf } from './routes.js';

const { pool } = useDatabase();

const create = () =>
  createTable(
    pool,
    'id int PRIMARY KEY, team int, a int NOT NULL, b int',
    '; INSERT INTO $t SELECT n, n / 2, 0, 0 FROM generate_series(1, 4) n',
  );

describe('bulkUpdate', () => {
  test('sets given cells, and skips rows that are not stored, lose, or give nothing', async () => {
    const t = await create();
    const rows = [{ id: 1, a: 7 }, { id: 9, a: 9 }, { id: 2, b: null }, { id: 3 }, { id: 1, b: 1 }];
    expect(await bulkUpdate(t, pool, rows, { returning: ['a', 'b'] })).toEqual({
      ...counts(0, 2, 3),
      rows: [undefined, undefined, { a: 0, b: null }, undefined, { a: 0, b: 1 }],
      outcomes: ['skipped', 'skipped', 'updated', 'skipped', 'updated'],
    });
    expect(await contents(pool, t)).toEqual([
      [1, 0, 0, 1],
      [2, 1, 0, null],
      [3, 1, 0, 0],
      [4, 2, 0, 0],
    ]);
  });

  test('honours update, skipUnchanged and keyWhere', async () => {
    const t = await create();
    const rows = range(4, (n) => ({ id: n + 1, a: 5, b: n % 2 }));
    expect(await bulkUpdate(t, pool, rows, { update: ['b'], skipUnchanged: true, keyWhere: 'team < 2' })).toEqual(
      counts(0, 1, 3),
    );
    expect(await valuesOf(pool, `SELECT id, a FROM ${t} WHERE b = 1`)).toEqual([[2, 0]]);
  });

  test('takes a key without an index, as long as it finds one row', async () => {
    const t = await create();
    expect(await bulkUpdate(t, pool, [{ team: 2, a: 1 }], { key: ['team'] })).toEqual(counts(0, 1));
    const rows = [
      { team: 0, a: 2 },
      { team: 1, a: 2 },
    ];
    await expect(bulkUpdate(t, pool, rows, { key: ['team'] })).rejects.toMatchObject({
      code: 'KEY_NOT_UNIQUE',
      rowIndex: 1,
    });
    expect(await valuesOf(pool, `SELECT sum(a)::int FROM ${t}`)).toEqual([[1]]);
  });

  test('settles duplicates across more rows than one statement takes', async () => {
    const t = await create();
    const rows = range(60_000, (n) => ({ id: n % 30_000, a: n }));
    expect(await bulkUpdate(t, pool, rows)).toEqual(counts(0, 4, 59_996));
    expect(await valuesOf(pool, `SELECT bool_and(a = id + 30000) FROM ${t}`)).toEqual([[true]]);
  });

  test('names the row that the server refuses', async () => {
    const t = await create();
    const rows = [
      { id: 1, a: 1 },
      { id: 8, a: null },
      { id: 3, a: null },
    ];
    await expect(bulkUpdate(t, pool, rows)).rejects.toMatchObject({ code: '23502', rowIndex: 2, field: 'a' });
  });

  test('refuses a table with nothing beside its key', async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY');
    await expect(bulkUpdate(t, pool, [{ id: 1 }])).rejects.toMatchObject({ code: 'NOTHING_TO_UPDATE' });
  });
});

describe('bulkDelete', () => {
  test('deletes by key, and looks at no other field', async () => {
    const t = await create();
    expect(await bulkDelete(t, pool, [{ id: 1, a: 'not a number' }, { id: 1 }, { id: 9 }, { id: null }])).toEqual({
      deleted: 1,
    });
    expect(await bulkDelete(t, pool, [])).toEqual({ deleted: 0 });
    expect(
      await bulkDelete(
        t,
        pool,
        range(100_000, (id) => ({ id })),
      ),
    ).toEqual({ deleted: 3 });
  });

  test('returns each deleted row at its index', async () => {
    const t = await create();
    expect(await bulkDelete(t, pool, [{ id: 4 }, { id: 9 }, { id: 2 }], { returning: ['team'] })).toEqual({
      deleted: 2,
      rows: [{ team: 2 }, undefined, { team: 1 }],
    });
  });

  test('deletes every row of a key that is not unique, unless it must return them', async () => {
    const t = await create();
    const key = ['team'];
    await expect(bulkDelete(t, pool, [{ team: 1 }], { key, returning: true })).rejects.toMatchObject({
      code: 'KEY_NOT_UNIQUE',
    });
    expect(await bulkDelete(t, pool, [{ team: 1 }], { key })).toEqual({ deleted: 2 });
  });

  test('never cuts a key to fit, and so to match another row', async () => {
    const t = await createTable(pool, 'code varchar(2) PRIMARY KEY', `; INSERT INTO $t VALUES ('he')`);
    await expect(bulkDelete(t, pool, [{ code: 'hello' }])).rejects.toMatchObject({ code: '22001', field: 'code' });
  });

  test('names the row that is still referred to', async () => {
    const t = await create();
    await createTable(pool, `id int REFERENCES ${t}`, '; INSERT INTO $t VALUES (3)');
    await expect(
      bulkDelete(
        t,
        pool,
        range(5, (id) => ({ id })),
      ),
    ).rejects.toMatchObject({ code: '23503', rowIndex: 3 });
  });
});

test.each(Object.entries({ bulkUpdate, bulkDelete }))('%s refuses a row without its key', async (_, write) => {
  const t = await create();
  await expect(write(t, pool, [{ id: 1, a: 1 }, { a: 1 }])).rejects.toMatchObject({
    code: 'MISSING_KEY',
    rowIndex: 1,
    field: 'id',
  });
  expect(await valuesOf(pool, `SELECT count(*)::int FROM ${t} WHERE a = 0`)).toEqual([[4]]);
});

// Keys whose expression fails for some rows.
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { contents, counts, createTable, routes } from './routes.js';

const { pool } = useDatabase();

const rows = [
  { code: '01', n: 1 },
  { code: 'x', n: 2 },
  { code: '2', n: 3 },
];

describe.each(routes)('$name', ({ upsert }) => {
  test.each([
    ['', '(code::int)'],
    [', number int GENERATED ALWAYS AS (code::int) STORED', 'number'],
  ])('a row whose key cannot be computed is rejected: %#', async (more, part) => {
    const table = await createTable(
      pool,
      `n int, code text${more}`,
      `; CREATE UNIQUE INDEX $t_key ON $t (${part}); INSERT INTO $t VALUES (0, '1')`,
    );
    const rejected = [];
    const onReject = ({ rowIndex, error }) => rejected.push([rowIndex, error.code]);
    expect(await upsert(table, pool, rows, { index: `${table}_key`, onReject })).toEqual({
      ...counts(1, 1),
      rejected: 1,
    });
    expect(rejected).toEqual([[1, '22P02']]);
    expect((await contents(pool, table)).map(([n]) => n)).toEqual([1, 3]);
  });

  test('it is not computed for a row outside a partial index', async () => {
    const table = await createTable(
      pool,
      'n int, code text',
      `; CREATE UNIQUE INDEX $t_key ON $t ((code::int)) WHERE code ~ '^[0-9]+$'; INSERT INTO $t VALUES (0, '1'), (-1, 'y')`,
    );
    expect(await upsert(table, pool, rows, { index: `${table}_key` })).toEqual(counts(2, 1));
    expect((await contents(pool, table)).map(([n]) => n)).toEqual([-1, 1, 2, 3]);
  });
});

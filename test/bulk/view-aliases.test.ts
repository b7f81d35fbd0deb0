import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { coldAndWarm, contents, counts, createTable } from './routes.js';

const { pool } = useDatabase();

test.each(coldAndWarm)('$name: a view may show one column under two names', async ({ insert }) => {
  const table = await createTable(
    pool,
    'k int PRIMARY KEY, v int DEFAULT 7',
    '; CREATE VIEW $t_view AS SELECT k, v, v AS old_name FROM $t',
  );
  expect(await insert(`${table}_view`, pool, [{ k: 1, v: 2 }, { k: 2, old_name: 3 }, { k: 3 }])).toEqual(counts(3));
  expect(await contents(pool, table)).toEqual([
    [1, 2],
    [2, 3],
    [3, 7],
  ]);
});

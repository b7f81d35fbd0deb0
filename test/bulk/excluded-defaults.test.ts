import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { counts, createTable, routes, valuesOf } from './routes.js';

const { pool } = useDatabase();

describe.each(routes)('$name', ({ upsert }) => {
  test('excluded has a volatile default, drawn for each row and only where it is named', async () => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY, n serial, token uuid DEFAULT gen_random_uuid(), at timestamptz DEFAULT clock_timestamp()',
      `; INSERT INTO $t VALUES (1, 1, NULL, '2000-01-01'), (2, 2, NULL, '2000-01-01')`,
    );
    const options = { set: { token: 'excluded.token' }, updateWhere: 'excluded.at > stored.at AND stored.n > 0' };
    expect(await upsert(table, pool, [{ id: 1 }, { id: 2 }], options)).toEqual(counts(0, 2));
    const sql = `SELECT count(DISTINCT token)::int, (SELECT is_called FROM ${table}_n_seq) FROM ${table}`;
    expect(await valuesOf(pool, sql)).toEqual([[2, false]]);
  });
});

import pg from 'pg';
import { bulkDelete, bulkUpdate } from 'pgstruct';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { startServer } from '../support/server.js';
import { embeddedMajor } from '../support/workspace.js';
import { counts, createTable, range, routes, valuesOf } from './routes.js';

// The shared server may be PostgreSQL 14, which has no such indexes.
let server: Awaited<ReturnType<typeof startServer>>;
let pool: pg.Pool;
beforeAll(async () => {
  server = await startServer();
  pool = new pg.Pool({ connectionString: server.url });
});
afterAll(async () => {
  await pool.end();
  await server.stop();
});
beforeEach(({ skip }) => skip(embeddedMajor() < 15, 'NULLS NOT DISTINCT came with PostgreSQL 15'));

const key = ['a', 'b'];
const create = (rows) =>
  createTable(pool, 'a int, b text, v int, id serial, UNIQUE NULLS NOT DISTINCT (a, b)', `; INSERT INTO $t ${rows}`);

describe.each(routes)('$name', ({ upsert }) => {
  test('takes NULL for a key like any other', async () => {
    const t = await create('VALUES (1, NULL, 0), (NULL, NULL, 0)');
    const rows = [{ a: 1, b: null, v: 1 }, { v: 2 }, { a: 2, v: 3 }, { a: 2, b: null, v: 4 }, { a: 1, b: '', v: 5 }];
    expect(await upsert(t, pool, rows, { key })).toEqual(counts(2, 2, 1));
    expect(await valuesOf(pool, `SELECT id, v FROM ${t} ORDER BY id`)).toEqual([
      [1, 1],
      [2, 2],
      [3, 4],
      [4, 5],
    ]);
  });

  test('does not compare every row with every other when one key column is NULL throughout', async () => {
    const t = await create('SELECT NULL, n, 0 FROM generate_series(0, 19999) n');
    const rows = range(20_000, (n) => ({ a: null, b: String(n + 10_000), v: 1 }));
    // That would be 400 million comparisons, which end in the test's timeout.
    expect(await upsert(t, pool, rows, { key })).toEqual(counts(10_000, 10_000));
  });
});

test('bulkUpdate and bulkDelete find a row by a NULL key', async () => {
  const t = await create('VALUES (1, NULL, 0)');
  expect(await bulkUpdate(t, pool, [{ a: 1, b: null, v: 1 }], { key })).toEqual(counts(0, 1));
  expect(await bulkDelete(t, pool, [{ a: 1, b: null }], { key })).toEqual({ deleted: 1 });
});

// A key that is in the input twice is an everyday thing, and must not make the first statement fail.
import { bulkUpsert, copyUpsert } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { bareClient, proxyTo } from '../../support/harness.js';
import { counts, createTable, valuesOf } from '../routes.js';

const { pool, url } = useDatabase();

async function* streamOf(rows) {
  yield* rows;
}

const calls = [
  { name: 'bulkUpsert', trips: 1, write: (table, db, rows) => bulkUpsert(table, db, rows) },
  { name: 'copyUpsert of an array', trips: 2, write: (table, db, rows) => copyUpsert(table, db, rows) },
  { name: 'copyUpsert of a stream', trips: 3, write: (table, db, rows) => copyUpsert(table, db, streamOf(rows)) },
];

test.each(calls)('$name takes $trips round trips, with duplicates too', async ({ trips, write }) => {
  for (const key of ['k', 'k, at']) {
    const table = await createTable(pool, `k int, at timestamptz, v int, PRIMARY KEY (${key})`);
    const row = (k, v) => ({ k, at: new Date(0), v });
    const proxy = await proxyTo(url);
    const client = await bareClient(proxy.url);
    await write(table, client, [row(1, 2), row(2, 2), row(3, 2)]);
    proxy.lines[0].mark();
    expect(await write(table, client, [row(1, 3), row(4, 4), row(1, 5)])).toEqual(counts(1, 1, 1));
    expect(proxy.lines[0].flights.length / 2).toBe(trips);
    expect((await valuesOf(pool, `SELECT v FROM ${table} ORDER BY k`)).flat()).toEqual([5, 2, 2, 4]);
  }
});

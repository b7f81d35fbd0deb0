import { bulkDelete, bulkUpdate, bulkUpsert } from 'pgstruct';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../../support/server.js';
import { embeddedMajor } from '../../support/workspace.js';
import { createTable, range, valuesOf, withClient } from '../routes.js';

test('a NULLS NOT DISTINCT key is looked up, and its table is not read whole', async ({ skip }) => {
  skip(embeddedMajor() < 15, 'NULLS NOT DISTINCT came with PostgreSQL 15');
  // The shared server may be PostgreSQL 14, which has no such indexes.
  const server = await startServer();
  onTestFinished(() => server.stop());
  const { url } = server;
  const table = await withClient(url, (client) =>
    createTable(
      client,
      'k int, j int, v int, UNIQUE NULLS NOT DISTINCT (k, j)',
      '; INSERT INTO $t (k) SELECT generate_series(1, 100000); ANALYZE $t',
    ),
  );
  const rows = range(1000, (n) => ({ k: n * 7 + 1, j: null, v: 1 }));
  const key = ['k', 'j'];
  for (const [write, options, result] of [
    [bulkUpsert, { key, skipUnchanged: true }, { updated: 1000 }],
    [bulkUpdate, { key }, { updated: 1000 }],
    [bulkDelete, { key }, { deleted: 1000 }],
  ]) {
    await withClient(url, async (client) => {
      await client.query('BEGIN');
      expect(await write(table, client, rows, options)).toMatchObject(result);
      const sql = `SELECT (seq_tup_read + idx_tup_fetch)::int FROM pg_stat_xact_user_tables WHERE relname = '${table}'`;
      expect((await valuesOf(client, sql))[0][0]).toBeLessThan(10_000);
    });
  }
});

// Under REPEATABLE READ, an upsert on a deferred key fails for a rival with the same key, and for no other.
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { coldAndWarm, contents, counts, createTable, failure, withClient } from './routes.js';

const { pool, url } = useDatabase();

const PARTITIONED = ' PARTITION BY LIST (k); CREATE TABLE $t_all PARTITION OF $t DEFAULT';

/** Runs `use` in a transaction whose snapshot is older than the stored key 1. */
async function overtaken(more, use) {
  const table = await createTable(pool, 'k int PRIMARY KEY DEFERRABLE INITIALLY DEFERRED, v int', more);
  await withClient(url, async (client) => {
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    await pool.query(`INSERT INTO ${table} VALUES (1, 1)`);
    await use(table, client);
  });
}

describe.each(coldAndWarm)('$name', ({ upsert }) => {
  test.each(['', PARTITIONED])('only the key that was stored meanwhile is refused (%#)', (more) =>
    overtaken(more, async (table, client) => {
      expect(await failure(upsert(table, client, [{ k: 1, v: 2 }]))).toMatchObject({ code: '40001' });
      expect(await upsert(table, client, [{ k: 2, v: 2 }])).toEqual(counts(1));
      await client.query('COMMIT');
      expect(await contents(pool, table)).toEqual([
        [1, 1],
        [2, 2],
      ]);
    }),
  );

  test('the key stays deferred', () =>
    overtaken('', async (table, client) => {
      await upsert(table, client, [{ k: 2, v: 2 }]);
      await client.query(`INSERT INTO ${table} VALUES (2, 3)`);
      expect(await failure(client.query('COMMIT'))).toMatchObject({ code: '23505' });
    }));
});

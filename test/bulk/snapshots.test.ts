// Upserts above READ COMMITTED, on a key that no unique index guards.
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { against, contents, counts, createTable, everyRoute, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();
const key = ['k'];

describe.each(everyRoute)('$name', ({ upsert }) => {
  describe.each(['REPEATABLE READ', 'SERIALIZABLE'])('under %s', (level) => {
    async function withView(use) {
      const t = await createTable(pool, 'k int, v int', '; CREATE VIEW $t_view AS SELECT * FROM $t');
      const write = (db, v, ...keys) =>
        upsert(
          `${t}_view`,
          db,
          keys.map((k) => ({ k, v })),
          { key },
        );
      await withClient(url, (db) => use(db, write));
      return contents(pool, t);
    }

    test("the caller's transaction fails for a key that was stored after its snapshot, and for no other", async () => {
      const stored = await withView(async (db, write) => {
        await db.query(`BEGIN ISOLATION LEVEL ${level}; SELECT 1`);
        await write(pool, 0, 1);
        await expect(write(db, 1, 2, 1)).rejects.toMatchObject({ code: '40001' });
        expect(await write(db, 1, 2, 3, 2)).toEqual(counts(2, 0, 1));
        expect(await write(db, 2, 3, 4)).toEqual(counts(1, 1));
        expect(await valuesOf(db, `SELECT FROM pg_class WHERE relnamespace = pg_my_temp_schema()`)).toEqual([]);
        await db.query('COMMIT');
      });
      expect(stored.join(' ')).toBe('1,0 2,1 3,2 4,2');
    });

    test("a transaction of the write's own updates the key of a rival that it has waited for", async () => {
      const stored = await withView(async (db, write) => {
        await db.query(`SET default_transaction_isolation = '${level}'`);
        await withClient(url, async (rival) => {
          await rival.query('BEGIN');
          await write(rival, 0, 1);
          expect(await against({ pool, client: rival }, '', () => write(db, 1, 1))).toEqual(counts(0, 1));
        });
      });
      expect(stored).toEqual([[1, 1]]);
    });
  });
});

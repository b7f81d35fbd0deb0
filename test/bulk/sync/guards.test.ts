// What keeps an ordinary sync from losing rows.
import { bulkUpsert, transact } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { against, contents, counts, createTable, failure, range, routes, valuesOf, withClient } from '../routes.js';

const { pool, url } = useDatabase();
const ids = async (table) => (await valuesOf(pool, `SELECT id FROM ${table} ORDER BY 1`)).flat();

describe.each(routes)('$name', ({ upsert }) => {
  test.each([
    ['key was forgotten', {}, 'id'],
    ['feed renamed the field', { key: ['code'] }, 'code'],
  ])('a sync does not run if the %s', async (_, options, field) => {
    const t = await createTable(
      pool,
      'id serial PRIMARY KEY, code text UNIQUE, sku text',
      `; INSERT INTO $t (code, sku) VALUES ('a', 'a')`,
    );
    for (const onReject of [undefined, () => {}]) {
      const error = await failure(
        upsert(t, pool, [{ sku: 'a' }, { sku: 'b' }], { ...options, deleteMissing: true, onReject }),
      );
      expect(error).toMatchObject({ code: 'MISSING_KEY', field });
    }
    expect(await contents(pool, t)).toEqual([[1, 'a', 'a']]);
  });

  test('new rows may leave their key to the sequence beside rows that give it', async () => {
    const t = await createTable(pool, 'id serial PRIMARY KEY', '; INSERT INTO $t VALUES (DEFAULT), (DEFAULT)');
    expect(await upsert(t, pool, [{ id: 1 }, {}], { deleteMissing: true })).toEqual({ ...counts(1, 0, 1), deleted: 1 });
  });

  test('a NULL in a key fails the sync', async () => {
    const t = await createTable(
      pool,
      'id serial, sku text, size text, UNIQUE (sku, size)',
      `; INSERT INTO $t (sku) VALUES ('a')`,
    );
    const rows = [
      { sku: 'b', size: 'L' },
      { sku: 'a', size: null },
    ];
    for (const onReject of [undefined, () => {}]) {
      const error = await failure(upsert(t, pool, rows, { key: ['sku', 'size'], deleteMissing: true, onReject }));
      expect(error).toMatchObject({
        code: 'MISSING_KEY',
        rowIndex: 1,
        message: expect.stringContaining('NULLS NOT DISTINCT'),
      });
    }
    expect(await ids(t)).toEqual([1]);
  });

  test('max counts the rows that a trigger would only mark as deleted', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, gone bool DEFAULT false',
      `; INSERT INTO $t SELECT generate_series(1, 10); CREATE FUNCTION $t() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN UPDATE $t SET gone = true WHERE id = OLD.id; RETURN NULL; END';
      CREATE TRIGGER x BEFORE DELETE ON $t FOR EACH ROW EXECUTE FUNCTION $t()`,
    );
    const sync = (length) =>
      upsert(
        t,
        pool,
        range(length, (at) => ({ id: at + 1 })),
        { deleteMissing: { max: 5 } },
      );
    expect(await failure(sync(4))).toMatchObject({ code: 'TOO_MANY_DELETED' });
    expect(await valuesOf(pool, `SELECT id FROM ${t} WHERE gone`)).toEqual([]);
    await sync(5);
    expect(await valuesOf(pool, `SELECT count(*)::int FROM ${t} WHERE gone`)).toEqual([[5]]);
  });

  test('a cascade may not reach rows outside where', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, shop int, up int',
      '; ALTER TABLE $t ADD FOREIGN KEY (up) REFERENCES $t ON DELETE CASCADE; INSERT INTO $t VALUES (1, 1, NULL), (2, 1, NULL), (3, 2, 2), (4, 1, 1)',
    );
    const sync = (id) => upsert(t, pool, [{ id }], { deleteMissing: { where: 'shop = 1' } });
    expect(await failure(sync(1))).toMatchObject({ code: 'TOO_MANY_DELETED' });
    expect(await ids(t)).toEqual([1, 2, 3, 4]);
    expect(await sync(2)).toMatchObject({ deleted: 2 });
  });
});

describe('a sync that waits for another under REPEATABLE READ', () => {
  async function race(second) {
    const t = await createTable(pool, 'id int PRIMARY KEY');
    const outcome = await withClient(url, async (client) => {
      await client.query('BEGIN');
      await bulkUpsert(t, client, [{ id: 1 }], { deleteMissing: true });
      return against({ pool, client }, '', () =>
        second((db) => bulkUpsert(t, db, [{ id: 2 }], { deleteMissing: true })),
      );
    });
    return [outcome, await ids(t)];
  }

  test('leaves its own input, in its own transaction', async () => {
    const second = (sync) =>
      withClient(url, (db) => db.query(`SET default_transaction_isolation = 'repeatable read'`).then(() => sync(db)));
    expect(await race(second)).toEqual([{ ...counts(1), deleted: 1 }, [2]]);
  });

  test.each(['repeatable read', 'serializable'])(
    "fails with 40001 in the caller's at %s, and a retry succeeds",
    async (isolation) => {
      expect(await race((sync) => failure(transact(pool, sync, { isolation, retries: 0 })))).toMatchObject([
        { code: '40001' },
        [1],
      ]);
      expect(await race((sync) => transact(pool, sync, { isolation }))).toMatchObject([{ deleted: 1 }, [2]]);
    },
  );
});

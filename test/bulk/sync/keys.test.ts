// A sync must find each stored row by its key, or not run.
import { bulkUpsert, transact } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { contents, createTable } from '../routes.js';

const { pool } = useDatabase();

class User {
  email;
  name;
}

class Item {
  shop;
  sku;
}

test('a sync fails if the feed has renamed a key that has a constant default', async () => {
  const t = await createTable(
    pool,
    `id serial, email text NOT NULL DEFAULT '' UNIQUE, name text`,
    `; INSERT INTO $t (email) VALUES ('a'), ('b'), ('c')`,
  );
  const rows = ['a', 'b', 'c'].map((mail) => ({ mail, name: mail }));
  expect(
    await bulkUpsert(User, pool, rows, { table: t, key: ['email'], deleteMissing: true }).catch((e) => e.code),
  ).toBe('MISSING_KEY');
});

test('a sync fails if the feed has renamed a part of a key on a partial index', async () => {
  const t = await createTable(
    pool,
    'id serial, shop int, sku text, gone date',
    `; CREATE UNIQUE INDEX ON $t (shop, sku) WHERE gone IS NULL; INSERT INTO $t (shop, sku) VALUES (1, 'a'), (1, 'b')`,
  );
  const rows = ['a', 'b'].map((code) => ({ shop: 1, code }));
  expect(
    await bulkUpsert(Item, pool, rows, {
      table: t,
      key: ['shop', 'sku'],
      keyWhere: 'gone IS NULL',
      deleteMissing: true,
    }).catch((e) => e.code),
  ).toBe('MISSING_KEY');
});

test('two syncs under REPEATABLE READ leave one input, or 40001', async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, v int', '; INSERT INTO $t VALUES (1, 0)');
  const sync = (db, ids) =>
    bulkUpsert(
      t,
      db,
      ids.map((id) => ({ id, v: 0 })),
      { deleteMissing: true, skipUnchanged: true },
    );
  const outcome = await transact(
    pool,
    async (tx) => {
      await tx.query('SELECT 1');
      await sync(pool, [2]);
      await sync(tx, [1, 3]);
    },
    { isolation: 'repeatable read', retries: 0 },
  ).then(
    async () => (await contents(pool, t)).map(([id]) => id).join(),
    (e) => e.code,
  );
  expect(['1,3', '40001']).toContain(outcome);
});

// One DELETE fails where a trigger changes a row that it has yet to reach. One row at a time does not.
import { bulkDelete } from 'pgstruct';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { contents, createTable } from './routes.js';

const { pool } = useDatabase();

beforeAll(() =>
  pool.query(`CREATE FUNCTION close_gap() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    EXECUTE format('UPDATE %I SET pos = pos - 1 WHERE pos > $1', TG_TABLE_NAME) USING OLD.pos; RETURN OLD; END $$`),
);

const createList = () =>
  createTable(
    pool,
    'k int PRIMARY KEY, pos int',
    `; INSERT INTO $t SELECT n, n FROM generate_series(1, 5) n;
    CREATE TRIGGER close_gap BEFORE DELETE ON $t FOR EACH ROW EXECUTE FUNCTION close_gap()`,
  );

test('a trigger may change a row that is deleted later, cold or warm', async () => {
  const table = await createList();
  expect(await bulkDelete(table, pool, [{ k: 1 }, { k: 2 }, { k: 1 }])).toEqual({ deleted: 2 });
  expect(await bulkDelete(table, pool, [{ k: 3 }, { k: 4 }])).toEqual({ deleted: 2 });
  expect(await contents(pool, table)).toEqual([[5, 1]]);
});

test('each row is returned as it was when its turn came', async () => {
  const table = await createList();
  expect(await bulkDelete(table, pool, [{ k: 1 }, { k: 9 }, { k: 3 }], { returning: true })).toEqual({
    deleted: 2,
    rows: [{ k: 1, pos: 1 }, undefined, { k: 3, pos: 2 }],
  });
});

import { bulkUpsert, copyUpsert, sql } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { contents, counts, createTable, failure, range, routes, valuesOf } from '../routes.js';

const { pool } = useDatabase();

const seeded = () =>
  createTable(
    pool,
    'id int PRIMARY KEY, shop text, code int UNIQUE',
    `; INSERT INTO $t VALUES (1, 'a', 1), (2, 'a', 2), (3, 'b', 3), (4, NULL, 4)`,
  );
const ids = async (table) => (await contents(pool, table)).map(([id]) => id);

describe.each(routes)('$name', ({ upsert }) => {
  test.each([`shop = 'a' OR false -- mine`, `stored.shop = 'a'`, sql`shop = ${'a'} OR shop = ${"x' OR true --"}`])(
    'deletes only within where, and frees a unique value first',
    async (where) => {
      const table = await seeded();
      const rows = [{ id: 1 }, { id: 5, code: 2 }];
      expect(await upsert(table, pool, rows, { deleteMissing: { where }, returning: ['id'] })).toEqual({
        ...counts(1, 0, 1),
        deleted: 1,
        rows: [{ id: 1 }, { id: 5 }],
        outcomes: ['skipped', 'inserted'],
      });
      expect(await ids(table)).toEqual([1, 3, 4, 5]);
    },
  );

  test('max bounds it, and lets an empty input through', async () => {
    const table = await seeded();
    const tooMany = { code: 'TOO_MANY_DELETED' };
    expect(await failure(upsert(table, pool, [{ id: 1 }], { deleteMissing: { max: 2 } }))).toMatchObject(tooMany);
    expect(await failure(upsert(table, pool, [], { deleteMissing: true }))).toMatchObject(tooMany);
    expect(await failure(upsert(table, pool, [], { deleteMissing: { max: 3 } }))).toMatchObject(tooMany);
    const clash = [
      { id: 1, code: 7 },
      { id: 2, code: 7 },
    ];
    expect(await failure(upsert(table, pool, clash, { deleteMissing: true }))).toMatchObject({
      code: '23505',
      rowIndex: 1,
    });
    expect(await ids(table)).toEqual([1, 2, 3, 4]);
    expect(await upsert(table, pool, [], { deleteMissing: { max: 4 } })).toEqual({ ...counts(0), deleted: 4 });
  });

  test('rows outside a partial key stay, and new rows with drawn keys too', async () => {
    const table = await createTable(
      pool,
      'id serial, gone bool DEFAULT false',
      '; CREATE UNIQUE INDEX ON $t (id) WHERE NOT gone; INSERT INTO $t (gone) VALUES (true), (false)',
    );
    const options = { key: ['id'], keyWhere: 'NOT gone', deleteMissing: true };
    expect(await upsert(table, pool, [{}, { id: 900 }], options)).toEqual({ ...counts(2), deleted: 1 });
    expect(await ids(table)).toEqual([1, 3, 900]);
  });

  test('a row whose key a trigger rewrites is not deleted and stored anew', async () => {
    const table = await createTable(
      pool,
      'id text PRIMARY KEY, note text',
      `; CREATE FUNCTION $t_lower() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.id = lower(NEW.id); RETURN NEW; END';
      CREATE TRIGGER x BEFORE INSERT ON $t FOR EACH ROW EXECUTE FUNCTION $t_lower(); INSERT INTO $t VALUES ('a', 'kept'), ('b', '')`,
    );
    expect((await failure(upsert(table, pool, [{ id: 'A' }], { deleteMissing: true }))).code).toBe('TOO_MANY_DELETED');
    expect(await upsert(table, pool, [{ id: 'a' }, { id: 'C' }], { deleteMissing: true })).toMatchObject({
      deleted: 1,
    });
    expect(await contents(pool, table)).toEqual([
      ['a', 'kept'],
      ['c', null],
    ]);
  });

  test('a cascade may not take a row of the input', async () => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY, up int, note text',
      `; ALTER TABLE $t ADD FOREIGN KEY (up) REFERENCES $t ON DELETE CASCADE; INSERT INTO $t VALUES (1, NULL, ''), (2, 1, 'kept')`,
    );
    const error = await failure(upsert(table, pool, [{ id: 2, up: null }], { deleteMissing: true }));
    expect(error.code).toBe('TOO_MANY_DELETED');
    expect(await upsert(table, pool, [{ id: 1 }], { deleteMissing: true })).toMatchObject({ deleted: 1 });
  });
});

test.each([3, 5000])('a source that fails or is aborted after %i rows deletes nothing', async (length) => {
  const table = await seeded();
  const broken = new Error('cut short');
  const controller = new AbortController();
  function* source(end) {
    yield* range(length, (i) => ({ id: i + 10 }));
    end();
  }
  const fail = () => {
    throw broken;
  };
  for (const onReject of [undefined, () => {}]) {
    for (const upsert of [bulkUpsert, copyUpsert]) {
      expect(await failure(upsert(table, pool, source(fail), { deleteMissing: true, onReject }))).toBe(broken);
    }
  }
  const options = { deleteMissing: true, signal: controller.signal };
  expect(
    (
      await failure(
        copyUpsert(
          table,
          pool,
          source(() => controller.abort()),
          options,
        ),
      )
    ).code,
  ).toBe('ABORTED');
  expect(await valuesOf(pool, `SELECT count(*)::int FROM ${table}`)).toEqual([[4]]);
});

test.each([{ were: 'true' }, { where: '' }, { where: 'false) OR (true' }, { where: 'id = $1' }, { max: -1 }, 'all'])(
  'deleteMissing: %j is refused',
  async (deleteMissing) => {
    expect((await failure(bulkUpsert('any', pool, [{ id: 1 }], { deleteMissing }))).code).toBe('INVALID_ARGUMENT');
  },
);

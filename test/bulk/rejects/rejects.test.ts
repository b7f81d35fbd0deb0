import pg from 'pg';
import { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert, copyInsert, copyUpsert, Table, transact } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { BadRow } from '../../../src/bulk/index.js';
import { useDatabase } from '../../support/database.js';
import { against, contents, counts, createTable, failure, range, routes, valuesOf } from '../routes.js';

const { pool, url } = useDatabase();

const streamed = (write) => (target, db, rows, options) =>
  write(
    target,
    db,
    (function* () {
      yield* rows;
    })(),
    options,
  );
const everyRoute = [
  ...routes,
  { name: 'generator', insert: streamed(bulkInsert), upsert: streamed(bulkUpsert) },
  { name: 'stream', insert: streamed(copyInsert), upsert: streamed(copyUpsert) },
];

/** Runs a write with `onReject`, and gives its result with the rejects in input order. */
async function rejecting(write, table, rows, options = {}, db = pool) {
  const rejects = [];
  const result = await write(table, db, rows, { ...options, onReject: (reject) => void rejects.push(reject) });
  rejects.sort((a, b) => a.rowIndex - b.rowIndex);
  return { result, rejects, brief: rejects.map(({ rowIndex, field, error }) => [rowIndex, field, error.code]) };
}

beforeAll(() =>
  pool.query(`
    CREATE TABLE parents (id int PRIMARY KEY); INSERT INTO parents VALUES (1);
    CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF TG_LEVEL = 'STATEMENT' THEN RAISE 'closed'; END IF;
      IF NEW.note = 'no' THEN RAISE 'refused' USING ERRCODE = 'U0001'; END IF;
      IF NEW.note = 'disk' THEN RAISE disk_full; END IF;
      RETURN NEW; END $$`),
);

describe.each(everyRoute)('$name', ({ insert, upsert }) => {
  test.each([
    ['insert', insert],
    ['upsert', upsert],
  ])('%s rejects every kind of bad row, and stores the others', async (_, write) => {
    const table = await createTable(
      pool,
      `id int PRIMARY KEY, n int NOT NULL DEFAULT 0 CHECK (n < 10), code varchar(2) UNIQUE, size positive, day date,
      parent int REFERENCES parents, late int REFERENCES parents INITIALLY DEFERRED, span int4range, note text,
      EXCLUDE USING gist (span WITH &&)`,
      '; CREATE TRIGGER x BEFORE INSERT ON $t FOR EACH ROW EXECUTE FUNCTION refuse()',
    );
    const rows = [
      { code: 'a', span: '[1,5)' },
      { n: 1.5 },
      { day: 'soon' },
      { n: null },
      { n: 10 },
      { code: 'long' },
      { code: 'a' },
      { size: 0 },
      { parent: 2 },
      { late: 2 },
      { span: '[2,3)' },
      { note: 'no' },
      { day: new Date(Date.UTC(-9000, 0, 1)) },
      { parent: 1, late: 1, day: '2024-01-02' },
    ].map((row, id) => ({ id, ...row }));
    const { result, brief, rejects } = await rejecting(write, table, [...rows, null], { returning: ['id'] });
    expect(brief).toEqual([
      [1, 'n', expect.any(String)],
      [2, 'day', '22007'],
      [3, 'n', '23502'],
      [4, 'n', '23514'],
      [5, 'code', '22001'],
      [6, 'code', '23505'],
      [7, 'size', '23514'],
      [8, 'parent', '23503'],
      [9, 'late', '23503'],
      [10, 'span', '23P01'],
      [11, undefined, 'U0001'],
      [12, 'day', expect.any(String)],
      [14, undefined, 'INVALID_ROW'],
    ]);
    expect(rejects.slice(0, 9).map(({ row }) => row)).toEqual(rows.slice(1, 10));
    expect(rejects[3].error).toBeInstanceOf(pg.DatabaseError);
    expect(result).toEqual({
      ...counts(2),
      rejected: 13,
      rows: range(15, (id) => (id % 13 === 0 ? { id } : undefined)),
      outcomes: range(15, (id) => (id % 13 === 0 ? 'inserted' : 'rejected')),
    });
    expect(await valuesOf(pool, `SELECT id FROM ${table} ORDER BY 1`)).toEqual([[0], [13]]);
  });

  test('a row without a partition is rejected, among many', async () => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY',
      ' PARTITION BY RANGE (id); CREATE TABLE $t_0 PARTITION OF $t FOR VALUES FROM (0) TO (9000)',
    );
    const rows = range(5000, (id) => ({ id: id % 97 === 1 ? -id : id }));
    const { result, rejects } = await rejecting(upsert, table, rows);
    expect(rejects.map(({ row }) => row)).toEqual(rows.filter(({ id }) => id < 0));
    expect(result).toEqual({ ...counts(4948), rejected: 52 });
  });

  test('the duplicate that lost to a rejected row wins', async () => {
    const table = await createTable(pool, 'id int PRIMARY KEY, n int CHECK (n > 0)');
    const rows = [-1, 1, 2, -2, -3].map((n) => ({ id: 1, n }));
    expect((await rejecting(upsert, table, rows)).result).toEqual({ ...counts(1, 0, 2), rejected: 2 });
    expect(await contents(pool, table)).toEqual([[1, 2]]);
    const { brief } = await rejecting(upsert, table, rows.slice(0, 3), { duplicates: 'error' });
    expect(brief).toEqual([
      [0, 'n', '23514'],
      [2, 'id', 'DUPLICATE_KEY'],
    ]);
    expect(await contents(pool, table)).toEqual([[1, 1]]);
  });

  test('a row may refer to a later one, but not to a rejected one', async () => {
    const table = 'tree';
    await pool.query(
      'DROP TABLE IF EXISTS tree; CREATE TABLE tree (id int PRIMARY KEY CHECK (id <> 9), up int REFERENCES tree)',
    );
    const rows = [
      [1, 2],
      [3, 4],
      [4, 9],
      [9, null],
      [5, 77],
      [2, 1],
    ].map(([id, up]) => ({ id, up }));
    expect((await rejecting(insert, table, rows)).rejects.map(({ rowIndex }) => rowIndex)).toEqual([1, 2, 3, 4]);
    expect(await contents(pool, table)).toEqual([
      [1, 2],
      [2, 1],
    ]);
  });

  test("in the caller's transaction, deferred keys are checked and stay deferred", async () => {
    const table = await createTable(pool, 'id int PRIMARY KEY, late int REFERENCES parents INITIALLY DEFERRED');
    await transact(pool, async (tx) => {
      const { brief } = await rejecting(
        insert,
        table,
        [
          { id: 1, late: 1 },
          { id: 2, late: 2 },
        ],
        {},
        tx,
      );
      expect(brief).toEqual([[1, 'late', '23503']]);
      await tx.query(`INSERT INTO ${table} VALUES (3, 3); DELETE FROM ${table} WHERE id = 3`);
      const left = `SELECT FROM pg_class WHERE relnamespace = pg_my_temp_schema()
        UNION ALL SELECT FROM pg_proc WHERE pronamespace = pg_my_temp_schema()`;
      expect((await tx.query(left)).rowCount).toBe(0);
    });
    expect(await contents(pool, table)).toEqual([[1, 1]]);
  });

  test('a fault of the call or the server rejects nothing', async () => {
    const trigger = (each) => `; CREATE TRIGGER x BEFORE INSERT ON $t FOR EACH ${each} EXECUTE FUNCTION refuse()`;
    const rows = [{ id: 1, note: 'disk' }, { id: 2 }];
    const onReject = () => expect.unreachable();
    for (const [each, code] of [
      ['ROW', '53100'],
      ['STATEMENT', 'P0001'],
    ]) {
      const table = await createTable(pool, 'id int PRIMARY KEY, note text', trigger(each));
      expect(await failure(upsert(table, pool, rows, { onReject }))).toMatchObject({ code });
    }
  });

  test('a name that is wrong in every row fails the call, and in some rows rejects those', async () => {
    const table = await createTable(pool, 'id int PRIMARY KEY, full_name text', '; INSERT INTO $t VALUES (-1)');
    @Table(table)
    class Person {
      id!: number;
      fullName!: string;
    }
    const onReject = () => expect.unreachable();
    for (const [target, make, code] of [
      [table, (id) => ({ id, ful_name: '' }), 'UNKNOWN_COLUMN'],
      [table, (id) => ({ ID: id }), 'UNKNOWN_COLUMN'],
      [Person, (id) => (id === 1 ? null : { id, full_name: '' }), 'UNKNOWN_FIELD'],
    ]) {
      for (const rows of [range(3, make), range(1500, make)]) {
        expect(await failure(insert(target, pool, rows, { onReject, maxRejected: 1 }))).toMatchObject({ code });
        const sync = upsert(target, pool, rows, { onReject, deleteMissing: true });
        expect(await failure(sync)).toMatchObject({ code, rowIndex: 0 });
      }
    }
    expect(await contents(pool, table)).toEqual([[-1, null]]);
    const rows = [{ id: -1, name: '' }, { id: 1, name: '' }, { id: 2 }, { id: 3, name: '' }];
    const { result, rejects } = await rejecting(upsert, table, rows, { deleteMissing: true });
    expect(result).toEqual({ ...counts(1), rejected: 3, deleted: 0 });
    expect(rejects.map(({ row }) => row)).toEqual([rows[0], rows[1], rows[3]]);
  });

  test('maxRejected, and a throw of onReject, undo the write', async () => {
    const table = await createTable(pool, 'id int PRIMARY KEY CHECK (id > 0)');
    const rows = [{ id: 1 }, { id: {} }, { id: -1 }];
    expect(await failure(rejecting(insert, table, rows, { maxRejected: 1 }))).toMatchObject({
      code: 'TOO_MANY_REJECTED',
      cause: { code: '23514' },
    });
    const thrown = new Error('no');
    expect(await failure(insert(table, pool, rows, { onReject: () => Promise.reject(thrown) }))).toBe(thrown);
    expect(await contents(pool, table)).toEqual([]);
    expect((await rejecting(insert, table, rows, { maxRejected: 2 })).result).toEqual({ ...counts(1), rejected: 2 });
    expect((await rejecting(insert, table, rows.slice(1, 2))).result).toEqual({ ...counts(0), rejected: 1 });
    expect((await rejecting(insert, table, [])).result).toEqual({ ...counts(0), rejected: 0 });
  });

  test('in a sync a rejected row keeps its stored row, and one without a readable key fails the call', async () => {
    const table = await createTable(
      pool,
      'id int PRIMARY KEY, n int CHECK (n > 0), day date',
      '; INSERT INTO $t SELECT generate_series(1, 6), 1',
    );
    const sync = (rows) => rejecting(upsert, table, rows, { deleteMissing: true });
    const unread = new Error('unreadable');
    for (const bad of [{ id: 'x' }, { id: {} }, { id: null }, null, { ID: 2 }, new BadRow({ n: 1 }, unread)]) {
      expect(await failure(sync([{ id: 1 }, bad]))).toMatchObject({ code: 'MISSING_KEY', rowIndex: 1 });
    }
    expect(await contents(pool, table)).toHaveLength(6);
    const rows = [
      { id: 1, n: 2 },
      { id: 2, n: {} },
      { id: '3', day: 'x' },
      { id: 4, n: 0 },
      new BadRow({ id: 5 }, unread),
    ];
    expect((await sync(rows)).result).toEqual({ ...counts(0, 1), rejected: 4, deleted: 1 });
    expect(await valuesOf(pool, `SELECT id, n FROM ${table} ORDER BY 1`)).toEqual(range(5, (i) => [i + 1, i ? 1 : 2]));
  });
});

test('updates and deletes reject rows too', async () => {
  const table = await createTable(
    pool,
    'id int PRIMARY KEY, n int CHECK (n > 0)',
    '; INSERT INTO $t VALUES (1, 1), (2, 1); CREATE TABLE $t_child (id int REFERENCES $t); INSERT INTO $t_child VALUES (1)',
  );
  const rows = [{ id: 1, n: 2 }, { id: 2, n: 0 }, { n: 1 }];
  expect((await rejecting(bulkUpdate, table, rows)).result).toEqual({ ...counts(0, 1), rejected: 2 });
  expect((await rejecting(bulkDelete, table, rows)).result).toEqual({ deleted: 1, rejected: 2 });
  expect(await contents(pool, table)).toEqual([[1, 2]]);
});

test('a key that no row gives fails the call', async () => {
  const table = await createTable(pool, 'id int PRIMARY KEY, n int');
  for (const write of [bulkUpdate, bulkDelete])
    expect(await failure(rejecting(write, table, [{ n: 1 }, { n: 2 }]))).toMatchObject({ code: 'MISSING_KEY' });
});

test('misspelt rows are reported as they were, though the source reuses its object', async () => {
  const table = await createTable(pool, 'id int PRIMARY KEY');
  function* source() {
    const row = { id: 0, more: [0] };
    for (; row.id < 2; row.more[0] = ++row.id) yield row;
    yield { id: 2 };
  }
  expect((await rejecting(copyInsert, table, source())).rejects.map(({ row }) => row)).toEqual(
    range(2, (id) => ({ id, more: [id] })),
  );
});

test('by class, a reject names the field, and a row of an array is the very object', async () => {
  @Table('people')
  class Person {
    id!: number;
    fullName!: string | null;
  }
  await pool.query('CREATE TABLE people (id int PRIMARY KEY, full_name text NOT NULL)');
  const rows = [{ id: 1, fullName: null }];
  const [reject] = (await rejecting(bulkInsert, Person, rows)).rejects;
  expect(reject.row).toBe(rows[0]);
  expect((await rejecting(streamed(copyInsert), Person, rows)).rejects).toMatchObject([
    { row: rows[0], field: 'fullName' },
  ]);
});

test('a key that a rival inserts meanwhile is updated, and not rejected', async () => {
  const table = await createTable(pool, 'id int PRIMARY KEY, n int CHECK (n > 0)');
  const { result } = await against({ pool, url }, `INSERT INTO ${table} VALUES (2, 1)`, () =>
    rejecting(streamed(copyUpsert), table, [
      { id: 1, n: 0 },
      { id: 2, n: 5 },
    ]),
  );
  expect(result).toEqual({ ...counts(0, 1), rejected: 1 });
});

test("an onReject that waits for the write's own connection fails the call", async () => {
  const table = await createTable(pool, 'id int CHECK (id > 0)');
  const writing = transact(pool, (tx) => bulkInsert(table, tx, [{ id: 0 }], { onReject: () => tx.query('SELECT 1') }));
  expect(await failure(writing)).toMatchObject({ code: 'SOURCE_USES_CONNECTION' });
});

test('JSON, arrays and rounded numbers are stored as without the option, and come back as values', async () => {
  const columns = 'id int PRIMARY KEY, doc jsonb, tags varchar(2)[], price numeric(4, 1), raw bytea, at timestamptz';
  const [plain, table] = [await createTable(pool, columns), await createTable(pool, columns)];
  const good = { id: 1, doc: { a: ['"\\'] }, tags: ['x', null], price: '1.5', raw: Buffer.of(0, 92), at: new Date(5) };
  const rows = [good, { ...good, id: 2, tags: ['long'] }, { ...good, id: 3, price: '12345' }];
  await bulkInsert(plain, pool, [good]);
  for (const write of [streamed(bulkUpsert), streamed(copyUpsert)]) {
    const { rejects } = await rejecting(write, table, rows);
    expect(rejects.map(({ field, row }) => [field, row.doc])).toEqual([
      ['tags', good.doc],
      ['price', good.doc],
    ]);
    expect(await contents(pool, table)).toEqual(await contents(pool, plain));
  }
});

test('rows of more shapes than one statement takes, through a view', async () => {
  const names = range(7, (i) => `c${i}`);
  const triggers = names.map(
    (name) => `CREATE TRIGGER ${name} BEFORE UPDATE OF ${name} ON $t FOR EACH ROW EXECUTE FUNCTION refuse()`,
  );
  const table = await createTable(
    pool,
    `id int PRIMARY KEY, note text, ${names.map((name) => `${name} int`)}`,
    `; ${triggers.join(';')}; INSERT INTO $t SELECT generate_series(1, 127); CREATE VIEW $t_view AS TABLE $t`,
  );
  const rows = range(127, (i) => ({
    id: i + 1,
    note: i % 50 === 0 ? 'no' : '',
    ...Object.fromEntries(names.filter((_, bit) => (i + 1) & (1 << bit)).map((name) => [name, 1])),
  }));
  const { result, rejects } = await rejecting(streamed(copyUpsert), `${table}_view`, rows, { key: ['id'] });
  expect(rejects.map(({ rowIndex }) => rowIndex)).toEqual([0, 50, 100]);
  expect(result).toEqual({ ...counts(0, 124), rejected: 3 });
});

test('a deferred unique index lets rows swap values, and rejects one that stays doubled', async () => {
  const table = await createTable(
    pool,
    'id int PRIMARY KEY, place int UNIQUE INITIALLY DEFERRED CHECK (place > 0)',
    '; INSERT INTO $t VALUES (1, 1), (2, 2)',
  );
  const rows = [
    { id: 1, place: 2 },
    { id: 3, place: 0 },
    { id: 2, place: 1 },
  ];
  expect((await rejecting(bulkUpsert, table, rows)).brief).toEqual([[1, 'place', '23514']]);
  expect((await rejecting(bulkUpsert, table, [{ id: 4, place: 1 }])).brief).toEqual([[0, 'place', '23505']]);
});

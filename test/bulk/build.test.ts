import { buildInsert, buildUpsert, Column, exec, JSON_NULL, Json, scanners, Table } from 'pgstruct';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { contents, createTable, range, valuesOf } from './routes.js';

const { pool } = useDatabase();
afterEach(() => vi.unstubAllEnvs());

@Table('app.users')
class User {
  id;
  fullName;
  @Column({ insertOnly: true }) since;
  @Column({ readOnly: true }) version;
}

test('writes plain SQL', () => {
  const rows = [
    { id: 1, fullName: 'A', version: 3 },
    { id: 2, since: 9, fullName: null },
  ];
  const insert = 'INSERT INTO "app"."users" AS t ("id", "full_name", "since") VALUES ($1, $2, DEFAULT), ($3, $4, $5)';
  const values = [1, 'A', 2, null, 9];
  expect(buildInsert(User, rows, { onConflict: 'ignore', returning: ['id'] })).toEqual([
    { text: `${insert} ON CONFLICT DO NOTHING RETURNING "id"`, values },
  ]);
  expect(buildUpsert(User, rows, { key: ['id'] })).toEqual([
    { text: `${insert} ON CONFLICT ("id") DO UPDATE SET "full_name" = excluded."full_name"`, values },
  ]);
  expect(buildInsert(User, [])).toEqual([]);
});

describe.each([
  ['pg', (statement) => pool.query(statement)],
  ['exec', (statement) => exec(pool, statement)],
])('run by %s', (_, runOne) => {
  const run = async (statements) => {
    for (const statement of statements) await runOne(statement);
  };

  test('splits rows that need more than 65,535 parameters', async () => {
    const columns = [...'abcdefgh'];
    const t = await createTable(pool, columns.map((column) => `${column} int`).join());
    const statements = buildInsert(
      t,
      range(8192, (i) => Object.fromEntries(columns.map((column) => [column, i]))),
    );
    expect(statements.map(({ values }) => values.length)).toEqual([65_528, 8]);
    await run(statements);
    expect(await valuesOf(pool, `SELECT count(DISTINCT h)::int FROM ${t}`)).toEqual([[8192]]);
  });

  test('gives undefined its default', async () => {
    const t = await createTable(pool, 'id serial, b int DEFAULT 9');
    await run([...buildInsert(t, [{}, {}]), ...buildInsert(t, [{}, { b: 5 }, { b: null }])]);
    expect(await contents(pool, t)).toEqual([
      [1, 9],
      [2, 9],
      [3, 9],
      [4, 5],
      [5, null],
    ]);
  });

  test('keeps JSON, dates, bytes and scanners as the other routes do', async () => {
    vi.stubEnv('TZ', 'Asia/Tokyo');
    class Sample {
      @Json() doc;
      plain;
      at;
      times;
      bytes;
      @Column({ scanner: scanners.bigint }) big;
    }
    const table = await createTable(
      pool,
      'id serial, doc jsonb, plain json, at timestamp, times timestamp[], bytes bytea, big int8[]',
    );
    const at = new Date('2024-03-10T02:30:00.123Z');
    const full = {
      doc: [7, 8],
      plain: { a: 1 },
      at,
      times: [at, null],
      bytes: new Uint8Array([0, 255]),
      big: [2n ** 60n],
    };
    await run(buildInsert(Sample, [full, { doc: [] }, { doc: '42' }, { doc: JSON_NULL }], { table }));
    expect((await valuesOf(pool, `SELECT doc::text FROM ${table} ORDER BY id`)).flat()).toEqual([
      '[7, 8]',
      '[]',
      '"42"',
      'null',
    ]);
    expect(
      await valuesOf(pool, `SELECT concat_ws('|', plain, at, times, bytes, big) FROM ${table} WHERE id = 1`),
    ).toEqual([['{"a":1}|2024-03-10 02:30:00.123|{"2024-03-10 02:30:00.123",NULL}|\\x00ff|{1152921504606846976}']]);
  });

  test('upserts leave undefined alone, settle duplicates and can skip what is unchanged', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, a int, b int',
      '; INSERT INTO $t SELECT n, 0, 0 FROM generate_series(1, 4) n',
    );
    const version = () => valuesOf(pool, `SELECT ctid::text FROM ${t} WHERE id = 4`);
    const before = await version();
    const rows = [{ id: 1, a: 7 }, { id: 2, b: 2 }, { id: 3 }, { id: 4, a: 0 }, { id: 5, a: 5 }, { id: 1, a: 1 }];
    await run(buildUpsert(t, rows, { key: ['id'], skipUnchanged: true }));
    expect(await contents(pool, t)).toEqual([
      [1, 1, 0],
      [2, 0, 2],
      [3, 0, 0],
      [4, 0, 0],
      [5, 5, null],
    ]);
    expect(await version()).toEqual(before);
  });

  test('lets the server refuse text that is too long', async () => {
    const t = await createTable(pool, 'code varchar(2)');
    await expect(run(buildInsert(t, [{ code: 'hello' }]))).rejects.toThrow(/too long|varchar/);
  });
});

test.each([['a\0'], ['\ud83d'], [new Date(Number.NaN)], [new Map()], [() => 1]])('refuses the value %o', (fullName) => {
  expect(() => buildInsert(User, [{}, { fullName }])).toThrow(
    expect.objectContaining({ rowIndex: 1, field: 'fullName' }),
  );
});

test('buildUpsert needs a key, and checks it and update', () => {
  const code = (value) => expect.objectContaining({ code: value });
  expect(() => buildUpsert(User, [], {})).toThrow(code('NO_KEY'));
  expect(() => buildUpsert(User, [], { key: ['id'], update: ['since'] })).toThrow(code('NOT_UPDATABLE'));
  expect(() => buildUpsert(User, [{ id: 1 }, { id: '1' }], { key: ['id'], duplicates: 'error' })).toThrow(
    code('DUPLICATE_KEY'),
  );
});

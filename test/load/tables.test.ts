import { begin, Column, Embedded, Json, mapClass, scanners } from 'pgstruct';
import { loadFile } from 'pgstruct/load';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../support/harness.js';
import { chunked, fileOf, useTables } from './setup.js';

const { pool, table, stored } = useTables();

describe('it upserts where the rows have a key', () => {
  const columns = 'id serial PRIMARY KEY, sku text UNIQUE, n int';
  const counts = (inserted: number, updated: number, skipped = 0) => ({ inserted, updated, skipped });

  test.for<[string, string, object, object]>([
    ['the primary key', 'id,n\n7,2\n8,2', {}, counts(1, 1)],
    ['the option key', 'sku,n\nA,2\nB,2', { key: ['sku'] }, counts(1, 1)],
    ['no key in the file', 'n\n1\n1', {}, counts(2, 0)],
    ['no key in JSON Lines', '{"n": 1}\n{"n": 1}', {}, counts(2, 0)],
    ['a key in later JSON Lines', '{"n": 1}\n{"id": 7, "n": 2}', {}, counts(1, 1)],
    ['skipUnchanged', 'id,n\n7,1', { skipUnchanged: true }, counts(0, 0, 1)],
    ['onConflict', 'id,n\n7,2\n8,2', { onConflict: 'ignore' }, counts(1, 0, 1)],
  ])('%s', async ([, text, options, result]) => {
    expect(await loadFile(await table(columns, `(7, 'A', 1)`), pool, chunked(text), options)).toEqual(result);
  });

  test.for<[string, object, object]>([
    ['id,n\n7,2', { mode: 'insert' }, { code: '23505', line: 2 }],
    ['n\n1', { key: ['sku'] }, { code: 'NO_KEY', field: 'sku' }],
    ['{"n": 1}', { key: ['sku'] }, { code: 'NO_KEY', field: 'sku' }],
    ['sku\nA', { mode: 'upsert' }, { code: 'NO_KEY', field: 'id' }],
    ['id\n1', { mode: 'insert', update: ['n'] }, { code: 'INVALID_ARGUMENT' }],
    ['id\n1', { key: ['skew'] }, { code: 'INVALID_ARGUMENT' }],
    ['id\n1', { table: 'nowhere' }, { code: 'UNKNOWN_TABLE' }],
    ['id\n1\n\n1', { duplicates: 'error' }, { line: 4, message: expect.stringMatching(/^Line 4\b.* as line 2\./) }],
  ])('%j with %j is refused', async ([text, options, error]) => {
    const name = await table(columns, `(7, 'A', 1)`);
    expect(await failureOf(loadFile(name, pool, chunked(text), options))).toMatchObject(error);
  });

  test('a generated key is in the file only if a column that it is made of is', async () => {
    const name = await table('a int DEFAULT 0, n int, k int GENERATED ALWAYS AS (a * 2) STORED PRIMARY KEY', '(1, 1)');
    for (const [text, options, code] of [
      ['n\n5\n6', {}, '23505'],
      ['n\n5\n6', { deleteMissing: true }, 'NO_KEY'],
      ['{"n": 5}\n{"n": 6}', {}, 'NO_KEY'],
    ] as const) {
      await expect(loadFile(name, pool, chunked(text), options)).rejects.toMatchObject({ code });
    }
    expect(await loadFile(name, pool, chunked('a,n\n1,5\n2,6'))).toEqual(counts(1, 1));
    expect(await loadFile(name, pool, chunked('{"a": 2, "n": 7}'))).toEqual(counts(0, 1));
    expect((await stored(name)).join(' ')).toBe('1,5,2 2,7,4');
  });

  test('a table with no key takes inserts', async () => {
    expect(await loadFile(await table('n int', '(1)'), pool, chunked('n\n1\n1'))).toEqual(counts(2, 0));
  });

  test('columns that are not in the file stay, and generated ones are passed over', async () => {
    const name = await table('id int PRIMARY KEY, a int, b int, c int GENERATED ALWAYS AS (a + b) STORED', '(1, 1, 1)');
    await loadFile(name, pool, chunked('id,a,c\n1,5,anything'));
    expect(await stored(name)).toEqual([['1', '5', '1', '6']]);
  });
});

test.for([
  { delimiter: '"' },
  { delimiter: ';;' },
  { encoding: 'klingon' },
  { timeZone: 'EST' },
  { timeZone: 'Europe/Nowhere' },
  { dateOrder: 'YMD' },
  { nulls: 'NULL' },
  { columns: { x: 'nothing' } },
  { format: 'jsonl', delimiter: ';' },
  { dateorder: 'DMY' },
])('the options %j are refused', async (options: object) => {
  await expect(loadFile(await table('n int'), pool, chunked('n\n1'), options)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
  });
});

describe('headers', () => {
  test('the option columns renames, swaps and passes over', async () => {
    const name = await table('a text, b text, price int');
    const columns = { a: 'b', b: 'a', 'price (€)': 'price', notes: null, '': null, absent: null };
    await loadFile(name, pool, chunked(',a,b,Price (€),Notes\n0,x,y,3,z'), { columns });
    expect(await stored(name)).toEqual([['y', 'x', '3']]);
    const error = await failureOf(loadFile(name, pool, chunked('a\nx'), { columns: { cost: 'price' } }));
    expect(error).toMatchObject({ code: 'UNKNOWN_COLUMN', line: 1 });
  });

  test('an exact name wins, and one that fits two columns is refused', async () => {
    const name = await table('a_b int, "aB" int');
    await loadFile(name, pool, chunked('aB,a_b\n2,1'));
    expect(await stored(name)).toEqual([['1', '2']]);
    await expect(loadFile(name, pool, chunked('A B\n1'))).rejects.toThrow(/may mean "a_b" or "aB"/);
  });

  test.for([
    '__proto__,constructor,"a""});//"\n1,2,3',
    '__proto__,constructor,"a""});//",\n1,2,3',
    '{"__proto__": 1, "constructor": 2, "a\\"});//": 3}',
  ])('any name is only a name: %j', async (text) => {
    const name = await table('__proto__ int, constructor int, "a""});//" int');
    await loadFile(name, pool, chunked(text));
    expect(await stored(name)).toEqual([['1', '2', '3']]);
  });
});

describe('by class', () => {
  class Address {
    city!: string | null;
  }
  class Customer {
    id!: bigint;
    name!: string;
    spot!: { x: number };
    settings!: object;
    seen!: number;
    address!: Address;
  }
  mapClass(Customer, {
    fields: {
      id: Column({ scanner: scanners.bigint }),
      name: Column('full_name'),
      spot: Column({ scanner: { scan: (text) => ({ x: Number(text.slice(1, 2)) }) } }),
      settings: Json(),
      seen: Column({ readOnly: true }),
      address: Embedded(() => Address, { prefix: 'home_' }),
    },
  });
  const columns = 'id int8 PRIMARY KEY, full_name text, spot point, settings jsonb, seen int DEFAULT 0, home_city text';

  test.for([
    'id,name,spot,settings,seen,Address City\n9007199254740993,Ada,"(1,2)","{""a"": 1}",x,Oslo',
    'ID,Full Name,spot,settings,home_city\n9007199254740993,Ada,"(1,2)","{""a"": 1}",Oslo',
    '{"id": 9007199254740993, "name": "Ada", "spot": "(1,2)", "settings": {"a": 1}, "address": {"city": "Oslo"}}',
  ])("headers name fields or columns, and cells are the server's text: %j", async (text) => {
    const options = { table: await table(columns), key: ['id'], returning: true } as const;
    const { rows } = await loadFile(Customer, pool, chunked(text), options);
    expect(rows[0]).toBeInstanceOf(Customer);
    expect(rows).toEqual([
      { id: 9007199254740993n, name: 'Ada', spot: { x: 1 }, settings: { a: 1 }, seen: 0, address: { city: 'Oslo' } },
    ]);
  });
});

test.for(['', 'DEFERRABLE INITIALLY DEFERRED'])(
  'a foreign key that a long insert breaks has its line: %j',
  async (when) => {
    const name = await table(`parent int REFERENCES ${await table('id int PRIMARY KEY', '(1)')} ${when}`);
    const error = await failureOf(loadFile(name, pool, fileOf(`parent\n${'1\n'.repeat(5000)}2\n1\n`)));
    expect([error.code, error.line, await stored(name)]).toEqual(['23503', 5002, []]);
  },
);

test('a record of a long insert that an AFTER trigger refuses has its line', async () => {
  const name = await table('n int');
  await pool.query(`CREATE FUNCTION no_two() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''No two.''; END';
    CREATE TRIGGER no_two AFTER INSERT ON ${name} FOR EACH ROW WHEN (new.n = 2) EXECUTE FUNCTION no_two()`);
  const error = await failureOf(loadFile(name, pool, fileOf(`n\n${'1\n'.repeat(5000)}2\n1\n`)));
  expect([error.code, error.line, await stored(name)]).toEqual(['P0001', 5002, []]);
});

test('through views, an empty cell is what it is in the table beneath', async () => {
  const name = await table(`id serial PRIMARY KEY, a text NOT NULL DEFAULT 'a', b text DEFAULT 'b'`, `(7, 'x', 'x')`);
  await pool.query(`CREATE VIEW inner_view AS SELECT id, a AS b, b AS a FROM ${name};
    CREATE VIEW outer_view AS SELECT id, b AS required, a AS optional FROM inner_view`);
  await loadFile('outer_view', pool, chunked('id,required,optional\n7,,\n,,y'), { key: ['id'] });
  expect(await stored(name)).toEqual([
    ['1', 'a', 'y'],
    ['7', 'a', null],
  ]);
});

test("in the caller's transaction it commits nothing, and a failure leaves that usable", async () => {
  const name = await table('n int PRIMARY KEY');
  const transaction = await begin(pool);
  await loadFile(name, transaction, chunked('n\n1'));
  await expect(loadFile(name, transaction, chunked('n\n2\nx'))).rejects.toMatchObject({ line: 3 });
  expect(await stored(name)).toEqual([]);
  await transaction.commit();
  expect(await stored(name)).toEqual([['1']]);
});

import fc from 'fast-check';
import { Column, Composite, Json, scanners, select, selectOne, selectValue, stream, Wildcard } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { collect, poolOfOne, proxyTo } from '../support/harness.js';
import { agreeing, connect, ROUTES } from '../support/routes.js';

const { pool, url } = useDatabase();
const make = (Class, fields) => Object.assign(new Class(), fields);

class Remark {
  body;
  price;
}

class Headline {
  @Column({ scanner: scanners.bigint }) id;
  title;
  mood;
  @Composite(() => Remark, { computed: true }) remarks;
}

class Author {
  id;
  @Composite(() => Headline, { computed: true }) posts;
}

class Cell {
  value;
}

class Box {
  @Composite(() => Cell) row;
}

const AUTHORS = `SELECT a.id, array(
    SELECT ROW(${Wildcard(Headline, 'p')}, array(SELECT ROW(${Wildcard(Remark, 'r')}) FROM remarks r WHERE r.post_id = p.id))
    FROM posts p WHERE p.author_id = a.id ORDER BY p.id
  ) AS posts FROM generate_series(1, 3) a (id)`;

const expected = [
  make(Author, { id: 1, posts: [] }),
  make(Author, { id: 2, posts: [make(Headline, { id: 1n, title: null, mood: null, remarks: [] })] }),
  make(Author, {
    id: 3,
    posts: [
      make(Headline, {
        id: 2n,
        title: 'é "(a,b)"',
        mood: 'glad',
        remarks: [make(Remark, { body: '', price: '1.50' })],
      }),
      make(Headline, { id: 3n, title: 'c', mood: 'glad', remarks: [make(Remark, { body: null, price: null })] }),
    ],
  }),
];

beforeAll(() =>
  pool.query(`CREATE TYPE mood AS ENUM ('glad'); CREATE TYPE pair AS (x float8, y text); CREATE DOMAIN span AS interval;
    CREATE TABLE posts (id int8, author_id int, body text, title text, mood mood);
    INSERT INTO posts VALUES (1, 2, 'long', NULL, NULL), (2, 3, 'long', 'é "(a,b)"', 'glad'), (3, 3, 'long', 'c', 'glad');
    CREATE TABLE remarks (post_id int, body text, price numeric); INSERT INTO remarks VALUES (2, '', 1.50), (3, NULL, NULL)`),
);

describe.each(['direct', 'prepared'])('%s', (route) => {
  const both = agreeing(ROUTES[route], url);
  const boxOf = (sql) => both((db, o) => selectOne(Box, db, `SELECT ${sql} AS row`, [], o));

  test('one-to-many with some columns, two levels deep', async () => {
    expect(await both((db, o) => select(Author, db, AUTHORS, [], o))).toStrictEqual(expected);
  });

  test.each([
    ...[`'x'`, '1::int2', '0.1::float4', '0.1::float8 + 0.2', 'true', `'\\x00ff'::bytea`, `'2024-03-10'::date`],
    ...[`'2024-03-10 02:30:00.5+01'::timestamptz`, `'{"a":[1]}'::jsonb`, `'1 day'::span`, `'10.0.0.1'::inet`],
    ...[
      `'{1.0,NULL}'::numeric[]`,
      `'{{1},{2}}'::int[]`,
      `'{glad}'::mood[]`,
      `ROW(0.1, 'a b')::pair`,
      `'[1,5)'::int4range`,
    ],
  ])('%s is the same inside as at the top', async (value) => {
    expect((await boxOf(`ROW(${value})`)).row.value).toStrictEqual(await selectValue(pool, `SELECT ${value}`));
  });

  test('NULL, and arrays of any depth', async () => {
    expect((await boxOf('NULL::record')).row).toBeNull();
    expect((await boxOf('ARRAY[[ROW(1)], [NULL::record]]')).row).toEqual([[{ value: 1 }], [null]]);
  });

  test('scanners, JSON classes and named composites apply', async () => {
    class Pair {
      x;
      y;
    }
    class Mixed {
      @Column({ scanner: scanners.text }) at;
      @Json(() => Cell) meta;
      @Composite(() => Pair) pair;
    }
    class Holder {
      @Composite(() => Mixed) row;
    }
    const sql = `SELECT ROW('2024-03-10 02:30:00.123456'::timestamp, '{"value":1}'::json, ROW(1, 'a')::pair) AS row`;
    expect((await both((db, o) => selectOne(Holder, db, sql, [], o))).row).toStrictEqual(
      make(Mixed, {
        at: '2024-03-10 02:30:00.123456',
        meta: make(Cell, { value: 1 }),
        pair: make(Pair, { x: 1, y: 'a' }),
      }),
    );
  });

  test.each([
    ['ROW(1, 2)', /2 columns.* needs 1 for Cell/],
    ['ROW(9007199254740993)', /^Box.row cannot hold column "row" \(record\) in row 0: in Cell.value, /],
    ['ARRAY[ROW(1), ROW(1.5)]', /differ in their types/],
    ['ROW(ROW(1))', /not @Composite/],
  ])('%s does not fit', async (sql, message) => {
    expect((await boxOf(sql)).message).toMatch(message);
  });
});

test('a client that is read as text refuses, with the ways out', async () => {
  const { db } = await ROUTES.pipelined(url);
  await expect(select(Author, db, AUTHORS)).rejects.toThrow(/no named type.*\n.*cast/);
});

test('a stream, whose first batches show nothing of the types', async () => {
  expect(await collect(stream(Author, pool, AUTHORS, [], { batchSize: 1 }))).toStrictEqual(expected);
});

test('a warm call takes one round trip', async () => {
  const proxy = await proxyTo(url);
  const one = poolOfOne(proxy.url);
  await select(Author, one, AUTHORS);
  expect(await proxy.lines[0].count(() => select(Author, one, AUTHORS))).toBe(1);
});

test('a change of type inside is followed at once', async () => {
  const client = await connect(url);
  await pool.query('CREATE TABLE cells AS SELECT 1 AS value');
  const read = async () => (await selectOne(Box, client, 'SELECT ROW(value) AS row FROM cells')).row.value;
  expect(await read()).toBe(1);
  await pool.query('ALTER TABLE cells ALTER value TYPE float4 USING 2.5');
  expect(await read()).toBe(2.5);
});

test('a numeric is printed as the server prints it', async () => {
  const number = fc.oneof(
    fc.stringMatching(/^-?\d{1,14}(\.\d{1,14})?(e-?\d{1,2})?$/),
    fc.constantFrom('NaN', 'Infinity', '-Infinity', '0.000'),
  );
  const numbers = fc.sample(number, 2000);
  class Printed {
    value;
    @Composite(() => Cell) row;
  }
  const rows = await select(Printed, pool, 'SELECT value, ROW(value) AS row FROM unnest($1::numeric[]) value', [
    numbers,
  ]);
  expect(rows.map(({ row }) => row.value)).toEqual(rows.map(({ value }) => value));
  expect(rows).toHaveLength(2000);
});

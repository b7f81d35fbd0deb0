import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { expectRefusal, expectRoundTrip, read, store } from './routes.js';

const { pool } = useDatabase();

beforeAll(async () => {
  await pool.query(`
    CREATE TYPE mood AS ENUM ('ok', 'so so');
    CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    CREATE DOMAIN numbers AS int[];
    CREATE TYPE pair AS (a int, b text);
    CREATE SCHEMA mine;
    CREATE TYPE mine.int4 AS ENUM ('one');
    CREATE DOMAIN mine.jsonb AS text;
    CREATE TYPE mine.geometry AS ENUM ('0101')`);
});

describe('reading', () => {
  test.each([
    [`'{ok,"so so"}'::mood[]`, ['ok', 'so so']],
    [`'{1,NULL}'::positive[]`, [1, null]],
    [`'{(1,1),(0,0);(3,3),(2,2)}'::box[]`, ['(1,1),(0,0)', '(3,3),(2,2)']],
    [`'[0:1]={1,2}'::int[]`, [1, 2]],
    [`'[-2:-2][5:6]={{a,b}}'::text[]`, [['a', 'b']]],
    [`'{"NULL",NULL,""}'::text[]`, ['NULL', null, '']],
    [`'{}'::int[]`, []],
    [`'{{{{{{1}}}}}}'::int[]`, [[[[[[1]]]]]]],
    [`'{"{1,2}","{}",NULL}'::numbers[]`, [[1, 2], [], null]],
    [`ARRAY[(1, 'a "b"')::pair]`, ['(1,"a ""b""")']],
    [`ARRAY[ROW(1, 2)]`, ['(1,2)']],
    [`'1 2'::int2vector`, '1 2'],
    [`ARRAY['1 2'::oidvector, '3']`, ['1 2', '3']],
  ])('%s', async (expression, expected) => {
    expect(await read(pool, expression)).toStrictEqual(expected);
  });
});

describe('writing', () => {
  test.each<[string, unknown[]]>([
    ['text[]', [['x', 'y'], [], null, [null], [['a'], [null]]]],
    ['int[]', [[[[[[[1]]]]]]]],
    ['positive[]', [[1, null]]],
    ['numbers', [[1, 2], [], [[1], [2]]]],
    ['numbers[]', [[[1, 2], [], null, [[3], [4]]]]],
    ['pair[]', [['(1,"a b")']]],
    ['int2vector', ['1 2']],
  ])('%s', (type, values) => expectRoundTrip(pool, type, values));

  test("a string is the server's text for the whole array, and one among the elements for that element", async () => {
    const { values } = await store(pool, 'int[]', [[1], '{1, 2}', [3, ' 4']]);
    expect(values).toStrictEqual([[1], [1, 2], [3, 4]]);
    expect((await store(pool, 'numbers', ['{5}'])).values).toStrictEqual([[5]]);
  });

  const endless: unknown[] = [];
  endless.push(endless);

  test.each<[string, unknown, RegExp]>([
    ['rows of two lengths', [[1, 2], [3]], /differ in length/],
    ['an element beside a row', [1, [2]], /differ in length/],
    ['null beside a row', [[1], null], /differ in length/],
    ['an empty row', [[]], /empty/],
    ['undefined', [1, undefined], /undefined/],
    ['a hole', new Array(2), /hole/],
    ['seven dimensions', [[[[[[[1]]]]]]], /6 dimensions/],
    ['an array that holds itself', endless, /6 dimensions/],
    ['a Set', new Set([1]), /Set/],
    ['a lone element', 1, /array/],
    ['a wrong element', [1.5], /integer/],
  ])('refuses %s', (_, value, says) => expectRefusal(pool, 'int[]', value, { code: 'INVALID_VALUE', says }));

  test("a domain's check holds for its elements", () => expectRefusal(pool, 'positive[]', [0], { code: '23514' }));
});

test('a type that is named like a known one is not taken for it', async () => {
  await expectRoundTrip(pool, 'mine.int4[]', [['one']]);
  await expectRoundTrip(pool, 'mine.jsonb', ['not JSON']);
  await expectRoundTrip(pool, 'mine.geometry', ['0101']);
});

import { expect, test } from 'vitest';
import { selectColumn, sql } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();
const from = sql`FROM (SELECT n, n AS "limit" FROM generate_series(1, 5) n) t`;
const and = (...items: unknown[]) => sql.join(items, 'AND');
const odd = sql`n % 2 = 1`;

test.each([
  ['fragments as bounds', sql`SELECT n ${from} WHERE n BETWEEN ${and(sql`${1}::int + 1`, sql`3`)}`, [2, 3]],
  ['a value and a fragment', sql`SELECT n ${from} WHERE n not between symmetric ${and(4, sql`2`)} AND true`, [1, 5]],
  ['values after a spliced BETWEEN', sql`SELECT n ${from} WHERE n ${sql.unsafe('BETWEEN')} ${and(2, 3)}`, [2, 3]],
  [
    'the bounds of a window',
    sql`SELECT sum(n) OVER (ORDER BY n ROWS BETWEEN ${and(sql`1 PRECEDING`, sql`CURRENT ROW`)}) ${from}`,
    [1, 3, 5, 7, 9],
  ],
  ['a first item with WHERE', sql`SELECT n ${from} ${and(sql`WHERE true`, sql`n = 2 OR n = 3`, odd)}`, [3]],
  ['a first item that is a query', and(sql`SELECT n ${from} WHERE n > 1`, odd), [3, 5]],
  ['a last item with ORDER BY', sql`SELECT n ${from} WHERE ${and(odd, sql`n > 1 ORDER BY n DESC`)}`, [5, 3]],
  ['an empty first item', sql`SELECT n ${from} WHERE n > 1 ${and(sql``, odd)}`, [3, 5]],
  ['a subquery', sql`SELECT n ${from} WHERE NOT ${and(sql`n IN (SELECT 1 WHERE true)`, odd)}`, [2, 3, 4, 5]],
  [
    'keywords as a name and as text',
    sql`SELECT n ${from} WHERE NOT ${and(sql`t.limit < 3`, sql`n::text <> ' where '`)}`,
    [3, 4, 5],
  ],
])('sql.join with AND keeps the meaning of %s', async (_, query, expected) => {
  expect(await selectColumn(pool, query)).toEqual(expected);
});

test('an OR in an item with WHERE fails, and does not let rows past the other items', async () => {
  const query = sql`SELECT n ${from} ${and(sql`WHERE n = 2 OR n = 3`, odd)}`;
  await expect(selectColumn(pool, query)).rejects.toMatchObject({ code: '42601' });
});

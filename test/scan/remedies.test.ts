import { checkSchema, insert, select, selectColumn, Table, Wildcard } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { agreeing, ROUTES } from '../support/routes.js';

const { pool, url } = useDatabase();

beforeAll(() =>
  pool.query(`CREATE TABLE people (id int, "firstName" text, stay tstzrange);
    INSERT INTO people VALUES (2, 'Ada', '[1970-01-01, 1971-01-01)')`),
);

describe.each(Object.entries(ROUTES))('%s', (_, open) => {
  const both = agreeing(open, url);

  test.each([
    ['id IN ($1)', [[1, 2]], '= ANY($1)', 'id = ANY($1)'],
    ['"firstName" IN (@names)', { names: ['Ada'] }, '= ANY(@names)', '"firstName" = ANY(@names)'],
    ['id > $1', [1.5], '$1::numeric', 'id > $1::numeric'],
    [
      'id = @id AND (@s IS NULL OR "firstName" = @s)',
      { id: 2, s: null },
      '@s::text IS NULL',
      'id = @id AND (@s::text IS NULL OR "firstName" = @s)',
    ],
    ['$1 IS NULL', [null], '$1::text IS NULL', '$1::text IS NULL'],
    ['stay @> $1', [new Date(86_400_000)], '$1::timestamptz', 'stay @> $1::timestamptz'],
  ])('the error for %s has a remedy that works', async (where, params, remedy, mended) => {
    const run = (condition) => both((db, o) => selectColumn(db, `SELECT id FROM people WHERE ${condition}`, params, o));
    expect((await run(where)).message).toContain(remedy);
    expect(await run(mended)).toEqual([2]);
  });
});

test("a column that is spelt as its field calls for naming: 'preserve'", async () => {
  @Table('people')
  class Person {
    firstName;
  }
  const remedy = "naming: 'preserve'";
  await expect(select(Person, pool, 'SELECT "firstName" FROM people')).rejects.toThrow(remedy);
  await expect(select(Person, pool, `SELECT ${Wildcard(Person)} FROM people`)).rejects.toThrow(remedy);
  await expect(insert(Person, pool, { firstName: 'Grace' })).rejects.toThrow(remedy);
  expect((await checkSchema(pool, [Person]))[0].message).toContain(remedy);
  await expect(select(Person, pool, 'SELECT di FROM people')).rejects.not.toThrow(remedy);
});

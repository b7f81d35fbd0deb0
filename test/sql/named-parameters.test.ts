import fc from 'fast-check';
import { expect, test } from 'vitest';
import { numberParameters } from '../../src/sql/named-parameters.js';
import { useDatabase } from '../support/database.js';
import { comment, literal, quotedName } from './fragments.js';

const database = useDatabase();

test.each([
  ['@id', '$1', ['id']],
  ['@id::int', '$1::int', ['id']],
  ['@a, @b, @a, @A', '$1, $2, $1, $3', ['a', 'b', 'A']],
  ['a=@id', 'a=$1', ['id']],
  ['a>@x AND a<=@y AND a<>@z', 'a>$1 AND a<=$2 AND a<>$3', ['x', 'y', 'z']],
  ['a@>@x, a<@@x, a@@@x, a||@x, a->>@x, a?@x, -@x', 'a@>$1, a<@$1, a@@$1, a||$1, a->>$1, a?$1, -$1', ['x']],
  ['a < @b', 'a < $1', ['b']],
  ['a[@i:@j]', 'a[$1:$2]', ['i', 'j']],
  ['LIMIT@n', 'LIMIT $1', ['n']],
  ['@größe, @_x1, @__proto__', '$1, $2, $3', ['größe', '_x1', '__proto__']],
  ["'\\', @id", "'\\', $1", ['id']],
  ["date'\\', @id", "date'\\', $1", ['id']],
  ["U&'\\\\', @id", "U&'\\\\', $1", ['id']],
  ['a$b$, @id, a$b$', 'a$b$, $1, a$b$', ['id']],
  ['1 +-- @no\r@id', '1 +-- @no\r$1', ['id']],
  ['1 */* @no */@id', '1 */* @no */$1', ['id']],
])('%s becomes %s', (sql, text, names) => {
  expect(numberParameters(sql)).toEqual({ text, names, positional: false });
});

test.each([
  "'@id'",
  "E'\\' @id'",
  "E'a'\n'\\' @id'",
  "U&'@id'",
  '"@id"',
  'U&"@id"',
  '$x$ $y$ @id $x$',
  '$$@id$$',
  '-- @id',
  '/* /* */ @id */',
  'a<@b, a <@b, a@>b, a@@b, a^@b, @-@b, a@b, @ b, @1',
  "a <@ARRAY[1], a @ e'\\' @id', @e'\\' @id'",
  "'never closed @id",
  "a$1, '$1', $$ $1 $$ -- $1",
])('%s has no placeholder', (sql) => {
  expect(numberParameters(sql)).toEqual({ text: sql, names: [], positional: false });
});

test('a $1 of the SQL itself is reported', () => {
  expect(numberParameters('SELECT $1, @id').positional).toBe(true);
});

test('literals, names and comments reach the server unchanged', async () => {
  const column = fc.record({ text: literal, note: comment, alias: quotedName, name: fc.constantFrom('a', 'b', 'id') });
  await fc.assert(
    fc.asyncProperty(fc.array(column, { minLength: 1, maxLength: 4 }), async (columns) => {
      const write = (placeholder: (name: string) => string) =>
        `SELECT ${columns.map((c) => `${c.text.sql}||${c.note}${placeholder(c.name)}::text ${c.alias.sql}`)}`;
      const { text, names } = numberParameters(write((name) => `@${name}`));
      expect(text).toBe(write((name) => `$${names.indexOf(name) + 1}`));

      const result = await database.pool.query({ text, values: names, rowMode: 'array' });
      expect(result.rows).toEqual([columns.map((c) => c.text.value + c.name)]);
      expect(result.fields.map((field) => field.name)).toEqual(columns.map((c) => c.alias.value));
    }),
    { numRuns: 300 },
  );
});

import { Column, exec, JSON_NULL, Json, scanners, selectColumn, selectRecords, selectValue, stream } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { agreeing, ROUTES } from '../support/routes.js';

const { pool, url } = useDatabase();

beforeAll(() =>
  pool.query(`CREATE TYPE mood AS ENUM ('ok', 'a b'); CREATE DOMAIN doc AS jsonb;
    CREATE TABLE items (id int); INSERT INTO items VALUES (1), (2);
    CREATE PROCEDURE next_of(INOUT n int, INOUT m mood) LANGUAGE plpgsql AS 'BEGIN n := n + 1; COMMIT; END'`),
);

describe.each(Object.entries(ROUTES))('%s', (_, open) => {
  const both = agreeing(open, url);
  const value = (sql, params?) => both((db, o) => selectValue(db, sql, params, o));

  test.each([
    ['jsonb', [7, 8], '[7, 8]'],
    ['int[]', [7, 8], '{7,8}'],
    ['jsonb', [], '[]'],
    ['text[]', [], '{}'],
    ['jsonb', '42', '"42"'],
    ['doc', 'hello', '"hello"'],
    ['int', '42', '42'],
    ['jsonb', JSON_NULL, 'null'],
    ['jsonb', null, null],
    ['mood[]', ['a b', null], '{"a b",NULL}'],
    ['timestamp', new Date('2024-03-10T02:30:00Z'), '2024-03-10 02:30:00'],
    ['int8', 9007199254740993n, '9007199254740993'],
    ['bytea', new Uint8Array([0, 255]), '\\x00ff'],
    ['text', 42, '42'],
  ])("the server's type picks the encoding: %s from %o", async (type, given, stored) => {
    expect(await value(`SELECT $1::${type}::text -- last`, [given])).toBe(stored);
  });

  test.each([
    ['int', 1.5],
    ['int8', 2 ** 53 + 2],
    ['text', { secret: 'hunter2' }],
    ['text', 'hunter2\0'],
    ['date', new Date('2024-03-10T02:30:00Z')],
    ['timestamptz', new Date(Number.NaN)],
  ])('%s refuses %o, naming the parameter and not its value', async (type, given) => {
    const error = await value(`SELECT @ok::int, @bad::${type}`, { ok: 1, bad: given });
    expect(error.name).toBe('PgStructError');
    expect(error.message).toMatch(/^The parameter @bad \(\w+\) cannot be sent/);
    expect(error.message).not.toContain('hunter2');
  });

  test('only real placeholders are replaced', async () => {
    const sql = String.raw`SELECT ARRAY['@id', E'\'@id', $x$@id$x$, @id::int::text, (@id + 1)::text, /* /* @a */ @b */
      (ARRAY[1]<@ARRAY[@id])::text] AS "@id" -- @c`;
    expect(await value(sql, { id: 1, unused: 2 })).toEqual(['@id', "'@id", '@id', '1', '2', 'true']);
  });

  test('a missing or undefined parameter is an error', async () => {
    expect((await value('SELECT @userId::int', { userID: 1 })).message).toMatch(/@userId.*Did you mean "userID"/);
    expect(await value('SELECT @toString::text', {})).toMatchObject({ code: 'MISSING_PARAMETER' });
    expect(await value('SELECT @id::int', { id: undefined })).toMatchObject({ code: 'MISSING_PARAMETER' });
    expect(await value('SELECT $1::int', new Array(1))).toMatchObject({ code: 'MISSING_PARAMETER' });
    expect(await value('SELECT $1::int + $2', [1])).toMatchObject({ code: 'PARAMETER_COUNT' });
    expect(await value('SELECT $1::int + @id', { id: 1 })).toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  test('a placeholder with no parameters is not left to be read as abs()', async () => {
    expect(await both((db) => exec(db, 'DELETE FROM items WHERE id = @id'))).toMatchObject({
      code: 'MISSING_PARAMETER',
    });
    expect(await value('SELECT sum(@ id) FROM items')).toBe(3);
  });

  test('an instance gives its fields by field or column name, encoded as they are declared', async () => {
    class Theme {
      color = 'red';
    }
    class User {
      fullName = 'Ada';
      @Column({ scanner: { scan: Number, format: (n) => `${n} days` } }) trial = 3;
      @Column({ scanner: scanners.text }) raw = '{"a":1}';
      @Json(() => Theme) theme = new Theme();
      get shout() {
        return this.fullName.toUpperCase();
      }
    }
    const sql = `SELECT @fullName || @full_name || @shout AS a, @trial::interval AS b, @raw::jsonb AS c, @theme::jsonb AS d`;
    expect(await both((db, o) => selectRecords(db, sql, new User(), o))).toEqual([
      { a: 'AdaAdaADA', b: '3 days', c: { a: 1 }, d: { color: 'red' } },
    ]);
  });

  test('SQL may bring its own values', async () => {
    expect(await value({ text: 'SELECT $1::int', values: [5] })).toBe(5);
    expect(await value({ text: 'SELECT $1::int', values: [5] }, [6])).toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  test("a server error's position is in the caller's SQL", async () => {
    expect(await value('SELECT $1::int, nope', [1])).toMatchObject({ code: '42703', position: '17' });
  });

  test('a procedure may commit', async () => {
    expect(await both((db, o) => selectRecords(db, 'CALL next_of($1, $2)', [1, 'ok'], o))).toEqual([{ n: 2, m: 'ok' }]);
  });
});

const listOf = (count) => {
  const values = Array.from({ length: count }, (_, n) => n);
  return { text: `SELECT id FROM items WHERE id IN (${values.map((n) => `$${n + 1}`)})`, values };
};

test.each([32_767, 32_768, 65_535])('%i parameters work', async (count) => {
  expect(await selectColumn(pool, listOf(count))).toEqual([1, 2]);
});

test('too many parameters are a clear error', async () => {
  class Item {
    id;
  }
  await expect(selectColumn(pool, listOf(65_536))).rejects.toMatchObject({ code: 'TOO_MANY_PARAMETERS' });
  await expect(selectColumn(pool, listOf(40_000).text, [1])).rejects.toMatchObject({ code: 'PARAMETER_COUNT' });
  await expect(stream(Item, pool, listOf(32_768)).next()).rejects.toMatchObject({ code: 'TOO_MANY_PARAMETERS' });
});

import pg from 'pg';
import { bulkInsert, bulkUpsert, Table, transact, WriteError } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { contents, counts, createTable, failure, range, routes, withClient } from './routes.js';

const { pool, url } = useDatabase();

beforeAll(() =>
  pool.query(`
    CREATE DOMAIN short AS varchar(2);
    CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    CREATE DOMAIN required AS int NOT NULL;
    CREATE TYPE mood AS ENUM ('good');
    CREATE TYPE pair AS (a varchar(2), b int);
    CREATE TABLE parents (id int PRIMARY KEY);
    INSERT INTO parents VALUES (1);
    CREATE TABLE accounts (id int PRIMARY KEY, email text UNIQUE, full_name text);
    CREATE SCHEMA archive;
    CREATE TABLE archive.invoices (id int);
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'refused' USING ERRCODE = 'U0001'; END $$;
  `),
);

const writes = routes.flatMap(({ name, insert, upsert }) => [
  { name: `${name} insert`, write: insert },
  { name: `${name} upsert`, write: upsert },
]);

describe.each(writes)('$name', ({ name, write }) => {
  class Item {
    id;
    someValue;
  }
  const withOneBad = (good, bad) => range(9, (id) => ({ id, someValue: id === 6 ? bad : good }));

  test.each([
    ['varchar(2)', 'ok', 'hello', '22001'],
    ['char(2)', 'ok', 'hello', '22001'],
    ['varchar(2)[]', ['ok'], ['hello'], '22001'],
    ['short', 'ok', 'hello', '22001'],
    ['short[]', ['ok'], ['hello'], '22001'],
    ['pair', '(ok,1)', '(hello,1)', '22001'],
    ['bit(2)', '10', '101', '22026'],
    ['numeric(3, 1)', '1.5', '1000', '22003'],
    ['int', 1, 'seven', '22P02'],
    ['date', '2024-01-31', '2024-02-31', '22008'],
    ['mood', 'good', 'bad', '22P02'],
    ['positive', 1, 0, '23514'],
    ['required', 1, null, '23502'],
    ['int NOT NULL', 1, null, '23502'],
    ['int CHECK (some_value > 0)', 1, 0, '23514'],
  ])("traces the server's refusal of a value for %s to its row and field", async (type, good, bad, code) => {
    const table = await createTable(pool, `id int PRIMARY KEY, some_value ${type}`);
    const error = await failure(write(Item, pool, withOneBad(good, bad), { table }));
    expect(error).toBeInstanceOf(pg.DatabaseError);
    expect(error).toMatchObject({ code, rowIndex: 6, field: 'someValue' });
    expect(await contents(pool, table)).toEqual([]);
  });

  test.each([
    ['text', 'a', 'secret\0'],
    ['text', 'a', 'secret\ud83d'],
    ['text[]', ['a'], ['secret\0']],
    ['text', 'a', { secret: 1 }],
    ['int', 1, 1.5],
    ['timestamptz', new Date(0), new Date(Number.NaN)],
  ])('refuses by itself what %s cannot hold', async (type, good, bad) => {
    const table = await createTable(pool, `id int PRIMARY KEY, some_value ${type}`);
    const error = await failure(write(Item, pool, withOneBad(good, bad), { table }));
    expect(error).toBeInstanceOf(WriteError);
    expect(error).toMatchObject({ rowIndex: 6, field: 'someValue', column: 'some_value' });
    expect(error.message).toMatch(/^Item\.someValue cannot be written to column "some_value" \(.+\) in row 6: /);
    expect(error.message).not.toContain('secret');
  });

  test('finds a clash between two rows that are far apart', async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY, code int UNIQUE, filler text');
    const rows = range(3000, (id) => ({ id, code: id === 2900 ? 3 : id, filler: 'x'.repeat(300) }));
    await expect(write(t, pool, rows)).rejects.toMatchObject({ code: '23505', rowIndex: 2900, field: 'code' });
  });

  test.each(['', 'DEFERRABLE INITIALLY DEFERRED'])('traces a foreign key %s', async (when) => {
    const table = await createTable(pool, `id int PRIMARY KEY, some_value int REFERENCES parents ${when}`);
    const error = await failure(write(Item, pool, withOneBad(1, 2), { table }));
    expect(error).toMatchObject({ code: '23503', field: 'someValue' });
    // A COPY into the table itself is checked when it has ended, and its rows are gone by then.
    expect(error.rowIndex).toBe(name === 'copy insert' ? undefined : 6);
  });

  test("blames a row for a row trigger's refusal, and none for a statement trigger's", async () => {
    const trigger = (each) => `; CREATE TRIGGER x BEFORE INSERT ON $t FOR EACH ${each} EXECUTE FUNCTION refuse()`;
    const attempt = async (each) => {
      const table = await createTable(pool, 'id int PRIMARY KEY, some_value int', trigger(each));
      const { code, rowIndex, field } = await failure(write(Item, pool, withOneBad(1, 2), { table }));
      return [code, rowIndex, field];
    };
    expect(await attempt('ROW WHEN (NEW.some_value = 2)')).toEqual(['U0001', 6, undefined]);
    expect(await attempt('STATEMENT')).toEqual(['U0001', undefined, undefined]);
  });

  test("keeps every connection through more bad last rows than the pool's size", async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY CHECK (id < 49)');
    const small = new pg.Pool({ connectionString: url, max: 2 });
    let connections = 0;
    small.on('connect', () => connections++);
    for (const id of [49, 1.5, 49, 'x', 49]) {
      await expect(write(t, small, [...range(49, (n) => ({ id: n })), { id }])).rejects.toMatchObject({ rowIndex: 49 });
    }
    expect([connections, await contents(small, t)]).toEqual([1, []]);
    await small.end();
  });

  test("neither commits nor spoils the caller's transaction", async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY CHECK (id > 0)');
    await withClient(url, async (client) => {
      await client.query('BEGIN');
      for (const id of [1, 2, 3]) await write(t, client, [{ id }]);
      await expect(write(t, client, [{ id: 4 }, { id: 0 }])).rejects.toMatchObject({ code: '23514', rowIndex: 1 });
      await expect(write('missing', client, [{ id: 4 }])).rejects.toMatchObject({ code: 'UNKNOWN_TABLE' });
      expect(await contents(client, t)).toEqual([[1], [2], [3]]);
      expect(await contents(pool, t)).toEqual([]);
    });
  });

  test.each([
    ['acounts', 'The table "acounts" does not exist. Did you mean "accounts"?'],
    ['archive.invoice', 'Did you mean "archive.invoices"?'],
    ['invoices', 'Did you mean "archive.invoices"? Its schema is not on the search path.'],
  ])('suggests a table for %s', async (table, message) => {
    await expect(write(table, pool, [{ id: 1 }])).rejects.toMatchObject({
      code: 'UNKNOWN_TABLE',
      message: expect.stringContaining(message),
    });
  });

  test('suggests a column for a field, and for a key of a row', async () => {
    @Table('accounts')
    class Account {
      id;
      fulName;
    }
    const suggestion = { code: 'UNKNOWN_COLUMN', message: expect.stringContaining('Did you mean "full_name"?') };
    await expect(write(Account, pool, [{ id: 1 }])).rejects.toMatchObject({ ...suggestion, field: 'fulName' });
    await expect(write('accounts', pool, [{ id: 1 }, { id: 2, fullName: 'x' }])).rejects.toMatchObject({
      ...suggestion,
      rowIndex: 1,
    });
  });

  test.each([[null], [7], ['text'], [[1, 'a']], [Buffer.from('1,a')], [new Map([['id', 1]])]])(
    'refuses %o as a row',
    async (row) => {
      await expect(write('accounts', pool, [{ id: 1 }, row])).rejects.toMatchObject({
        code: 'INVALID_ROW',
        rowIndex: 1,
      });
    },
  );
});

describe.each(routes)('$name', ({ upsert }) => {
  test('says which unique indexes there are', async () => {
    await expect(upsert('accounts', pool, [{ id: 1 }], { key: ['full_name'] })).rejects.toMatchObject({
      code: 'NO_UNIQUE_INDEX',
      message: expect.stringMatching(/no unique index on \("full_name"\)[\s\S]*\['id'\] or \['email'\]/),
    });
    await expect(upsert('archive.invoices', pool, [{ id: 1 }])).rejects.toMatchObject({ code: 'NO_KEY' });
  });

  test('refuses a class that lacks the primary key', async () => {
    class Contact {
      email;
    }
    await expect(upsert(Contact, pool, [{ email: 'a' }], { table: 'accounts' })).rejects.toThrow(
      /no field for "id"[\s\S]*\['email'\]/,
    );
  });
});

describe('arguments', () => {
  test.each([
    [{ keys: ['email'] }, 'no option "keys". Did you mean "key"?'],
    [{ key: 'email' }, 'key must be an array'],
    [{ key: ['emial'] }, 'Did you mean "email"?'],
    [{ onConflict: 'ignore' }, 'no option "onConflict"'],
    [{ duplicates: 'keep' }, "'last' or 'first' or 'error'"],
  ])('an upsert refuses %o', async (options, message) => {
    await expect(bulkUpsert('accounts', pool, [{ id: 1 }], options)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringContaining(message),
    });
  });

  test('are refused where they stand in the wrong place or form', async () => {
    await expect(bulkInsert(pool, 'accounts', [])).rejects.toThrow('Check the order');
    await expect(bulkInsert('accounts', pool, { id: 1 })).rejects.toThrow('Put a single row in an array');
    await expect(bulkInsert('accounts', pool, (async function* () {})())).rejects.toThrow('use copyInsert');
    await expect(bulkInsert('accounts', pool, [], { key: ['id'] })).rejects.toThrow('upsert');
    await expect(
      bulkInsert(
        class Loose {
          id;
        },
        pool,
        [],
      ),
    ).rejects.toMatchObject({ code: 'NO_TABLE' });
  });

  test('may give rows as any iterable, in a transaction', async () => {
    const t = await createTable(pool, 'id int');
    expect(await transact(pool, (tx) => bulkInsert(t, tx, new Set([{ id: 1 }, { id: 2 }]).values()))).toEqual(
      counts(2),
    );
  });
});

import {
  Column,
  exec,
  Ignore,
  Json,
  NoRowsError,
  ScanError,
  scanners,
  select,
  selectColumn,
  selectFirst,
  selectOne,
  selectRecords,
  selectValue,
  TooManyRowsError,
  Wildcard,
} from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { agreeing, ROUTES, twice } from '../support/routes.js';

const { pool, url } = useDatabase();

class Theme {
  color = 'white';
}

class User {
  username;
  fullName;
  @Column('id') alias;
  @Json(() => Theme) theme;
  @Ignore() visits = [];

  greet() {
    return `Hello, ${this.fullName}`;
  }
}

const user = (fields) => Object.assign(new User(), fields);
const ada = user({ username: 'ada', fullName: 'Ada L', alias: 1, theme: Object.assign(new Theme(), { color: 'red' }) });
const bob = user({ username: 'bob', fullName: null, alias: 2, theme: null });
const ALL = `SELECT ${Wildcard(User)} FROM users ORDER BY id`;

beforeAll(() =>
  pool.query(`CREATE TABLE users (id int8 PRIMARY KEY, username text, full_name text, theme jsonb);
    INSERT INTO users VALUES (1, 'ada', 'Ada L', '{"color":"red"}'), (2, 'bob', NULL, NULL)`),
);

describe.each(Object.entries(ROUTES))('%s', (_, open) => {
  const both = agreeing(open, url);

  test('rows become true instances, each with its own initial values', async () => {
    const users = await both((db, options) => select(User, db, ALL, [], options));
    expect(users).toStrictEqual([ada, bob]);
    expect(users[0].greet()).toBe('Hello, Ada L');
    expect(users[0].visits).not.toBe(users[1].visits);
  });

  test('the number of rows is in the name', async () => {
    const upTo = `SELECT ${Wildcard(User)} FROM users WHERE id <= $1 ORDER BY id`;
    expect(await both((db, o) => selectOne(User, db, upTo, [1], o))).toStrictEqual(ada);
    expect(await both((db, o) => selectOne(User, db, upTo, [0], o))).toBeInstanceOf(NoRowsError);
    expect(await both((db, o) => selectOne(User, db, upTo, [2], o))).toBeInstanceOf(TooManyRowsError);
    expect(await both((db, o) => selectFirst(User, db, upTo, [2], o))).toStrictEqual(ada);
    expect(await both((db, o) => selectFirst(User, db, upTo, [0], o))).toBeUndefined();
  });

  test('values, columns and records need no class', async () => {
    expect(await both((db, o) => selectValue(db, 'SELECT count(*) FROM users', [], o))).toBe(2);
    expect(await both((db, o) => selectValue(db, 'SELECT NULL::int', [], o))).toBeNull();
    expect(await both((db, o) => selectValue(db, 'SELECT 1 WHERE false', [], o))).toBeInstanceOf(NoRowsError);
    expect(await both((db, o) => selectValue(db, 'SELECT id FROM users', [], o))).toBeInstanceOf(TooManyRowsError);
    expect(await both((db, o) => selectValue(db, 'SELECT 1, 2', [], o))).toMatchObject({ code: 'COLUMN_COUNT' });
    expect(await both((db, o) => selectColumn(db, 'SELECT full_name FROM users ORDER BY id', [], o))).toEqual([
      'Ada L',
      null,
    ]);
    expect(
      await both((db, o) => selectRecords(db, 'SELECT id, full_name FROM users WHERE id = 1', [], o)),
    ).toStrictEqual([{ id: 1, full_name: 'Ada L' }]);
    expect(await both((db, o) => selectRecords(db, '', [], o))).toEqual([]);
  });

  test('exec gives the rows affected, summed over a script', async () => {
    expect(await both((db, o) => exec(db, 'UPDATE users SET id = id WHERE id > $1 RETURNING *', [0], o))).toBe(2);
    const script =
      'CREATE TEMP TABLE t (n int); INSERT INTO t VALUES (1), (2); DELETE FROM t WHERE n = 1; DROP TABLE t';
    expect(await both((db, o) => exec(db, script, [], o))).toBe(3);
    expect(await both((db, o) => selectValue(db, 'SELECT 1; SELECT 2', [], o))).toMatchObject({ code: '42601' });
  });

  test('a misspelt column is found with no rows', async () => {
    const error = await both((db, o) => select(User, db, 'SELECT full_name AS ful_name FROM users LIMIT 0', [], o));
    expect(error).toBeInstanceOf(ScanError);
    expect(error).toMatchObject({ code: 'UNKNOWN_COLUMN', column: 'ful_name' });
    expect(error.message).toContain('Did you mean "full_name"?');
  });

  test.each(['subset', 'exact', 'loose'])('a repeated name is an error under %s', async (match) => {
    const error = await both((db, o) => select(User, db, 'SELECT a.*, b.* FROM users a, users b', [], { ...o, match }));
    expect(error.code).toBe('DUPLICATE_COLUMN');
    expect(error.message).toMatch(/"id".*@Joined/s);
  });

  test('the match modes', async () => {
    const run = (sql, match) => both((db, o) => selectFirst(User, db, sql, [], { ...o, match }));
    expect(await run(`SELECT 'x' AS username`, 'subset')).toStrictEqual(user({ username: 'x' }));
    expect(await run(`SELECT 'x' AS username`, 'exact')).toMatchObject({ code: 'MISSING_COLUMN', field: 'fullName' });
    expect(await run(ALL, 'exact')).toStrictEqual(ada);
    expect(await run(`SELECT 9007199254740993 AS a, 'x' AS username, NULL AS b, 3 AS id`, 'loose')).toStrictEqual(
      user({ username: 'x', alias: 3 }),
    );
    expect(await run(`SELECT 'bob', NULL, 2, NULL`, 'position')).toStrictEqual(bob);
    expect(await run(`SELECT 'bob', NULL`, 'position')).toMatchObject({ code: 'COLUMN_COUNT' });
    expect(await run(ALL, 'strict')).toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  test('a value that does not fit names the class, field, column, row and remedy', async () => {
    const sql = 'SELECT 9007199254740950 + n AS id FROM generate_series(1, 50) n';
    const error = await both((db, o) => select(User, db, sql, [], o));
    expect(error).toMatchObject({ name: 'ScanError', rowIndex: 41, field: 'alias', column: 'id' });
    expect(error.message).toBe(
      'User.alias cannot hold column "id" (int8) in row 41: the value is beyond Number.MAX_SAFE_INTEGER.\n' +
        'Declare the field with @Column({ scanner: scanners.bigint }).',
    );
    class Big {
      @Column({ scanner: scanners.bigint }) id;
    }
    expect((await both((db, o) => select(Big, db, sql, [], o)))[42].id).toBe(9007199254740993n);
  });

  test('odd column names are inert as code and harmless as keys', async () => {
    const names = ['order', 'CamelCase', 'we"ird', '__proto__', "a'); x", 'constructor', '\\"];throw 1//', '\u2028`'];
    const sql = `SELECT ${names.map((name, n) => `'{"n":${n}}'::json AS "${name.replaceAll('"', '""')}"`).join()}`;
    const { db, options } = await open(url);
    for (const [record] of await twice(() => selectRecords(db, sql, [], options))) {
      expect(Object.getPrototypeOf(record)).toBe(Object.prototype);
      expect(Object.entries(record)).toEqual(names.map((name, n) => [name, { n }]));
    }
  });

  test("a constructor's own error comes through as it is", async () => {
    let calls = 0;
    class Touchy {
      id;
      constructor() {
        if (++calls > 1) throw new RangeError('no more');
      }
    }
    Wildcard(Touchy);
    expect(await both((db, o) => select(Touchy, db, 'SELECT id FROM users', [], o))).toStrictEqual(
      new RangeError('no more'),
    );
  });

  test('@Json on a column that is not JSON is refused', async () => {
    const error = await both((db, o) => select(User, db, `SELECT '{}'::text AS theme`, [], o));
    expect(error.message).toMatch(/User.theme .* needs json or jsonb/);
  });
});

test.each(['SELECT nope', 'SELECT 9007199254740993'])(
  'the stack of the error for %s leads to the caller',
  async (sql) => {
    async function theCaller() {
      await selectValue(pool, sql);
    }
    expect((await theCaller().catch((error) => error)).stack).toContain('theCaller');
  },
);

test.each([
  ['the pool first', () => select(pool, User, ALL), /class/],
  ['the SQL before the pool', () => select(User, ALL, pool), /order of the arguments/],
  ['no pool', () => selectValue(undefined, 'SELECT 1'), /Expected a database/],
  ['a pool not awaited', () => selectValue(Promise.resolve(pool), 'SELECT 1'), /await/],
  ['options in place of parameters', () => select(User, pool, ALL, { timeout: 5 }), /Options go after/],
  ['a misspelt option', () => select(User, pool, ALL, [], { timeOut: 5 }), /Did you mean "timeout"/],
  ['a bare value as parameters', () => selectValue(pool, 'SELECT $1', 'a'), /Put a single value in an array/],
  ['a NUL in the SQL', () => exec(pool, 'DELETE FROM users\0 WHERE false'), /U\+0000/],
])('%s is a clear error', async (_, call, message) => {
  await expect(call()).rejects.toThrow(message);
});

import { EventEmitter } from 'node:events';
import pg from 'pg';
import {
  Column,
  checkSchema,
  Embedded,
  exec,
  isUniqueViolation,
  Joined,
  Json,
  NoRowsError,
  scanners,
  select,
  selectColumn,
  selectFirst,
  selectOne,
  selectRecords,
  selectValue,
  stream,
  TooManyRowsError,
  transact,
} from 'pgstruct';
import { migrate } from 'pgstruct/migrate';
import { createMock } from 'pgstruct/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';

class Theme {
  dark = false;
}
class Address {
  city;
}
class Team {
  name;
}
class User {
  @Column({ scanner: scanners.bigint }) id;
  fullName;
  @Json(() => Theme) theme;
  @Embedded(() => Address) address;
  @Joined(() => Team) team;
}

const UNEXPECTED = { code: 'UNEXPECTED_CALL' };

describe('rows', () => {
  test('go through the real mapping', async () => {
    const db = createMock();
    const row = { id: '9007199254740993', full_name: 'Ada', theme: { dark: true }, address_city: 'Oslo' };
    db.expectQuery(/users/).returns([
      { ...row, 'team.name': 'core' },
      { ...row, 'team.name': null },
    ]);
    const [ada, alone] = await select(User, db, 'SELECT * FROM users');
    expect(ada).toStrictEqual(
      Object.assign(new User(), {
        id: 9007199254740993n,
        fullName: 'Ada',
        theme: Object.assign(new Theme(), { dark: true }),
        address: Object.assign(new Address(), { city: 'Oslo' }),
        team: Object.assign(new Team(), { name: 'core' }),
      }),
    );
    expect(alone.team).toBeNull();
    db.verify();
  });

  test('that do not fit the class fail as real ones do', async () => {
    const db = createMock();
    db.expectQuery('q').returns([{ ful_name: 'Ada' }]);
    db.expectQuery('q');
    db.expectQuery('q').returns([{ name: 'a' }, { name: 'b' }]);
    await expect(select(User, db, 'q')).rejects.toThrow(/Did you mean "full_name"/);
    await expect(selectOne(Team, db, 'q')).rejects.toThrow(NoRowsError);
    await expect(selectOne(Team, db, 'q')).rejects.toThrow(TooManyRowsError);
  });

  test.each([
    ['selectOne', (db) => selectOne(Team, db, 'q'), { name: 'a' }],
    ['selectFirst', (db) => selectFirst(Team, db, 'q'), { name: 'a' }],
    ['selectValue', (db) => selectValue(db, 'q'), 'a'],
    ['selectColumn', (db) => selectColumn(db, 'q'), ['a']],
    ['selectRecords', (db) => selectRecords(db, 'q'), [{ name: 'a' }]],
    ['exec', (db) => exec(db, 'q'), 1],
  ])('reach %s', async (_, call, result) => {
    const db = createMock();
    db.expectQuery('q').returns([{ name: 'a' }]);
    expect(await call(db)).toEqual(result);
    expect(db.totalCount).toBe(0);
  });

  test('reach a stream, whatever its batch size, with no transaction to expect', async () => {
    const db = createMock();
    db.expectQuery('q').returns([{ name: 'a' }, { name: 'b' }, { name: 'c' }]);
    const names = [];
    for await (const team of stream(Team, db, 'q', [], { batchSize: 2 })) names.push(team.name);
    expect(names).toEqual(['a', 'b', 'c']);
    expect(db.totalCount).toBe(0);
    db.verify();
  });

  test('a count is what exec gives', async () => {
    const db = createMock();
    db.expectQuery(/DELETE/).returns(3);
    expect(await exec(db, 'DELETE FROM t')).toBe(3);
  });
});

describe('matching SQL', () => {
  test.each([
    ['SELECT a,b FROM t', 'SELECT a, b -- both\n  FROM t;', true],
    ['SELECT a FROM t', 'SELECT a FROM t WHERE false', false],
    ["SELECT 'a b'", "SELECT 'a  b'", false],
    ['SELECT a b', 'SELECT ab', false],
    [/FROM t WHERE/, 'SELECT 1\n  FROM t\n  WHERE x', true],
    [/-- name: list/, '-- name: list\nSELECT 1', true],
    [/^DELETE/, 'SELECT 1', false],
    [(sql) => sql.endsWith('1'), 'SELECT 1', true],
    [(sql) => sql.endsWith('1'), 'SELECT 2', false],
  ])('%s against %j: %s', async (expected, sql, matched) => {
    const db = createMock();
    db.expectQuery(expected).returns(7);
    expect(await exec(db, sql).catch((error) => error.code)).toBe(matched ? 7 : 'UNEXPECTED_CALL');
  });

  test('a global pattern matches every time', async () => {
    const db = createMock();
    db.expectQuery(/SELECT/g).times(2);
    await exec(db, 'SELECT 1');
    await exec(db, 'SELECT 1');
    expect(db.verify).not.toThrow();
  });
});

describe('matching parameters', () => {
  class Day {
    #text;
    constructor(text) {
      this.#text = text;
    }
    toJSON() {
      return this.#text;
    }
  }

  test.each([
    ['a number', 1, 1, '1'],
    ['NULL', null, null, 0],
    ['NaN', Number.NaN, Number.NaN, 0],
    ['a Date', new Date(5), new Date(5), new Date(6)],
    ['bytes', Buffer.from([1]), new Uint8Array([1]), Buffer.from([2])],
    ['an array', [1, 2], [1, 2], [1, 2, 3]],
    ['an object', { a: [1] }, { a: [1], b: undefined }, { a: [1], b: 2 }],
    ['an instance with a private value', new Day('mon'), new Day('mon'), new Day('tue')],
    ['a pattern', /^a/, 'ab', 'ba'],
    ['a predicate', (n) => n > 1, 2, 1],
    ["the runner's matcher", expect.any(Date), new Date(), 'today'],
    ['a nested matcher', { id: expect.any(Number) }, { id: 1 }, { id: 'x' }],
    ['objectContaining', expect.objectContaining({ a: 1 }), { a: 1, b: 2 }, { b: 2 }],
  ])('%s', async (_, matcher, good, bad) => {
    const db = createMock();
    const query = db.expectQuery('SELECT $1', [matcher]);
    await expect(exec(db, 'SELECT $1', [bad])).rejects.toThrow(/the parameter \$1 differs/);
    await exec(db, 'SELECT $1', [good]);
    expect(query.calls).toEqual([{ text: 'SELECT $1', values: [good] }]);
  });

  test('by number, and by one predicate over all', async () => {
    const db = createMock();
    db.expectQuery(/./, []);
    db.expectQuery(/./, ([a, b]) => a < b);
    await expect(exec(db, 'q', [1])).rejects.toThrow(/has 1 parameters, not 0/);
    await exec(db, 'q');
    await expect(exec(db, 'q', [2, 1])).rejects.toThrow(/the parameters differ/);
    await exec(db, 'q', [1, 2]);
  });

  test.each([['SELECT @a, @b, @a'], [/@a, @b/]])('by name, with the SQL as it was written: %s', async (expected) => {
    const db = createMock();
    db.expectQuery(expected, { b: 2, a: expect.any(String) }).returns(1);
    await expect(exec(db, 'SELECT @a, @b, @a', { a: 'x', b: 3 })).rejects.toThrow(/the parameter @b differs/);
    expect(await exec(db, 'SELECT @a, @b, @a', { a: 'x', b: 2, unused: 0 })).toBe(1);
  });

  test('no message holds a value', async () => {
    const db = createMock();
    db.expectQuery('SELECT $1', ['expected-secret']);
    const error = await exec(db, 'SELECT $1', ['actual-secret']).catch((error) => error);
    expect(error).toMatchObject(UNEXPECTED);
    expect(error.message).not.toContain('secret');
    expect(db.verify).toThrow(expect.objectContaining({ message: expect.not.stringContaining('secret') }));
  });
});

describe('errors and delays', () => {
  test('an error is thrown as it is, and fields become a server error', async () => {
    const db = createMock();
    const failure = new Error('down');
    db.expectQuery('q').throws(failure);
    db.expectQuery('q').throws({ code: '23505', constraint: 'users_email_key' });
    await expect(exec(db, 'q')).rejects.toBe(failure);
    const error = await exec(db, 'q').catch((error) => error);
    expect(error).toBeInstanceOf(pg.DatabaseError);
    expect(isUniqueViolation(error, 'users_email_key')).toBe(true);
    db.verify();
  });

  test('a delay follows a fake clock', async () => {
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const db = createMock();
    db.expectQuery('q').returns(1).delay(5000);
    const done = vi.fn();
    exec(db, 'q').then(done);
    await vi.advanceTimersByTimeAsync(4999);
    expect(done).not.toHaveBeenCalled();
    await vi.advanceTimersByTimeAsync(1);
    expect(done).toHaveBeenCalledWith(1);
    expect(vi.getTimerCount()).toBe(0);
  });

  test('a signal or a timeout ends a delay, and the call counts', async () => {
    const db = createMock();
    const query = db.expectQuery('q').delay(Number.POSITIVE_INFINITY).times(2);
    const controller = new AbortController();
    const running = exec(db, 'q', [], { signal: controller.signal });
    await vi.waitUntil(() => query.calls.length === 1);
    controller.abort('enough');
    await expect(running).rejects.toMatchObject({ name: 'AbortError', code: 'ABORTED', cause: 'enough' });
    await expect(exec(db, 'q', [], { timeout: 20 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    expect(db.totalCount).toBe(0);
    db.verify();
  });
});

describe('as a pool', () => {
  test("it is pg's, whatever the environment says", () => {
    vi.stubEnv('DATABASE_URL', 'postgres:///none?pool_nonsense=1');
    onTestFinished(() => vi.unstubAllEnvs());
    expect(createMock()).toBeInstanceOf(pg.Pool);
  });

  test("query gives pg's result, in each of its forms", async () => {
    const db = createMock();
    const result = { command: 'SELECT', rowCount: 1, rows: [{ n: 1 }], fields: [{ name: 'n' }] };
    db.expectQuery('SELECT $1', [1])
      .returns([{ n: 1 }])
      .times(4);
    db.expectBegin();
    db.expectQuery('SELECT $1', [1]).returns([{ n: 1 }]);
    db.expectCommit();
    (await db.query('SELECT $1', [1])).rows[0].n = 'changed by the caller';
    expect(await db.query({ text: 'SELECT $1', values: [1] })).toMatchObject(result);
    expect((await db.query({ text: 'SELECT $1', rowMode: 'array' }, [1])).rows).toEqual([[1]]);
    expect(await new Promise((done) => db.query('SELECT $1', [1], (_, got) => done(got)))).toMatchObject(result);
    expect(await transact(db, (tx) => tx.query('SELECT $1', [1]))).toMatchObject(result);
    db.verify();
  });

  test('each connect gives a client of its own, which is a db too', async () => {
    const db = createMock();
    db.expectQuery('q').returns(2);
    const clients = await Promise.all(Array.from({ length: 50 }, () => db.connect()));
    expect(new Set(clients).size).toBe(50);
    expect(await exec(clients[0], 'q')).toBe(2);
    expect(() => clients[1].query(Object.assign(new EventEmitter(), { submit() {} }))).toThrow(/Use stream/);
    expect(db.stats()).toMatchObject({ total: 50, acquired: 50 });
    for (const client of clients) client.release();
    expect(db.totalCount).toBe(0);
  });

  test('ping, reset and end are expected like any call', async () => {
    const db = createMock();
    await expect(db.end()).rejects.toMatchObject(UNEXPECTED);
    db.expectPing().throws({ code: '57P03' });
    db.expectPing().delay(Number.POSITIVE_INFINITY);
    db.expectReset();
    db.expectEnd();
    await expect(db.reset()).rejects.toMatchObject(UNEXPECTED);
    await expect(db.ping()).rejects.toMatchObject({ code: '57P03' });
    await expect(db.ping({ timeout: 20 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    await db.reset();
    await db.end();
    expect(db.ended).toBe(true);
    await expect(exec(db, 'q')).rejects.toThrow(/after calling end/);
  });

  test('what needs a catalog is refused', async () => {
    const db = createMock();
    await expect(checkSchema(db, [Team])).rejects.toThrow(/checkSchema\nOnly a real server/);
    await expect(migrate(db, { migrations: [] })).rejects.toThrow(/migrate\nOnly a real server/);
  });
});

test.each([
  (db) => db.expectQuery(),
  (db) => db.expectQuery('q', 1),
  (db) => db.expectQuery('q').returns({ id: 1 }),
  (db) => db.expectQuery('q').returns([1]),
  (db) => db.expectQuery('q').returns(-1),
  (db) => db.expectQuery('q').throws('down'),
  (db) => db.expectQuery('q').delay(Number.NaN),
  (db) => db.expectQuery('q').times(0),
  (db) => db.expectLock().returns('yes'),
  (db) => db.expectWrite(),
  (db) => db.expectWrite('t', { operation: 'merge' }),
  (db) => db.expectWrite('t', [{ id: 1 }]),
  (db) => db.expectWrite('t').returns({ id: 1 }),
  () => createMock({ order: false }),
])('%s is refused', (misuse) => {
  expect(() => misuse(createMock())).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
});

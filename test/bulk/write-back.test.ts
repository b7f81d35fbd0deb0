// What was read can be written back, and nothing that a row was meant to give is dropped.
import { Exclude, Expose } from 'class-transformer';
import fc from 'fast-check';
import {
  buildInsert,
  buildUpsert,
  bulkDelete,
  bulkInsert,
  bulkUpdate,
  bulkUpsert,
  Column,
  copyInsert,
  copyUpsert,
  Embedded,
  exec,
  Ignore,
  Joined,
  Json,
  mapClass,
  scanAll,
  select,
  selectRecords,
  selectValue,
} from 'pgstruct';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { asText } from '../values/routes.js';
import { asIfLong, coldAndWarm, contents, counts, createTable, range, routes, valuesOf } from './routes.js';

const { pool } = useDatabase();

beforeAll(() => pool.query(`CREATE TYPE mood AS ENUM ('ok', 'a "b"'); CREATE TYPE pair AS (a timestamptz, b text)`));

/** The warnings of one code that the rest of the test emits. */
function warnings(code) {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.filter(([, options]) => options.code === code).map(([message]) => message);
}

const printed = (t, column = 'v') =>
  valuesOf(pool, `SELECT ${column}::text FROM ${t} ORDER BY k`).then((rows) => rows.flat());

describe('for every type, what select gives changes nothing when it is upserted', () => {
  // Each is made by the server from a number `n` and a text `s`, so that no value has been through JavaScript.
  const instant = `(timestamptz '2000-01-01Z' + n % 100000000000 * interval '997 microseconds' + n % 700000 * interval '1 day')`;
  const TYPES = {
    bool: 'n % 2 = 0',
    int2: 'n % 32768',
    int4: 'n % 2147483648',
    int8: 'n',
    float4: 'n / 7.0',
    float8: 'n / 7e100',
    numeric: 'round(n / 7.0, (n % 9)::int)',
    'numeric(20, 2)': 'n / 100.0',
    money: 'n / 100.0',
    text: 's',
    'varchar(50)': 's',
    'char(50)': 's',
    name: 's',
    '"char"': `'x'`,
    bytea: `convert_to(s, 'UTF8')`,
    uuid: 'md5(s)',
    date: instant,
    time: instant,
    timetz: instant,
    timestamp: instant,
    timestamptz: instant,
    'timestamptz(0)': instant,
    'timestamptz(3)': instant,
    'timestamp(5)': instant,
    interval: `${instant} - '2001-02-03' + interval '1 month'`,
    jsonb: `jsonb_build_object(s, jsonb_build_array(n, (n / 7.0)::float8, null))`,
    inet: `inet '10.0.0.0' + abs(n) % 65536`,
    varbit: 'n::bit(64)',
    point: 'point(n / 7.0, 1)',
    tstzrange: `tstzrange(${instant}, NULL)`,
    tsvector: `to_tsvector('simple', s)`,
    xml: 'xmlelement(name a, s)',
    oid: 'abs(n) % 4294967296',
    mood: `CASE WHEN n > 0 THEN 'ok' ELSE 'a "b"' END`,
    pair: `ROW(${instant}, s)`,
  };
  const types = Object.entries(TYPES);
  const columns = types.flatMap(([type], i) => [`c${i} ${type}`, `a${i} ${type}[]`]);
  const values = types.flatMap(([type, sql]) => [`(${sql})::${type}`, `ARRAY[(${sql})::${type}, NULL]`]);
  const seeds = fc.array(fc.tuple(fc.maxSafeInteger(), fc.string({ maxLength: 12 })), { minLength: 25, maxLength: 25 });

  test.each(routes)('$name', ({ upsert }) =>
    fc.assert(
      fc.asyncProperty(seeds, async (list) => {
        const t = await createTable(pool, `k int PRIMARY KEY, ${columns}`);
        await pool.query(
          `INSERT INTO ${t} SELECT k, ${values} FROM unnest($1::int8[], $2::text[]) WITH ORDINALITY u (n, s, k)`,
          [list.map(([n]) => n), list.map(([, s]) => s)],
        );
        const before = await printed(t, t);
        for (const db of [pool, asText(pool)]) {
          const result = await upsert(t, pool, await selectRecords(db, `SELECT * FROM ${t}`), { skipUnchanged: true });
          expect([result, await printed(t, t)]).toEqual([counts(0, 0, 25), before]);
        }
      }),
      { numRuns: 1 },
    ),
  );
});

describe('microseconds', () => {
  const create = () =>
    createTable(
      pool,
      'k int, at timestamptz, v int, PRIMARY KEY (k, at)',
      `; INSERT INTO $t SELECT n % 2, timestamptz '1999-12-31 23:59:59.999995Z' + n * interval '1 microsecond', 0 FROM generate_series(1, 9) n`,
    );

  test.each(coldAndWarm)('keep a key that was read the same key: $name', async ({ upsert }) => {
    const t = await create();
    const rows = await selectRecords(pool, `SELECT * FROM ${t}`);
    expect(await upsert(t, pool, rows)).toEqual(counts(0, 9));
    expect(await bulkUpdate(t, pool, rows)).toEqual(counts(0, 9));
    for (const statement of buildUpsert(t, rows, { key: ['k', 'at'] })) await pool.query(statement);
    expect(await selectValue(pool, `SELECT count(*) FROM ${t} WHERE at = ANY($1)`, [rows.map(({ at }) => at)])).toBe(9);
    expect(await bulkDelete(t, pool, rows)).toEqual({ deleted: 9 });
  });

  test.each([
    ['>', 'ASC', '-infinity'],
    ['<', 'DESC', 'infinity'],
  ])('let paging by %s give every row once', async (operator, order, start) => {
    const t = await create();
    const page = `SELECT * FROM ${t} WHERE (at, k) ${operator} (@at, @k) ORDER BY at ${order}, k ${order} LIMIT 2`;
    const sizes = [];
    for (let last = { at: start, k: 0 }; last && sizes.length < 9; ) {
      const rows = await selectRecords(pool, page, last);
      sizes.push(rows.length);
      last = rows.at(-1);
    }
    expect(sizes).toEqual([2, 2, 2, 2, 1, 0]);
  });

  test('do not show, and are dropped when the Date changes or the column has fewer digits', async () => {
    const date = await selectValue(pool, `SELECT timestamptz '2024-01-01 00:00:00.123987Z'`);
    expect(date).toStrictEqual(new Date('2024-01-01T00:00:00.123Z'));
    const t = await createTable(pool, 'k serial, v timestamp(3), w timestamp(5)');
    await bulkInsert(t, pool, [{ v: date, w: date }]);
    date.setUTCSeconds(1);
    await bulkInsert(t, pool, [{ w: date }]);
    expect([await printed(t), await printed(t, 'w')]).toEqual([
      ['2024-01-01 00:00:00.123', null],
      ['2024-01-01 00:00:00.12398', '2024-01-01 00:00:01.123'],
    ]);
  });
});

describe('an initial value that was never read', () => {
  class Address {
    city = 'nowhere';
    street;
  }
  class User {
    k;
    name;
    role = 'member';
    @Embedded(() => Address, { prefix: '' }) address;
  }
  class Post {
    @Joined(() => User) author;
    title;
  }
  const create = () =>
    createTable(
      pool,
      'k int PRIMARY KEY, name text, role text, city text, street text',
      `; INSERT INTO $t VALUES (1, 'a', 'member', 'Oslo'), (2, 'b', 'admin', 'Oslo')`,
    );
  const renamed = async (table, columns = 'k, name') =>
    (await select(User, pool, `SELECT ${columns} FROM ${table} ORDER BY k`)).map((user) =>
      Object.assign(user, { name: 'z' }),
    );
  const refusal = { code: 'UNREAD_FIELD', rowIndex: 1, field: 'role', column: 'role' };

  test.each([...coldAndWarm, { name: 'bulkUpdate', upsert: bulkUpdate }, { name: 'bulkDelete', upsert: bulkDelete }])(
    'finds no row as a key: $name',
    async ({ upsert: write }) => {
      const table = await createTable(
        pool,
        'k int, name text, role text, city text, street text, PRIMARY KEY (role, k)',
        `; INSERT INTO $t VALUES (1, 'a', 'member'), (1, 'b', 'admin')`,
      );
      const admins = await select(User, pool, `SELECT k, name, city FROM ${table} WHERE role = 'admin'`);
      await expect(write(User, pool, admins, { table })).rejects.toMatchObject({ ...refusal, rowIndex: 0 });
      expect(() => buildUpsert(User, admins, { table, key: ['role', 'k'] })).toThrow('part of the key');
      expect((await printed(table, 'name')).sort()).toEqual(['a', 'b']);
    },
  );

  test.each([...coldAndWarm, { name: 'bulkUpdate', upsert: bulkUpdate }])(
    'replaces nothing: $name',
    async ({ upsert }) => {
      const table = await create();
      const users = await renamed(table);
      await expect(upsert(User, pool, users, { table })).rejects.toMatchObject(refusal);
      await expect(upsert(User, pool, await renamed(table, 'k, role, street'), { table })).rejects.toMatchObject({
        field: 'address.city',
      });
      expect(await upsert(User, pool, users.slice(0, 1), { table })).toEqual(counts(0, 1));
      expect(await upsert(User, pool, users, { table, update: ['name'] })).toEqual(counts(0, 2));
      expect(await printed(table, 'role')).toEqual(['member', 'admin']);
      expect(await upsert(User, pool, users, { table, update: ['role'] })).toEqual(counts(0, 2));
      users[1].role = 'guest';
      await upsert(User, pool, users, { table });
      expect(await printed(table, 'role')).toEqual(['member', 'guest']);
    },
  );

  test('is known in a joined instance, after scanAll and to buildUpsert, and is stored in a new row', async () => {
    const table = await create();
    const posts = await select(Post, pool, `SELECT k AS "author.k" FROM ${table} ORDER BY k`);
    const scanned = scanAll(User, await pool.query(`SELECT k FROM ${table} ORDER BY k`));
    for (const users of [posts.map(({ author }) => author), scanned]) {
      await expect(bulkUpdate(User, pool, users, { table })).rejects.toMatchObject(refusal);
    }
    await expect(pool.query(buildUpsert(User, scanned, { table, key: ['k'] })[0])).rejects.toThrow(
      'User.role was not read',
    );
    await pool.query(`TRUNCATE ${table}`);
    await bulkUpsert(User, pool, scanned, { table });
    expect(await printed(table, 'role')).toEqual(['member', 'member']);
  });
});

describe('a source that changes what it has yielded', () => {
  function* reused(count) {
    const row = { k: 0, bytes: Buffer.alloc(1), at: new Date(0), doc: { list: [0] } };
    for (let k = 0; k < count; k++) {
      row.k = row.doc.list[0] = row.at.setTime(k);
      row.bytes[0] = k;
      yield row;
    }
  }
  const built = (t, db, rows) => db.query(buildInsert(t, rows)[0]);

  test.each([
    ...Object.entries({ bulkInsert, bulkUpsert, copyInsert, copyUpsert, built }).map((each) => [...each, 3]),
    ['copyUpsert by COPY', asIfLong(copyUpsert), 3],
    ['copyUpsert past what it reads ahead', copyUpsert, 2100],
  ])('is stored as it was by %s', async (_, write, count) => {
    const t = await createTable(pool, 'k int PRIMARY KEY, bytes bytea, at timestamptz, doc jsonb');
    await write(t, pool, reused(count));
    expect(await contents(pool, t)).toEqual(range(count, (k) => [k, Buffer.from([k]), new Date(k), { list: [k] }]));
  });

  test('is stored as it was, wherever a row keeps its values', async () => {
    const t = await createTable(pool, 'k int, doc jsonb, at timestamptz');
    const [{ at }] = (await bulkInsert(t, pool, [{ k: 0, at: '2024-01-01 00:00:00.000001Z' }], { returning: ['at'] }))
      .rows;
    const state = { k: 0 };
    class Hidden {
      #state = state;
      toJSON() {
        return { ...this.#state };
      }
    }
    const rowsOf = [
      () => ({ k: state.k, doc: state, at }),
      () => ({ k: state.k, doc: new Hidden(), at }),
      () => Object.assign(Object.create(state), { doc: state, at }),
      () => Object.defineProperty({ doc: state, at }, 'k', { get: () => state.k, enumerable: true }),
    ];
    function* rows(last) {
      for (const make of [rowsOf[0], last, last]) {
        state.k++;
        yield make();
      }
    }
    for (const last of rowsOf) await bulkInsert(t, pool, rows(last));
    const right = `SELECT count(DISTINCT k)::int FROM ${t} WHERE (doc -> 'k')::int = k AND extract(microseconds FROM at) = 1`;
    expect(await valuesOf(pool, right)).toEqual([[12]]);
  });
});

describe.each(routes)('keys of a row: $name', ({ insert, upsert }) => {
  class Address {
    zipCode;
  }
  class Person {
    k;
    firstName;
    @Column('mail') email;
    @Embedded(() => Address) home;
    @Ignore() first_Name;
    level = 1;
  }
  const create = () =>
    createTable(pool, 'k int PRIMARY KEY, first_name text, mail text, home_zip_code text, level int, other int');

  test.each([
    [{ k: 1, first_name: 'x' }, 'firstName'],
    [{ k: 1, FirstName: 'x' }, 'firstName'],
    [{ '\ufeffk': 1, email: 'x' }, 'k'],
    [{ k: 1, mail: 'x' }, 'email'],
    [{ k: 1, home_zip_code: 'x' }, 'home.zipCode'],
    [{ k: 1, home: { zip_code: 'x' } }, 'home.zipCode'],
    [Object.assign(new Person(), { k: 1, Level: 2 }), 'level'],
    [{ user: { k: 1 } }, undefined],
  ])('%j is refused', async (row, field) => {
    const table = await create();
    for (const write of [insert, upsert]) {
      const error = await write(Person, pool, [{ k: 0 }, row], { table }).catch((refusal) => refusal);
      expect([error.code, error.rowIndex, error.field]).toEqual(['UNKNOWN_FIELD', 1, field]);
    }
  });

  test('others are ignored', async () => {
    const table = await create();
    const seen = warnings('PGSTRUCT_UNMAPPED_KEY');
    const rows = [
      { k: 1, firstName: 'a', first_name: 'b', other: 1, extra: 1 },
      { k: 2, mail: undefined, first_Name: 'c' },
      { k: 3, _firstName: 'd', _email: 'e' },
    ];
    await insert(Person, pool, rows, { table });
    expect([await printed(table, 'first_name'), seen()]).toEqual([['a', null, null], []]);
  });
});

test('a field that the compiler left out is an error on an instance, and else a warning', async () => {
  // What `class Member { k: number; email: string; role = 'user' }` is under the target ES2021.
  class Member {
    constructor() {
      this.role = 'user';
    }
  }
  const table = await createTable(pool, 'k serial, email text, role text');
  const seen = warnings('PGSTRUCT_UNMAPPED_KEY');
  const refusal = {
    code: 'UNKNOWN_FIELD',
    field: 'email',
    message: expect.stringContaining('useDefineForClassFields'),
  };
  for (const row of [Object.assign(new Member(), { email: 'a' }), { email: 'a' }]) {
    await expect(bulkInsert(Member, pool, [row], { table })).rejects.toMatchObject(refusal);
  }
  for (const write of [bulkInsert, copyInsert]) await write(Member, pool, [{ email: 'a', role: 'b' }], { table });
  expect(seen()).toEqual([expect.stringMatching(/"email".*Member[\s\S]*useDefineForClassFields/)]);
});

test('JSON text is stored as a string, with one warning for each field or statement', async () => {
  const t = await createTable(pool, 'k serial, v jsonb');
  const seen = warnings('PGSTRUCT_JSON_TEXT');
  await bulkInsert(t, pool, [{ v: '[not json' }, { v: '42' }]);
  expect(seen()).toEqual([]);
  for (const { insert } of routes) await insert(t, pool, [{ v: '{"a":1}' }]);
  for (const value of ['{"a":1}', '[1]']) await exec(pool, `INSERT INTO ${t} (v) VALUES ($1)`, [value]);
  await exec(pool, `INSERT INTO ${t} (v) VALUES ($1::text::jsonb)`, ['"x"']);
  expect(await valuesOf(pool, `SELECT DISTINCT jsonb_typeof(v) FROM ${t}`)).toEqual([['string']]);
  expect(seen()).toEqual([expect.stringContaining(`${t}.v`), expect.stringContaining('$1::text::jsonb')]);
});

test('a field of a JSON class that is read and not written gets one warning', async () => {
  class Secret {
    token;
    cache = 1;
    renamed;
  }
  mapClass(Secret, {
    fields: { token: Exclude({ toPlainOnly: true }), cache: Exclude(), renamed: Expose({ name: 'other' }) },
  });
  class Settings {
    @Json(() => Secret) secrets;
  }
  class Account {
    k;
    @Json(() => Settings) v;
  }
  const table = await createTable(
    pool,
    'k int PRIMARY KEY, v jsonb',
    `; INSERT INTO $t VALUES (1, '{"secrets": [{"token": "t", "other": 2}]}')`,
  );
  const seen = warnings('PGSTRUCT_JSON_FIELD_ERASED');
  const accounts = await select(Account, pool, `SELECT * FROM ${table}`);
  for (const { upsert } of routes) await upsert(Account, pool, accounts, { table });
  expect(seen()).toEqual([expect.stringContaining('Secret.token')]);
});

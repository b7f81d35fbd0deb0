import { setTimeout } from 'node:timers/promises';
import { Composite, exec, select, selectOne, selectRecords, selectValue, stream, transact } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { needsPgBouncer, useDatabase, viaPgBouncer } from '../support/database.js';
import { collect, Item, managedPool, poolOfOne, proxyTo } from '../support/harness.js';

const { pool, url } = useDatabase();

class Post {
  id;
  authorId;
  score;
  mood;
  at;
  meta;
}

class Author {
  id;
  @Composite(() => Post) posts;
}

beforeAll(() =>
  pool.query(`CREATE TYPE mood AS ENUM ('glad'); CREATE DOMAIN moods AS mood[];
    CREATE TABLE posts (id int8 PRIMARY KEY, author_id int, score float8, mood mood, at timestamptz, meta jsonb);
    INSERT INTO posts SELECT n, n % 100, n / 3.0, 'glad', to_timestamp(n), jsonb_build_object('n', n)
    FROM generate_series(1, 2000) n`),
);

const byId = (db, id, options?) => selectValue(db, 'SELECT score FROM posts WHERE id = $1', [id], options);
const five = (call) => Promise.all(['3', '6', '9', '12', '15'].map(call));

/** Each call, its round trips when it is the first on its connection, and a check of what it gives. */
const CALLS = {
  'a key as a string': [(db) => byId(db, '3'), 2, (score) => expect(score).toBe(1)],
  'a Date': [
    (db) => selectValue(db, 'SELECT id FROM posts WHERE at = $1', [new Date(5000)]),
    2,
    (id) => expect(id).toBe(5),
  ],
  JSON: [(db) => selectValue(db, 'SELECT id FROM posts WHERE meta @> $1', [{ n: 7 }]), 2, (id) => expect(id).toBe(7)],
  'a WITH that writes': [
    (db) =>
      selectValue(db, 'WITH u AS (UPDATE posts SET at = $1 WHERE id = 1 RETURNING id) TABLE u;', [new Date(1000)]),
    2,
    (id) => expect(id).toBe(1),
  ],
  'a WITH that has SEARCH and CYCLE': [
    (db) =>
      selectValue(
        db,
        `WITH RECURSIVE a (n) AS (SELECT 1 UNION ALL SELECT n FROM a) SEARCH DEPTH FIRST BY n SET place CYCLE n SET seen USING path,
          b (n) AS (SELECT 1 UNION SELECT n FROM b WHERE false) SEARCH BREADTH FIRST BY n SET place
        SELECT count(*) FROM a, b WHERE $1 <> ''`,
        ['x'],
      ),
    2,
    (count) => expect(count).toBe(2),
  ],
  'a write': [
    (db) => exec(db, 'UPDATE posts SET author_id = $1 WHERE id = 1', [1]),
    2,
    (count) => expect(count).toBe(1),
  ],
  '1,000 rows': [
    (db) => select(Post, db, 'SELECT * FROM posts WHERE id <= $1', [1000]),
    3,
    (rows) => expect(rows).toHaveLength(1000),
  ],
  'one-to-many': [
    (db) =>
      selectOne(Author, db, 'SELECT $1::int AS id, array(SELECT p FROM posts p WHERE author_id = $1) AS posts', [3]),
    3,
    ({ posts }) => expect(posts[0]).toMatchObject({ id: 3, score: 1, mood: 'glad' }),
  ],
  'types in types': [
    (db) => selectRecords(db, 'SELECT $1::moods AS a, NULL::posts[] AS b', [['glad']]),
    3,
    (rows) => expect(rows).toEqual([{ a: ['glad'], b: null }]),
  ],
};

describe.each(['directly', 'through PgBouncer'])('%s', (way) => {
  async function counted(context, open = poolOfOne) {
    if (way !== 'directly') needsPgBouncer(context);
    const proxy = await proxyTo(way === 'directly' ? url : viaPgBouncer(url));
    const db = open(proxy.url);
    await db.query('');
    return { db, trips: (call) => proxy.lines[0].count(call) };
  }

  test.for(Object.entries(CALLS))('%s takes one when warm', async ([_, [call, first, check]], context) => {
    const { db, trips } = await counted(context);
    const run = (on) => trips(() => call(on).then(check));
    const counts = [await run(db), await run(db)];
    await transact(db, async (tx) => counts.push(await run(tx)), { isolation: 'repeatable read' });
    expect(counts).toEqual([first, 1, 1]);
  });

  test('a first call takes two where its types have been met', async (context) => {
    const { db, trips } = await counted(context);
    await CALLS['one-to-many'][0](db);
    expect(await trips(() => selectRecords(db, 'SELECT p, mood FROM posts p WHERE mood = $1 LIMIT 1', ['glad']))).toBe(
      2,
    );
  });

  test('a call stays warm through a bad value, a pause and the renaming of a type', async (context) => {
    const { db, trips } = await counted(context);
    await pool.query(`CREATE TYPE "${way}" AS ENUM ('a'); CREATE VIEW "of ${way}" AS SELECT 'a'::"${way}" AS v`);
    const read = (v) => selectValue(db, `SELECT v FROM "of ${way}" WHERE v = $1`, [v]);
    await read('a');
    expect(await trips(() => expect(read('b')).rejects.toMatchObject({ code: '22P02' }))).toBe(1);
    await pool.query(`ALTER TYPE "${way}" RENAME TO "${way} again"`);
    await setTimeout(550);
    await read('a');
    await setTimeout(550);
    expect(await trips(() => read('a'))).toBe(1);
  });

  test('warm rows come in binary form, inside a transaction too', async (context) => {
    const { db } = await counted(context);
    const read = (on) => selectRecords(on, 'SELECT score, at FROM posts WHERE id <= $1 ORDER BY id', [1000]);
    const expected = await read(db);
    await transact(db, async (tx) => {
      // As text, the floats would be rounded and the times unreadable.
      await tx.query(`SET LOCAL extra_float_digits = -10; SET LOCAL DateStyle = 'German'`);
      expect(await read(tx)).toEqual(expected);
    });
  });

  test.for([
    ['no limits', poolOfOne, {}, {}],
    ["the transaction's timeout", poolOfOne, { timeout: 60_000 }, {}],
    ['one signal', poolOfOne, {}, { signal: new AbortController().signal }],
    [
      "the pool's timeout",
      (url) => managedPool({ connectionString: url, max: 1 }, { timeout: 600_000, checkAfter: 1e9 }),
      {},
      {},
    ],
  ])('a transaction of five calls made together takes three, with %s', async ([_, open, outer, inner], context) => {
    const { db, trips } = await counted(context, open);
    const work = async (tx) => expect(await five((id) => byId(tx, id, inner))).toEqual([1, 2, 3, 4, 5]);
    expect(await trips(() => transact(db, work, outer))).toBe(5);
    expect(await trips(() => transact(db, work, outer))).toBe(3);
  });

  test('calls of different kinds are pipelined too', async (context) => {
    const { db, trips } = await counted(context);
    const work = (tx) =>
      Promise.all([
        ...Object.values(CALLS).map(([call]) => call(tx)),
        exec(tx, 'UPDATE posts SET id = id WHERE id = 1;'),
      ]);
    await transact(db, work);
    expect(await trips(() => transact(db, work))).toBe(3);
  });

  test('a stream of 2,000 rows takes four', async (context) => {
    const { db, trips } = await counted(context);
    const read = async (on) => expect(await collect(stream(Item, on, 'SELECT id AS n FROM posts'))).toHaveLength(2000);
    expect([await trips(() => read(db)), await trips(() => read(db))]).toEqual([5, 4]);
    expect(await transact(db, (tx) => trips(() => read(tx)))).toBe(4);
  });
});

test.each([{}, { prepare: true }])(
  'five calls on a client outside a transaction take one, with %o',
  async (options) => {
    const proxy = await proxyTo(url);
    const client = await poolOfOne(proxy.url).connect();
    await byId(client, 1);
    const trips = await proxy.lines[0].count(() => five((id) => byId(client, id, options)));
    client.release();
    expect(trips).toBe(1);
  },
);

// What each recipe of docs/recipes.md must do. check-examples.ts puts this file beside the page's blocks, which it
// names after their headings, and runs it.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { type TestContext, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { bulkInsert, type Db, exec, selectColumn, selectValue } from 'pgstruct';
import { createTestDatabase, type TestDatabase } from 'pgstruct/testing';
import { syncProducts } from './a-nightly-sync-with-rejects.js';
import { searchPosts } from './a-search-with-filters-and-paging.js';
import { copyEvents } from './copying-a-table-between-databases.js';
import { getOrCreateTags } from './get-or-create.js';
import { authorsWithBooks, Book } from './one-to-many.js';
import { saveDocument } from './optimistic-locking.js';

const AWKWARD = ['', 'NULL', 'a "b", (c) \\ {d}', "it's\n\t😀"];

const beside = (name: string): string => fileURLToPath(new URL(name, import.meta.url));
const times = <T>(length: number, make: (index: number) => T): T[] => Array.from({ length }, (_, at) => make(at));

async function newDatabase(context: TestContext): Promise<TestDatabase> {
  const setup = (db: Db) => exec(db, readFileSync(beside('schema.sql'), 'utf8'));
  const database = await createTestDatabase({ url: process.env.DATABASE_URL, setup });
  context.after(() => database.drop());
  return database;
}

test('a search gives each row once while others come and go, and takes its text literally', async (context) => {
  const { pool } = await newDatabase(context);
  // All within one millisecond, and three to each instant.
  await exec(
    pool,
    `INSERT INTO posts (title, tags, created_at)
     SELECT 'Post ' || n, ARRAY['t' || n % 2], '2024-01-01'::timestamptz + n / 3 * interval '1 microsecond'
     FROM generate_series(1, 60) n`,
  );
  const pages: number[][] = [];
  let after: { at: string; id: number } | undefined;
  do {
    const page = await searchPosts(pool, { after });
    pages.push(page.posts.map(({ id }) => id));
    after = JSON.parse(JSON.stringify(page)).next;
    await exec(pool, 'DELETE FROM posts WHERE id = $1', [page.posts.at(-1)?.id]);
    await exec(pool, `INSERT INTO posts (title, tags, created_at) VALUES ('New', '{}', now())`);
  } while (after);
  assert.deepEqual(
    pages,
    times(3, (page) => times(20, (row) => 60 - 20 * page - row)),
  );

  const titles = ['100%', 'a_b', 'c:\\d', "'; --"];
  await bulkInsert(
    'posts',
    pool,
    titles.map((title) => ({ title, tags: AWKWARD, created_at: new Date() })),
  );
  const find = async (search: Parameters<typeof searchPosts>[1]) =>
    (await searchPosts(pool, search)).posts.map(({ title }) => title);
  for (const [at, text] of ['%', '_', '\\', "'"].entries()) assert.deepEqual(await find({ text }), [titles[at]]);
  assert.deepEqual(await find({ tags: ['NULL', 'none'] }), titles.toReversed());
  assert.deepEqual(await find({ text: 'POST 5', tags: ['t0'] }), [
    'Post 58',
    'Post 56',
    'Post 54',
    'Post 52',
    'Post 50',
  ]);
  assert.equal((await find({ text: '', tags: [] })).length, 20);
  assert.deepEqual(await searchPosts(pool, { text: 'none' }), { posts: [], next: undefined });
});

test('one-to-many gives instances in order, and an empty list for none', async (context) => {
  const { pool } = await newDatabase(context);
  const books = AWKWARD.map((title, at) => ({ id: at + 1, title, soldAt: at ? new Date(at) : null }));
  await bulkInsert('authors', pool, [{ name: 'many' }, { name: 'none' }]);
  const rows = books.map(({ id, title, soldAt }) => ({ id, title, sold_at: soldAt, author_id: 1 }));
  await bulkInsert('books', pool, rows.toReversed());
  assert.deepEqual(
    (await authorsWithBooks(pool)).map((author) => [author.name, author.books]),
    [
      ['many', books.map((book) => Object.assign(new Book(), book))],
      ['none', []],
    ],
  );
});

test('get or create gives rivals the same rows, in the order asked', async (context) => {
  const { pool } = await newDatabase(context);
  await exec(pool, `INSERT INTO tags (name) VALUES ('Old')`);
  for (let round = 0; round < 5; round++) {
    const names = ['OLD', `new${round}`, `NEW${round}`, ...AWKWARD.map((name) => name + round)];
    const asked = times(8, (rival) => (rival % 2 ? names : names.toReversed()));
    const given = await Promise.all(asked.map((each) => getOrCreateTags(pool, each)));
    const stored = `SELECT t.id FROM unnest($1::text[]) WITH ORDINALITY n (name, at)
      JOIN tags t ON lower(t.name) = lower(n.name) ORDER BY at`;
    for (const [rival, tags] of given.entries()) {
      assert.deepEqual(
        tags.map(({ id }) => id),
        await selectColumn(pool, stored, [asked[rival]]),
      );
    }
  }
  assert.equal(await selectValue(pool, 'SELECT count(*) FROM tags'), 26);
  assert.equal(await selectValue(pool, 'SELECT name FROM tags WHERE id = 1'), 'Old');
  assert.deepEqual(await getOrCreateTags(pool, []), []);
});

test('of several saves of one version, one succeeds', async (context) => {
  const { pool } = await newDatabase(context);
  await exec(pool, `INSERT INTO documents (body) VALUES ('')`);
  // A request that leaves the version out must not pass for the column's default.
  await assert.rejects(saveDocument(pool, { id: 1, body: 'x', version: undefined as never }));
  for (let version = 1; version <= 5; version++) {
    const saves = await Promise.all(times(8, (rival) => saveDocument(pool, { id: 1, body: `by ${rival}`, version })));
    const body = await selectValue(pool, 'SELECT body FROM documents');
    assert.deepEqual(
      saves.flatMap((saved) => (saved ? { ...saved } : [])),
      [{ id: 1, body, version: version + 1 }],
    );
  }
  assert.equal(await saveDocument(pool, { id: 2, body: 'gone', version: 1 }), undefined);
});

test('a sync keeps the rows of rejects, and stores nothing past a limit', async (context) => {
  const { pool } = await newDatabase(context);
  const header = 'SKU,Name,Price\n';
  const sync = (name: string, lines: string[]) => {
    writeFileSync(beside(name), header + lines.join(''));
    return syncProducts(pool, beside(name));
  };
  const stored = () => selectColumn<string>(pool, `SELECT concat_ws(',', sku, name, price) FROM products ORDER BY 1`);
  const usual = times(1000, (at) => `p${at},Plain,1.00\n`);
  await sync('first.csv', [...usual, '007,Old,1\n', 'kept,Old,1\n', 'rounded,Old,1\n', 'gone,Old,1\n']);

  const bad = ['kept,New,-1\n', 'rounded,New,1.005\n', 'nameless,,1\n'];
  const counts = await sync('second.csv', [...usual, '007,"a, ""b""\nc",2\n', ...bad, 'new,New,3\n']);
  assert.deepEqual({ ...counts }, { inserted: 1, updated: 1, skipped: 1000, rejected: 3, deleted: 1 });
  assert.equal(readFileSync(beside('second.csv.refused.csv'), 'utf8'), header + bad.join(''));
  const before = await stored();
  assert.deepEqual(
    before.filter((row) => !row.startsWith('p')),
    ['007,a, "b"\nc,2.00', 'kept,Old,1.00', 'new,New,3.00', 'rounded,Old,1.00'],
  );

  await assert.rejects(sync('empty.csv', []), { code: 'TOO_MANY_DELETED' });
  await assert.rejects(sync('short.csv', usual.slice(0, 100)), { code: 'TOO_MANY_DELETED' });
  await assert.rejects(sync('bad.csv', [...usual, ...times(101, (at) => `b${at},Bad,0\n`)]), {
    code: 'TOO_MANY_REJECTED',
  });
  assert.deepEqual(await stored(), before);

  await Promise.all(
    ['x', 'y'].map((run) => sync(`${run}.csv`, [...usual, `${run}1,${run},1\n`, `${run}2,${run},1\n`])),
  );
  const last = (await stored()).filter((row) => !row.startsWith('p')).join(' ');
  assert.match(last, /^([xy])1,\1,1.00 \1[2],\1,1.00$/);
});

test('a copy has the same bytes, can be repeated, and leaves the sequence past its ids', async (context) => {
  const [{ pool: from }, { pool: to }] = [await newDatabase(context), await newDatabase(context)];
  await exec(
    from,
    `INSERT INTO events (at, amount) SELECT clock_timestamp(), n / 7.0 FROM generate_series(1, 5000) n;
     INSERT INTO events OVERRIDING SYSTEM VALUE VALUES
       (-1, 'infinity', 'NaN', 'null'),
       (0, '0044-03-15 12:00:00.000001 BC', NULL, '"text"'),
       (9007199254740993, '-infinity', 1.500, '{"n": 9007199254740993, "f": 1.0}')`,
  );
  const content = (db: Db) => selectColumn(db, 'SELECT e::text FROM events e ORDER BY id');
  const both = await Promise.all([copyEvents(from, to), copyEvents(from, to)]);
  assert.equal(both[0].inserted + both[1].inserted, 5003);
  assert.deepEqual(await content(to), await content(from));

  await exec(from, 'UPDATE events SET amount = 0 WHERE id = 1');
  assert.deepEqual({ ...(await copyEvents(from, to)) }, { inserted: 0, updated: 1, skipped: 5002 });
  assert.equal(await selectValue(to, 'INSERT INTO events (at) VALUES (now()) RETURNING id::text'), '9007199254740994');
});

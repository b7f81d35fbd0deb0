// One table over two other servers, by partitioning and postgres_fdw.
import pg from 'pg';
import { bulkDelete, bulkUpdate, sql } from 'pgstruct';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { contents, counts, range, routes } from '../bulk/routes.js';
import { type Server, startServer } from '../support/server.js';

let servers: Server[];
let front: pg.Pool;
let shards: pg.Pool[];

beforeAll(async () => {
  servers = await Promise.all(range(2, () => startServer()));
  shards = servers.map(({ url }) => new pg.Pool({ connectionString: url }));
  await shards[0].query('CREATE DATABASE front');
  front = new pg.Pool({ connectionString: Object.assign(new URL(servers[0].url), { pathname: 'front' }).href });
  await front.query(`
    CREATE EXTENSION postgres_fdw;
    CREATE TABLE events (id int NOT NULL, tag text, v int DEFAULT 9) PARTITION BY LIST ((id % 2))`);
  for (const [n, { port, url }] of servers.entries()) {
    await shards[n].query('CREATE TABLE events (id int PRIMARY KEY, tag text, v int CHECK (v >= 0))');
    await front.query(`
      CREATE SERVER s${n} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '${port}', dbname 'postgres', batch_size '${1 + 99 * n}');
      CREATE USER MAPPING FOR postgres SERVER s${n} OPTIONS (user 'postgres', password '${new URL(url).password}');
      CREATE FOREIGN TABLE events_${n} PARTITION OF events FOR VALUES IN (${n}) SERVER s${n} OPTIONS (table_name 'events')`);
  }
}, 120_000);
beforeEach(() => Promise.all(shards.map((shard) => shard.query('TRUNCATE events'))));
afterAll(async () => {
  await Promise.all([front, ...shards].map((pool) => pool.end()));
  await Promise.all(servers.map((server) => server.stop()));
});

const key = ['id'];
const stored = () => Promise.all(shards.map((shard) => contents(shard, 'events')));

describe.each(routes.filter(({ name }) => name !== 'bulk as text'))('$name', ({ insert, upsert }) => {
  test('a stand-in, a condition with values and a sequence work across shards', async () => {
    await insert('events', front, [{ id: 0, v: 1 }, { id: 1, v: 8 }, { id: 2, tag: 'old' }, { id: 3 }]);
    await front.query(`CREATE SEQUENCE ids CACHE 10; ALTER TABLE events ALTER id SET DEFAULT nextval('ids')`);
    onTestFinished(() => front.query('DROP SEQUENCE ids CASCADE').then(() => {}));
    const rejected = [];
    const rows = [
      { id: 0, v: 5 },
      { id: 1, v: 5 },
      { id: 41, v: 2 },
      { id: 41, v: -1 },
      { id: 90, v: -1 },
    ];
    const result = await upsert('events', front, rows, {
      key,
      duplicates: 'last',
      set: { tag: sql`${'new'}` },
      updateWhere: sql`excluded.v > stored.v + ${1}`,
      deleteMissing: { where: sql`tag = ANY(${['old']})` },
      advanceSequences: true,
      onReject: ({ rowIndex }) => rejected.push(rowIndex),
    });
    expect([result, rejected]).toEqual([{ ...counts(1, 1, 1), rejected: 2, deleted: 1 }, [3, 4]]);
    expect((await stored()).map((rows) => rows.join(' '))).toEqual(['0,new,5', '1,,8 3,,9 41,,2']);
    expect((await front.query(`SELECT nextval('ids')::int > 41 AS past`)).rows).toEqual([{ past: true }]);
  });

  test("a row that a shard's trigger refuses is rejected", async () => {
    await shards[1].query(`
      CREATE FUNCTION no_seven() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN IF NEW.v = 7 THEN RAISE 'seven'; END IF; RETURN NEW; END $$;
      CREATE TRIGGER no_seven BEFORE INSERT OR UPDATE ON events FOR EACH ROW EXECUTE FUNCTION no_seven()`);
    onTestFinished(() => shards[1].query('DROP FUNCTION no_seven CASCADE').then(() => {}));
    const rejected = [];
    const onReject = ({ rowIndex, error }) => rejected.push(`${rowIndex} ${error.message}`);
    await insert('events', front, [{ id: 0 }, { id: 1 }, { id: 3, v: 7 }], { onReject });
    await upsert('events', front, [{ id: 1, v: 7 }, { id: 5 }], { key, onReject });
    expect(rejected).toEqual(['2 seven', '0 seven']);
    expect((await stored()).map((rows) => rows.join(' '))).toEqual(['0,,9', '1,,9 5,,9']);
  });

  test('an insert rejects what a shard refuses among many rows', async () => {
    const rows = range(600, (id) => ({ id: id === 401 ? 1 : id, v: id % 250 === 7 ? -1 : 0 }));
    const rejected = [];
    const result = await insert('events', front, rows, { onReject: ({ rowIndex }) => rejected.push(rowIndex) });
    expect([result.inserted, rejected]).toEqual([596, [7, 257, 401, 507]]);
    expect((await stored()).flat()).toHaveLength(596);
  });

  test('a sync counts, and rejects what a shard refuses', async () => {
    await insert(
      'events',
      front,
      range(4, (id) => ({ id, v: 1 })),
    );
    const rejected = [];
    const result = await upsert(
      'events',
      front,
      [
        { id: 0, v: 2 },
        { id: 1, v: -5 },
        { id: 5, v: -1 },
        { id: 7, v: 1 },
      ],
      {
        key,
        set: { v: 'stored.v + excluded.v' },
        deleteMissing: { where: 'id <> 2' },
        onReject: ({ rowIndex, error }) => rejected.push([rowIndex, error.code]),
      },
    );
    expect(result).toEqual({ ...counts(1, 1), rejected: 2, deleted: 1 });
    expect(rejected).toEqual([
      [1, '23514'],
      [2, '23514'],
    ]);
    expect(await stored()).toEqual([
      [
        [0, null, 3],
        [2, null, 1],
      ],
      [
        [1, null, 1],
        [7, null, 1],
      ],
    ]);
  });

  test('inserts and upserts each row on its own server', async () => {
    expect(
      await insert(
        'events',
        front,
        range(4, (id) => ({ id, tag: 'old' })),
      ),
    ).toEqual(counts(4));
    const rows = [
      { id: 5, tag: 'new' },
      { id: 1, v: 1 },
      { id: 4, v: 0 },
      { id: 2, tag: 'old' },
      { id: 4, v: 4 },
    ];
    expect(await upsert('events', front, rows, { key, skipUnchanged: true, returning: ['id', 'v'] })).toEqual({
      ...counts(2, 1, 2),
      rows: [
        { id: 5, v: 9 },
        { id: 1, v: 1 },
        { id: 4, v: 4 },
        { id: 2, v: 9 },
        { id: 4, v: 4 },
      ],
      outcomes: ['inserted', 'updated', 'skipped', 'skipped', 'inserted'],
    });
    expect(await stored()).toEqual([
      [
        [0, 'old', 9],
        [2, 'old', 9],
        [4, null, 4],
      ],
      [
        [1, 'old', 1],
        [3, 'old', 9],
        [5, 'new', 9],
      ],
    ]);
  });

  test('counts rightly while other loaders write the same keys', async () => {
    const load = (v) =>
      upsert(
        'events',
        front,
        range(200, (id) => ({ id, v })),
        { key },
      );
    const results = await Promise.all(range(3, load));
    expect(results.sort((a, b) => b.inserted - a.inserted)).toEqual([counts(200), counts(0, 200), counts(0, 200)]);
  });

  test('stores nothing on either server if one refuses a row', async () => {
    const rows = range(6, (id) => ({ id, v: id === 5 ? -1 : 0 }));
    await expect(insert('events', front, rows)).rejects.toMatchObject({ code: '23514' });
    await expect(upsert('events', front, rows, { key })).rejects.toMatchObject({ code: '23514' });
    expect(await stored()).toEqual([[], []]);
  });

  test("ignores conflicts on the other servers' indexes", async () => {
    await insert('events', front, [{ id: 0 }, { id: 1 }]);
    const { outcomes } = await insert(
      'events',
      front,
      range(4, (id) => ({ id })),
      { onConflict: 'ignore', returning: true },
    );
    expect(outcomes).toEqual(['skipped', 'skipped', 'inserted', 'inserted']);
    expect(
      await insert(
        'events',
        front,
        range(6, (id) => ({ id })),
        { onConflict: 'ignore' },
      ),
    ).toEqual(counts(2, 0, 4));
  });

  test('says what PostgreSQL forbids there', async () => {
    const rows = [{ id: 1, tag: 'a' }];
    await expect(upsert('events', front, rows)).rejects.toThrow(/no primary key[\s\S]*option key/);
    await expect(insert('events', front, rows, { key, onConflict: 'ignore' })).rejects.toThrow(
      'allows no conflict on a named key',
    );
    await expect(upsert('events', front, rows, { key: ['tag'] })).rejects.toThrow(
      'cannot move a row out of a foreign partition',
    );
  });
});

test('bulkUpdate and bulkDelete reach both servers', async () => {
  await routes[0].insert(
    'events',
    front,
    range(4, (id) => ({ id })),
  );
  expect(
    await bulkUpdate(
      'events',
      front,
      [
        { id: 0, v: 1 },
        { id: 1, v: 1 },
      ],
      { key },
    ),
  ).toEqual(counts(0, 2));
  expect(await bulkDelete('events', front, [{ id: 2 }, { id: 3 }], { key })).toEqual({ deleted: 2 });
  expect(await stored()).toEqual([[[0, null, 1]], [[1, null, 1]]]);
});

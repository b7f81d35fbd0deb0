import { Column, Composite, Embedded, Joined, Json, scanners, select, selectOne, Wildcard } from 'pgstruct';
import { ewkb } from 'pgstruct/postgis';
import { beforeAll, describe, expect, test } from 'vitest';
import { Point } from 'wkx';
import { needsPostgis, useDatabase } from '../support/database.js';
import { agreeing, ROUTES } from '../support/routes.js';

const { pool, url } = useDatabase();
const make = (Class, fields) => Object.assign(new Class(), fields);

class Address {
  city;
  zip;
}

class Person {
  nickname;
  id;
  @Embedded(() => Address) address;
  @Joined(() => Person) manager;
}

class Post {
  id;
  @Joined(() => Person) author;
}

class Tag {
  label;
  weight;
}

class Meta {
  seen;
}

class Entry {
  @Column({ scanner: scanners.bigint }) id;
  day;
  at;
  title;
  score;
  @Json(() => Meta) meta;
  @Composite(() => Tag) tags;
}

class Journal {
  id;
  @Composite(() => Entry, { computed: true }) entries;
}

beforeAll(() =>
  pool.query(String.raw`
    CREATE TABLE people (nickname text, id int, address_city text, address_zip text, manager_id int);
    INSERT INTO people VALUES (NULL, 1, 'Oslo', NULL, NULL), ('b', 2, NULL, NULL, 1);
    CREATE TABLE posts (id int, author_id int);
    INSERT INTO posts VALUES (10, 1), (11, 2), (12, NULL);
    CREATE TYPE tag AS (label text, weight int8);
    CREATE TABLE entries (id int8, gone int, day date, at timestamptz, title text, score float4, meta jsonb, tags tag[]);
    ALTER TABLE entries DROP COLUMN gone;
    INSERT INTO entries VALUES
      (9007199254740993, '2024-03-10', '2024-03-10 02:30:00.123+00', 'a "b", (c) \', 0.1, '{"seen":true}',
       ARRAY[('', 1), (NULL, NULL), NULL, ('NULL', 2)]::tag[]),
      (2, NULL, NULL, '', NULL, NULL, '{}');`),
);

describe.each(Object.entries(ROUTES))('%s', (_, open) => {
  const both = agreeing(open, url);
  const JOINED = `FROM posts p LEFT JOIN people a ON a.id = p.author_id LEFT JOIN people m ON m.id = a.manager_id`;

  test('a LEFT JOIN gives null only where every column is NULL', async () => {
    const columns = Wildcard(Post, { from: 'p', joined: { author: 'a', 'author.manager': 'm' } });
    const posts = await both((db, o) => select(Post, db, `SELECT ${columns} ${JOINED} ORDER BY p.id`, [], o));
    const first = { nickname: null, id: 1, address: make(Address, { city: 'Oslo', zip: null }) };
    const second = { nickname: 'b', id: 2, address: make(Address, { city: null, zip: null }) };
    expect(posts).toStrictEqual([
      make(Post, { id: 10, author: make(Person, { ...first, manager: null }) }),
      make(Post, { id: 11, author: make(Person, { ...second, manager: make(Person, first) }) }),
      make(Post, { id: 12, author: null }),
    ]);
  });

  test('a class joined to itself scans as deep as the query goes', async () => {
    const sql = `SELECT 1 AS id, 4 AS "manager.manager.manager.id", NULL::int AS "manager.id"`;
    const person = await both((db, o) => selectOne(Person, db, sql, [], o));
    expect(person.manager.id).toBeNull();
    expect(person.manager.manager.manager).toStrictEqual(make(Person, { id: 4 }));
  });

  test("JSON's null is a value, so its joined object is there", async () => {
    class Holder {
      @Joined(() => Meta) meta;
    }
    const holder = await both((db, o) => selectOne(Holder, db, `SELECT 'null'::jsonb AS "meta.seen"`, [], o));
    expect(holder.meta).toStrictEqual(make(Meta, { seen: null }));
  });

  test('errors name the path through joins', async () => {
    const run = (sql, match?) => both((db, o) => select(Post, db, sql, [], { ...o, match }));
    expect((await run('SELECT 1 AS "auther.manager.nicknam"')).message).toContain('"author.manager.nickname"');
    expect(await run('SELECT 9007199254740993 AS "author.address_zip"')).toMatchObject({ field: 'author.address.zip' });
    expect(await run('SELECT 1 AS id', 'exact')).toMatchObject({ code: 'MISSING_COLUMN', column: 'author.nickname' });
    const whole = `SELECT ${Wildcard(Post, { from: 'p', joined: { author: 'a' } })} ${JOINED}`;
    expect(await run(whole, 'exact')).toHaveLength(3);
  });

  test('one-to-many: what is inside a row value is decoded as at the top level', async () => {
    const sql = 'SELECT 1 AS id, array(SELECT e FROM entries e ORDER BY id DESC) AS entries';
    const { entries } = await both((db, o) => selectOne(Journal, db, sql, [], o));
    expect(entries[0]).toStrictEqual(
      make(Entry, {
        id: 9007199254740993n,
        day: '2024-03-10',
        at: new Date('2024-03-10T02:30:00.123Z'),
        title: 'a "b", (c) \\',
        score: 0.1,
        meta: make(Meta, { seen: true }),
        tags: [
          make(Tag, { label: '', weight: 1 }),
          make(Tag, { label: null, weight: null }),
          null,
          make(Tag, { label: 'NULL', weight: 2 }),
        ],
      }),
    );
    expect(entries).toStrictEqual(await select(Entry, pool, 'SELECT * FROM entries ORDER BY id DESC'));
  });

  test('a row value that does not fit is an error that says where', async () => {
    const run = (sql) => both((db, o) => select(Entry, db, sql, [], o));
    const unsafe = await run(`SELECT ('x', 9007199254740993)::tag AS tags`);
    expect(unsafe.message).toMatch(/^Entry.tags cannot hold column "tags" \(tag\) in row 0: in Tag.weight, /);
    expect((await run('SELECT 1 AS tags')).message).toContain('int4 is no composite type');
    expect(await run('SELECT p AS tags FROM posts p LIMIT 0')).toMatchObject({ code: 'UNKNOWN_COLUMN', column: 'id' });
  });

  test('a geometry inside a row value', async (context) => {
    needsPostgis(context);
    await pool.query('CREATE EXTENSION IF NOT EXISTS postgis; CREATE TABLE IF NOT EXISTS spots (geom geometry)');
    class Spot {
      @Column({ scanner: ewkb(Point) }) geom;
    }
    class Trip {
      @Composite(() => Spot) spots;
    }
    const sql = `SELECT ARRAY[ROW('SRID=4326;POINT(1.5 2)')::spots] AS spots`;
    const trip = await both((db, o) => selectOne(Trip, db, sql, [], o));
    expect(trip.spots[0].geom).toMatchObject({ x: 1.5, y: 2, srid: 4326 });
  });
});

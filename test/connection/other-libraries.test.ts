import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, jsonb, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import makeKnex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import { copyUpsert, exec, select, selectColumn } from 'pgstruct';
import { createMock } from 'pgstruct/testing';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

const { pool, url } = useDatabase();
const kysely = new Kysely({ dialect: new PostgresDialect({ pool }) });
const orm = drizzle(pool);
const knex = makeKnex({ client: 'pg', connection: url });
const source = new DataSource({ type: 'postgres', url });
const docs = pgTable('docs', {
  id: integer(),
  body: jsonb(),
  tags: text().array(),
  at: timestamp({ withTimezone: true }),
});

class Doc {
  id;
  body;
  tags;
  at;
}

/** The manual's recipes, as they stand there. */
const recipes = {};
let folder: string;

beforeAll(async () => {
  await source.initialize();
  mkdirSync('.scratch', { recursive: true });
  folder = mkdtempSync(resolve('.scratch/recipes-'));
  for (const [, name, code] of readFileSync('docs/other-tools.md', 'utf8').matchAll(
    /^### (\w+)\n.*?```ts\n(.*?)```/gms,
  )) {
    writeFileSync(`${folder}/${name}.ts`, code);
    recipes[name] = Object.values(await import(`${folder}/${name}.ts`))[0];
  }
});
beforeEach(() =>
  pool.query(
    'DROP TABLE IF EXISTS docs; CREATE TABLE docs (id int PRIMARY KEY, body jsonb, tags text[], at timestamptz)',
  ),
);
afterAll(async () => {
  rmSync(folder, { recursive: true });
  await Promise.all([knex.destroy(), source.destroy()]);
});

describe('compiled queries', () => {
  const doc = { id: 1, body: { a: [1] }, tags: ['x', 'y z'], at: new Date(1500) };
  const stringified = { ...doc, body: JSON.stringify(doc.body) };

  test.each([
    ['Kysely', () => kysely.insertInto('docs').values(stringified).returningAll().compile()],
    ['Kysely, with an object', () => kysely.insertInto('docs').values(doc).returningAll().compile()],
    ['Drizzle', () => orm.insert(docs).values(doc).returning().toSQL()],
    ['Knex', () => knex('docs').insert(stringified).returning('*').toSQL().toNative()],
    ['Knex, before toNative', () => knex('docs').insert(stringified).returning('*').toSQL()],
  ])('of %s store what pg would, and run on the mock', async (_, compile) => {
    expect(await select(Doc, pool, compile())).toEqual([doc]);
    const mock = createMock();
    mock.expectQuery(/insert into "docs"/).returns([doc]);
    expect(await select(Doc, mock, compile())).toEqual([doc]);
  });

  test('the strings in an array of JSON are JSON text too', async () => {
    const query = { sql: 'SELECT unnest($1::jsonb[])', parameters: [['{"a":1}', '"b"', { c: 2 }]] };
    expect(await selectColumn(pool, query)).toEqual([{ a: 1 }, 'b', { c: 2 }]);
  });

  test('a builder that has not been compiled is refused, and so are further parameters', async () => {
    const raw = knex.raw('SELECT * FROM docs WHERE id = ?', [1]);
    for (const builder of [kysely.selectFrom('docs').selectAll(), orm.select().from(docs), knex('docs'), raw]) {
      await expect(select(Doc, pool, builder)).rejects.toThrow('This is a query builder');
    }
    await expect(exec(pool, { sql: 'SELECT $1', params: [1] }, [2])).rejects.toThrow('values of its own');
  });
});

describe.each([
  ['Kysely', pool, kysely, (trx) => trx.insertInto('docs').values({ id: 1 }).execute()],
  ['Drizzle', pool, orm, (tx) => tx.execute(drizzleSql`INSERT INTO docs VALUES (1)`)],
  ['Knex', knex, knex, (trx) => trx('docs').insert({ id: 1 })],
  ['TypeORM', source, source, (manager) => manager.query('INSERT INTO docs VALUES (1)')],
])('%s', (name, start, handle, insertOne) => {
  const load = (db) => copyUpsert('docs', db, [{ id: 1, body: 1 }, { id: 2 }].values());
  const stored = () => selectColumn(pool, 'SELECT id FROM docs ORDER BY id');

  test('the recipe runs copyUpsert inside its transaction', async () => {
    const work = (undo) => async (tx, client) => {
      await insertOne(tx);
      expect(await load(client)).toEqual({ inserted: 1, updated: 1, skipped: 0 });
      expect(await stored()).toEqual([]);
      if (undo) throw new RangeError('undo');
    };
    await expect(recipes[name](start, work(true))).rejects.toThrow(RangeError);
    expect(await stored()).toEqual([]);
    await recipes[name](start, work(false));
    expect(await stored()).toEqual([1, 2]);
  });

  test('its own handles are refused, with the way to the recipe', async () => {
    const refusal = new RegExp(`recipe for ${name}.*other-tools.md`);
    await expect(exec(handle, 'INSERT INTO docs VALUES (1)')).rejects.toThrow(refusal);
    await recipes[name](start, (tx) => expect(load(tx)).rejects.toThrow(refusal));
    expect(await stored()).toEqual([]);
  });
});

test("TypeORM's query runners and repositories are refused with the way to the recipe too", async () => {
  for (const handle of [source.createQueryRunner(), source.getRepository('docs')]) {
    await expect(exec(handle, 'SELECT 1')).rejects.toThrow('recipe for TypeORM');
  }
});

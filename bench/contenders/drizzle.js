import { and, eq, gte, lt, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { boolean, doublePrecision, integer, jsonb, pgTable, text, timestamp, uuid } from 'drizzle-orm/pg-core';
import pg from 'pg';
import { batches, poolConfig } from '../statements.js';

const BUILDERS = {
  int4: integer,
  text,
  float8: doublePrecision,
  bool: boolean,
  timestamptz: (name) => timestamp(name, { withTimezone: true }),
  uuid,
  jsonb,
};

export function connect(url, { columns }) {
  const db = drizzle(new pg.Pool(poolConfig(url)));
  const perColumn = (make) => Object.fromEntries(Object.keys(columns).map((name) => [name, make(name)]));
  const [source, target] = ['source', 'target'].map((table) =>
    pgTable(
      table,
      perColumn((name) => BUILDERS[columns[name]](name)),
    ),
  );

  const inRange = and(gte(source.id, sql.placeholder('from')), lt(source.id, sql.placeholder('to')));
  const range = db.select().from(source).where(inRange).orderBy(source.id).prepare('range');
  const one = db
    .select()
    .from(source)
    .where(eq(source.id, sql.placeholder('id')))
    .prepare('one');
  const { id: _, ...set } = perColumn((name) => sql.raw(`excluded.${name}`));

  const write = (rows, finish) =>
    db.transaction(async (transaction) => {
      for (const batch of batches(rows)) await finish(transaction.insert(target).values(batch));
    });
  return {
    range: (from, to) => range.execute({ from, to }),
    one: async (id) => (await one.execute({ id }))[0],
    insert: (rows) => write(rows, (insert) => insert),
    upsert: (rows) => write(rows, (insert) => insert.onConflictDoUpdate({ target: target.id, set })),
  };
}

import pg from 'pg';
import { bulkInsert, bulkUpsert, copyInsert, copyUpsert } from 'pgstruct';

const plainClients = new WeakMap();

/** The same call on a client that has only `query`, and so gets every value as text. */
const onPlainClient =
  (write) =>
  async (target, db, rows, options = undefined) => {
    const client = db instanceof pg.Pool ? await db.connect() : db;
    if (!plainClients.has(client)) plainClients.set(client, { query: (...args) => client.query(...args) });
    try {
      return await write(target, plainClients.get(client), rows, options);
    } finally {
      if (client !== db) client.release();
    }
  };

/** Every way in which rows reach the server. A result must not depend on which one it is. */
export const routes = [
  { name: 'bulk', insert: bulkInsert, upsert: bulkUpsert },
  { name: 'bulk as text', insert: onPlainClient(bulkInsert), upsert: onPlainClient(bulkUpsert) },
  { name: 'copy', insert: copyInsert, upsert: copyUpsert },
];

let tables = 0;

/** Makes a table with a name of its own. In `more`, `$t` stands for that name. */
export async function createTable(db, columns, more = '') {
  const name = `t${++tables}`;
  await db.query(`CREATE TABLE ${name} (${columns})${more.replaceAll('$t', name)}`);
  return name;
}

/** A query's rows as arrays, read by pg itself. */
export async function valuesOf(db, text) {
  return (await db.query({ text, rowMode: 'array' })).rows;
}

/** A table's rows as arrays, by its first column. */
export const contents = (db, table) => valuesOf(db, `SELECT * FROM ${table} ORDER BY 1`);

export const counts = (inserted, updated = 0, skipped = 0) => ({ inserted, updated, skipped });

export const range = (length, make) => Array.from({ length }, (_, index) => make(index));

/** The error that a call rejects with. */
export const failure = (call) =>
  call.then(
    () => Promise.reject(new Error('The call did not fail.')),
    (error) => error,
  );

/** Runs `use` on a connection of its own, which is then closed with whatever was set on it. */
export async function withClient(url, use) {
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  try {
    return await use(client);
  } finally {
    await client.end();
  }
}

/** Resolves once `count` statements in this database wait for a lock. */
export async function untilBlocked(pool, count = 1) {
  const sql = `SELECT count(*)::int FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;
  for (let tries = 0; tries < 1000; tries++) {
    if ((await valuesOf(pool, sql))[0][0] >= count) return;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  throw new Error('No statement came to wait for a lock.');
}

import { Readable } from 'node:stream';
import pg from 'pg';
import { bulkInsert, bulkUpsert, copyInsert, copyUpsert } from 'pgstruct';
import { SHORT } from '../../src/bulk/index.js';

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

/** The same call as it runs for a long input: by COPY, however few the rows are. */
export const asIfLong =
  (copy) =>
  (...args) => {
    const { rows } = SHORT;
    SHORT.rows = 0;
    try {
      return copy(...args);
    } finally {
      SHORT.rows = rows;
    }
  };

/** Every way in which rows reach the server. A result must not depend on which one it is. */
export const routes = [
  { name: 'bulk', insert: bulkInsert, upsert: bulkUpsert },
  { name: 'bulk as text', insert: onPlainClient(bulkInsert), upsert: onPlainClient(bulkUpsert) },
  { name: 'copy', insert: asIfLong(copyInsert), upsert: asIfLong(copyUpsert) },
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

/** Runs `write` into the uncommitted `rival`, which commits once the write waits for it. */
export function against({ pool, url = undefined, client = undefined }, rival, write) {
  const run = async (other) => {
    if (rival) await other.query(`BEGIN; ${rival}`);
    const [result] = await Promise.all([write(), untilBlocked(pool).then(() => other.query('COMMIT'))]);
    return result;
  };
  return client ? run(client) : withClient(url, run);
}

/** The same call on a connection that has just written to the table, though nothing. */
const warmed =
  (write) =>
  async (target, db, rows, options = undefined) => {
    const client = db instanceof pg.Pool ? await db.connect() : db;
    try {
      // The table is read before the row is refused.
      await bulkInsert(options?.table ?? target, client, [null]).catch(() => {});
      return await write(target, client, rows, options);
    } finally {
      if (client !== db) client.release();
    }
  };

/** Each route on a table that is new to its connection, and the routes that differ once it is known. */
export const coldAndWarm = [
  ...routes.map((route) => ({ ...route, warmed: (write) => write })),
  { name: 'bulk, warm', insert: warmed(bulkInsert), upsert: warmed(bulkUpsert), warmed },
];

/** The same call with its rows as a stream. */
const streamed = (copy) => (target, db, rows, options) => copy(target, db, Readable.from(rows), options);

/** Those, and `copy*` of a short input and on a warm connection. */
export const everyRoute = [
  ...coldAndWarm,
  { name: 'short copy of a stream', insert: streamed(copyInsert), upsert: streamed(copyUpsert) },
  { name: 'short copy, warm', insert: warmed(copyInsert), upsert: warmed(copyUpsert) },
  { name: 'copy, warm', insert: warmed(asIfLong(copyInsert)), upsert: warmed(asIfLong(copyUpsert)) },
];

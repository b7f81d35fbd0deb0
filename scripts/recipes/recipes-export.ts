// What each recipe of docs/recipes-export.md must do. check-examples.ts puts this file beside the page's blocks, which
// it names after their headings, and runs it from the root of the checkout.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type TestContext, test } from 'node:test';
import { promisify } from 'node:util';
import type { Pool } from 'pg';
import { type Db, exec, insert, selectColumn, selectValue } from 'pgstruct';
import { createTestDatabase, type TestDatabase } from 'pgstruct/testing';
import { downloadInvoices } from './a-csv-download.js';

async function newDatabase(context: TestContext): Promise<TestDatabase> {
  const setup = (db: Db) => exec(db, readFileSync(new URL('schema.sql', import.meta.url), 'utf8'));
  const database = await createTestDatabase({ url: process.env.DATABASE_URL, setup });
  context.after(() => database.drop());
  return database;
}

/** Puts a view in the table's place, with this many rows. `total` is SQL that may use the row's `id`. */
function replaceTable(pool: Pool, rows: number, total = '1'): Promise<number> {
  return exec(
    pool,
    `DROP TABLE invoices;
     CREATE VIEW invoices AS SELECT id, 'ann' AS customer, ${total} AS total, repeat('x', 1000) AS note
     FROM generate_series(1, ${rows}) id`,
  );
}

/** Serves the recipe on loopback. `handled` has a promise for each request. */
async function serve(context: TestContext, pool: Pool) {
  const handled: Promise<void>[] = [];
  const server = createServer((request, response) => {
    handled.push(downloadInvoices(pool, decodeURIComponent(request.url?.slice(1) ?? ''), response));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.after(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  const get = (customer: string, init?: RequestInit) =>
    fetch(`http://127.0.0.1:${port}/${encodeURIComponent(customer)}`, init);
  return { get, handled, logged: context.mock.method(console, 'error', () => {}).mock };
}

test("a download has one customer's rows, and no formula", async (context) => {
  const { pool } = await newDatabase(context);
  await exec(pool, `INSERT INTO invoices (customer, total, note) VALUES ('o''neil', -1.50, '=1+1'), ('bo', 2, '')`);
  const { get } = await serve(context, pool);
  assert.equal(await (await get("o'neil")).text(), "id,total,note\n1,-1.50,'=1+1\n");
  assert.equal((await get("' OR true --")).status, 404);
});

test('a download stops when the client goes away', async (context) => {
  const { pool } = await newDatabase(context);
  await replaceTable(pool, 200_000);
  const { get, handled, logged } = await serve(context, pool);
  const leaving = new AbortController();
  await get('ann', { signal: leaving.signal });
  assert.equal(pool.idleCount, pool.totalCount - 1);
  leaving.abort();
  await Promise.all(handled);
  assert.equal(pool.idleCount, pool.totalCount);
  assert.equal(logged.callCount(), 0);
});

test('a download that fails is a 500, or is cut off if it has begun', async (context) => {
  const { pool } = await newDatabase(context);
  const { get, handled, logged } = await serve(context, pool);
  await replaceTable(pool, 200_000);
  const begun = await get('ann');
  await exec(
    pool,
    `SELECT pg_cancel_backend(pid) FROM pg_stat_activity
     WHERE datname = current_database() AND state = 'active' AND pid <> pg_backend_pid()`,
  );
  await assert.rejects(begun.text());
  await Promise.all(handled);
  await exec(pool, 'ALTER VIEW invoices RENAME total TO sum');
  assert.equal((await get('ann')).status, 500);
  assert.equal(logged.callCount(), 2);
});

test('a pipe copies all of a table, or none of it', async (context) => {
  const [source, target] = [await newDatabase(context), await newDatabase(context)];
  const [, script] = /```sh\n(.*?)```/s.exec(readFileSync('docs/recipes-export.md', 'utf8')) ?? [];
  const copy = () =>
    promisify(execFile)('bash', ['-c', `pgstruct() { node --import tsx src/cli/main.ts "$@"; }\n${script}`], {
      env: { ...process.env, SOURCE_URL: source.url, TARGET_URL: target.url },
    });
  const rowsOf = ({ pool }: TestDatabase) => selectColumn(pool, 'SELECT t::text FROM invoices t ORDER BY id');
  await exec(
    source.pool,
    `INSERT INTO invoices (customer, total, note) VALUES ('', 'NaN', NULL), (E'a,"\\n', 1.10, '')`,
  );
  await copy();
  assert.deepEqual(await rowsOf(target), await rowsOf(source));
  await insert('invoices', target.pool, { customer: 'new' });
  assert.equal(await selectValue(target.pool, 'SELECT max(id) FROM invoices'), 3);

  const before = await rowsOf(target);
  await replaceTable(source.pool, 2000, '1 / (2000 - id)');
  await assert.rejects(copy(), /division by zero/);
  assert.deepEqual(await rowsOf(target), before);
});

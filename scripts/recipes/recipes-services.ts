// What each recipe of docs/recipes-services.md must do. check-examples.ts puts this file beside the page's blocks, which
// it names after their headings, and runs it.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { type TestContext, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool } from 'pg';
import {
  bulkInsert,
  copyInsert,
  createPool,
  type Db,
  exec,
  insert,
  selectColumn,
  selectValue,
  transact,
} from 'pgstruct';
import { createTestDatabase, type TestDatabase } from 'pgstruct/testing';
import { startServer } from '../../test/support/server.js';
import { addJob, work } from './a-job-queue.js';
import { patchMember } from './a-patch-request.js';
import { withReplica } from './a-read-replica.js';
import { placeOrder, replaceLines } from './an-order-with-its-lines.js';
import { asTenant } from './row-level-security.js';

const schema = readFileSync(new URL('schema.sql', import.meta.url), 'utf8');
const times = <T>(length: number, make: (index: number) => T): T[] => Array.from({ length }, (_, at) => make(at));

async function newDatabase(context: TestContext): Promise<TestDatabase> {
  const database = await createTestDatabase({ url: process.env.DATABASE_URL, setup: (db) => exec(db, schema) });
  context.after(() => database.drop());
  return database;
}

/** Gives up before the workers' timer fires, so that only a notification can have woken them. */
async function until(condition: () => Promise<boolean>): Promise<void> {
  for (const start = Date.now(); !(await condition()); await sleep(10)) assert.ok(Date.now() - start < 9000);
}

test('workers run each committed job once, and put off one that fails', async (context) => {
  const { pool } = await newDatabase(context);
  const [stop, errors] = [new AbortController(), [] as unknown[]];
  const handle = async (payload: unknown, tx: Db) => {
    const { id } = payload as { id: number };
    await insert('profiles', tx, { id, bio: '' });
    if (id === 13) throw new Error('unlucky');
  };
  const isDone = async () => !(await selectValue(pool, 'SELECT EXISTS (SELECT FROM jobs WHERE attempts = 0)'));
  await addJob(pool, { id: 0 });
  const workers = times(3, () => work(pool, handle, stop.signal, (error) => errors.push(error)));
  try {
    await until(isDone);
    await transact(pool, (tx) => addJob(tx, { id: 99 }).then(() => tx.rollback()));
    await Promise.all(times(29, (at) => addJob(pool, { id: at + 1 })));
    await until(isDone);
  } finally {
    stop.abort();
    await Promise.all(workers);
  }
  assert.deepEqual(
    await selectColumn(pool, 'SELECT id FROM profiles ORDER BY id'),
    times(30, (id) => id).filter((id) => id !== 13),
  );
  assert.deepEqual(await selectColumn(pool, 'SELECT payload FROM jobs WHERE attempts = 1 AND run_at > now()'), [
    { id: 13 },
  ]);
  assert.deepEqual(errors.map(String), ['Error: unlucky']);
});

test('a PATCH answers 200, 400, 404 or 409, and changes only what it may', async (context) => {
  const { pool } = await newDatabase(context);
  await exec(pool, `INSERT INTO members (email, age) VALUES ('a', 30), ('b', 40)`);
  const status = async (id: number, version: number, body: unknown) =>
    (await patchMember(pool, id, version, body)).status;
  const notAllowed = [null, 'text', {}, [1], { isAdmin: true }, { id: 2 }, JSON.parse('{"__proto__":{}}')];
  const badValues = [
    { age: -1 },
    { age: 1.5 },
    { age: 'x' },
    { age: 2 ** 40 },
    { email: null },
    { email: {} },
    { teamId: 9 },
  ];
  for (const body of [...notAllowed, ...badValues]) assert.equal(await status(1, 1, body), 400, JSON.stringify(body));
  assert.equal(await status(Number.NaN, 1, { age: 1 }), 400);
  assert.equal(await status(1, Number.NaN, { age: 1 }), 400);
  assert.equal(await status(3, 1, { age: 1 }), 404);
  assert.equal(await status(1, 1, { email: 'b' }), 409);

  const email = "'; DROP TABLE members; --";
  const { member } = await patchMember(pool, 1, 1, { email });
  assert.deepEqual({ ...member }, { id: 1, email, age: 30, teamId: null, isAdmin: false, version: 2 });
  assert.deepEqual((await Promise.all(times(4, () => status(1, 2, { age: null })))).sort(), [200, 409, 409, 409]);
});

test('an order is stored whole or not at all, and its lines are those of one replacement', async (context) => {
  const { pool } = await newDatabase(context);
  const receipts: number[] = [];
  const place = (quantity: number) =>
    placeOrder(
      pool,
      'Ada',
      [
        { sku: 'a', quantity: 1 },
        { sku: 'b', quantity },
      ],
      ({ id }) => receipts.push(id),
    );
  await assert.rejects(place(0), { code: '23514', rowIndex: 1 });
  const [{ id }, other] = [await place(2), await place(3)];
  assert.deepEqual(receipts, [id, other.id]);
  assert.deepEqual(await selectColumn(pool, 'SELECT id FROM orders ORDER BY id'), receipts);

  const quantities = (order: number) =>
    selectColumn(pool, 'SELECT quantity FROM order_lines WHERE order_id = $1 ORDER BY sku', [order]);
  await Promise.all(
    times(6, (at) =>
      replaceLines(
        pool,
        id,
        times(3, (line) => ({ sku: `${at}-${line}`, quantity: at + 1 })),
      ),
    ),
  );
  const stored = await quantities(id);
  assert.deepEqual(
    stored,
    times(3, () => stored[0]),
  );
  await assert.rejects(replaceLines(pool, id, [{ sku: 'a', quantity: 0 }]), { code: '23514' });
  assert.deepEqual(await quantities(id), stored);
  await replaceLines(pool, id, []);
  assert.deepEqual([await quantities(id), await quantities(other.id)], [[], [1, 3]]);
  await assert.rejects(replaceLines(pool, 999, []), { code: 'NO_ROWS' });
});

test('tenants that share connections see and write only their own rows', async (context) => {
  const database = await newDatabase(context);
  const [username, password] = [`pgstruct_tenant_${randomBytes(4).toString('hex')}`, randomBytes(12).toString('hex')];
  await exec(
    database.pool,
    `CREATE ROLE ${username} LOGIN PASSWORD '${password}'; GRANT SELECT, INSERT ON notes TO ${username};
     GRANT USAGE ON notes_id_seq TO ${username}`,
  );
  const connectionString = Object.assign(new URL(database.url), { username, password }).href;
  try {
    for (const multiplex of [false, true]) {
      await exec(database.pool, 'TRUNCATE notes');
      const pool = createPool({ connectionString, max: 2 }, { multiplex, prepare: multiplex });
      await checkTenants(pool).finally(() => pool.end());
    }
  } finally {
    await exec(database.pool, `DROP OWNED BY ${username}; DROP ROLE ${username}`);
  }
});

async function checkTenants(pool: Pool): Promise<void> {
  const seen = (db: Db) => selectColumn(db, `SELECT DISTINCT tenant_id || ':' || body FROM notes`);
  const visit = async (tenant: number) => {
    // The first is long enough to go by COPY.
    const notes = times(tenant ? 3 : 3000, () => ({ body: `of ${tenant}` }));
    await asTenant(pool, tenant, (tx) => copyInsert('notes', tx, notes));
    assert.deepEqual(await asTenant(pool, tenant, seen), [`${tenant}:of ${tenant}`]);
    assert.deepEqual(await seen(pool), []);
  };
  await Promise.all(times(8, visit));
  const trespass = asTenant(pool, 1, (tx) => bulkInsert('notes', tx, [{ tenant_id: 2, body: 'x' }]));
  await assert.rejects(trespass, { code: '42501' });
  await assert.rejects(bulkInsert('notes', pool, [{ body: 'x' }]), { code: '42501' });
  assert.deepEqual(await seen(pool), []);
}

test('a read goes to the replica, unless that is behind or down', async (context) => {
  const server = await startServer();
  const standby = await server.startStandby();
  const [primary, replica] = [createPool(server.url), createPool(standby.url, { retries: 0 })];
  context.after(() => Promise.all([primary.end(), replica.end()]).finally(() => server.stop()));
  const { position, read } = withReplica(primary, replica);
  const bio = (db: Db) =>
    selectValue(db, `SELECT bio || CASE WHEN pg_is_in_recovery() THEN ' from the replica' ELSE '' END FROM profiles`);
  await exec(primary, `${schema}; INSERT INTO profiles VALUES (1, 'old')`);
  const first = await position();
  await until(async () => (await read(bio, first)) === 'old from the replica');

  await exec(replica, 'SELECT pg_wal_replay_pause()');
  await until(async () => (await selectValue(replica, 'SELECT pg_get_wal_replay_pause_state()')) === 'paused');
  await exec(primary, `UPDATE profiles SET bio = 'new'`);
  assert.deepEqual([await read(bio), await read(bio, await position())], ['old from the replica', 'new']);
  await assert.rejects(
    read((db) => exec(db, 'DELETE FROM profiles')),
    { code: '25006' },
  );
  await standby.stop();
  assert.equal(await read(bio), 'new');
});

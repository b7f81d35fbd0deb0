import dns from 'node:dns';
import { readFileSync } from 'node:fs';
import oldest from 'pg-oldest';
import {
  bulkInsert,
  bulkUpsert,
  copyInsert,
  copyUpsert,
  exec,
  insert,
  isConnectionError,
  lock,
  select,
  selectValue,
  stream,
  transact,
  tryLock,
} from 'pgstruct';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { needsPgBouncer, viaPgBouncer } from '../support/database.js';
import {
  ABORTED,
  bareClient,
  collect,
  failureOf,
  Item,
  managedPool,
  observe,
  pidOf,
  poolOfOne,
  put,
  SLEEP,
  useLog,
} from '../support/harness.js';
import { connect } from '../support/routes.js';
import { type Server, startServer } from '../support/server.js';
import { embeddedMajor } from '../support/workspace.js';

const { pool, url, stored } = useLog();
const SERIES = 'SELECT n FROM generate_series(1, $1::int) n';

/** Aborts a sleep on `db`, which must then be over on the server, with the connection still there. */
async function expectCancel(db, outside) {
  const { untilWaiting, waiting } = observe(outside);
  const controller = new AbortController();
  const failure = failureOf(exec(db, SLEEP, [], { signal: controller.signal }));
  await untilWaiting('PgSleep');
  controller.abort();
  expect(await failure).toMatchObject(ABORTED);
  expect(await waiting('PgSleep')).toEqual([]);
  expect(await selectValue(db, 'SELECT 1')).toBe(1);
}

describe('on a server of its own', () => {
  let server: Server;
  let ssl: { ca: string };
  beforeAll(async () => {
    server = await startServer({ tls: true });
    ssl = { ca: readFileSync(server.certificate, 'utf8') };
  });
  afterAll(() => server.stop());
  const overSocket = () => ({ host: server.socketDir, port: server.port, user: 'postgres', database: 'postgres' });

  test.for([
    ['TLS', () => ({ connectionString: server.url, ssl })],
    ['direct TLS', () => ({ connectionString: server.url, ssl, sslnegotiation: 'direct' })],
    ['a Unix socket', overSocket],
  ])('a cancel goes over %s', async ([name, config], { skip }) => {
    skip(name === 'direct TLS' && embeddedMajor() < 17, 'direct TLS came with PostgreSQL 17');
    const client = await bareClient(undefined, config());
    expect(await selectValue(client, 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()')).toBe(
      /TLS/.test(name),
    );
    await expectCancel(client, poolOfOne(server.url));
  });

  test('a cancel goes to the address in use, whatever the name stands for by now', async () => {
    const client = await bareClient(server.url.replace('127.0.0.1', 'localhost'), { ssl });
    const lookup = vi.spyOn(dns, 'lookup').mockImplementation((...args) => args.at(-1)(new Error('gone')));
    onTestFinished(() => lookup.mockRestore());
    await expectCancel(client, poolOfOne(server.url));
  });

  test("createPool's pool rides out a restart", async () => {
    const failures = [];
    const managed = managedPool(overSocket(), { retries: 100, onFailure: (error) => failures.push(error) });
    const pid = await pidOf(managed);
    let during: Promise<unknown>;
    await server.restart(async () => {
      await vi.waitFor(() => expect(managed.totalCount).toBe(0));
      during = pidOf(managed);
    });
    expect(await during).not.toBe(pid);
    expect(failures.map(({ code }) => code)).toEqual(expect.arrayContaining(['57P01', 'ENOENT']));
    expect(failures.filter((error) => !isConnectionError(error))).toEqual([]);
  });

  test('reads work on a hot standby, and writes are refused', async () => {
    const setup = await connect(server.url);
    await exec(
      setup,
      `CREATE TYPE mood AS ENUM ('glad'); CREATE TABLE log (n int PRIMARY KEY); INSERT INTO log VALUES (1)`,
    );
    const standby = poolOfOne((await server.startStandby()).url);
    const read = async (db) => [
      await selectValue(db, `SELECT $1::mood[]`, [['glad']]),
      await select(Item, db, 'SELECT n FROM log', [], { prepare: true }),
      await collect(stream(Item, db, SERIES, [2], { batchSize: 1 })),
    ];
    const expected = [['glad'], [{ n: 1 }], [{ n: 1 }, { n: 2 }]];
    expect(await read(standby)).toEqual(expected);
    expect(await transact(standby, (tx) => transact(tx, read), { isolation: 'repeatable read' })).toEqual(expected);
    await expect(copyUpsert('log', standby, [{ n: 2 }])).rejects.toMatchObject({ code: '25006' });
    await expect(transact(standby, read, { readOnly: false })).rejects.toMatchObject({ code: '0A000' });
    expect(await selectValue(standby, 'SELECT pg_is_in_recovery()')).toBe(true);
  });
});

test('notifications and notices arrive on a client that is being read from and written to', async () => {
  const client = await bareClient(url);
  const heard = [];
  client.on('notification', ({ payload }) => heard.push(payload)).on('notice', ({ message }) => heard.push(message));
  await exec(client, 'LISTEN news');
  await exec(
    client,
    `CREATE FUNCTION loud(n int) RETURNS int LANGUAGE plpgsql AS
    $$ BEGIN IF n % 2500 = 0 THEN RAISE NOTICE 'row %', n; END IF; RETURN n; END $$`,
  );
  const sql = 'SELECT loud(n) AS n FROM generate_series(1, 5000) n';
  await exec(pool, `NOTIFY news, 'before'`);
  expect(await select(Item, client, sql)).toHaveLength(5000);
  for await (const { n } of stream(Item, client, sql)) if (n === 1) await exec(pool, `NOTIFY news, 'in a stream'`);
  async function* rows() {
    yield { n: 1 };
    await exec(pool, `NOTIFY news, 'in a COPY'`);
  }
  await copyInsert('log', client, rows());
  const expected = ['before', 'in a COPY', 'in a stream', 'row 2500', 'row 2500', 'row 5000', 'row 5000'];
  await vi.waitFor(() => expect(heard.toSorted()).toEqual(expected));
});

test('a pipelined client does all but COPY and cursors, which it refuses unharmed', async () => {
  const client = await bareClient(url, { pipeline: true });
  const refusal = { code: 'UNSUPPORTED_CLIENT', message: expect.stringContaining('pipelined') };
  await expect(collect(stream(Item, client, SERIES, [1]))).rejects.toMatchObject(refusal);
  await expect(copyInsert('log', client, [{ n: 9 }])).rejects.toMatchObject(refusal);
  await expect(copyUpsert('log', client, [{ n: 9 }])).rejects.toMatchObject(refusal);
  await Promise.all([
    insert('log', client, { n: 1 }),
    bulkInsert('log', client, [{ n: 2 }]),
    bulkUpsert('log', client, [{ n: 2 }, { n: 3 }]),
    client.query('SELECT 1'),
  ]);
  expect(await stored()).toEqual([1, 2, 3]);
});

test('a client whose queries go to different connections is refused before anything is written', async () => {
  const scattering = {
    async query(...args) {
      const client = await pool.connect();
      return client.query(...args).finally(() => client.release(true));
    },
  };
  const refusal = { code: 'UNSUPPORTED_CLIENT' };
  await expect(transact(scattering, (tx) => put(tx, 1))).rejects.toMatchObject(refusal);
  await expect(bulkInsert('log', scattering, [{ n: 1 }])).rejects.toMatchObject(refusal);
  expect(await stored()).toEqual([]);
  expect(await selectValue(scattering, 'SELECT $1::int', [1])).toBe(1);
});

test('the oldest pg that is supported cancels and transacts', async () => {
  const client = await connect(url, {}, oldest.Client);
  await expectCancel(client, pool);
  await transact(client, (tx) =>
    failureOf(transact(tx, (inner) => exec(inner, 'SELECT 1 / 0'))).then(() => put(tx, 1)),
  );
  expect(await stored()).toEqual([1]);
});

describe('through PgBouncer in transaction mode', () => {
  test('reads, writes and transactions work while clients share the backends', async (context) => {
    needsPgBouncer(context);
    const bounced = managedPool(viaPgBouncer(url));
    const work = async (base) => {
      expect(await select(Item, bounced, SERIES, [2])).toEqual([{ n: 1 }, { n: 2 }]);
      expect(await collect(stream(Item, bounced, SERIES, [5], { batchSize: 2 }))).toHaveLength(5);
      await bulkUpsert('log', bounced, [{ n: base }]);
      await copyUpsert('log', bounced, [{ n: base }, { n: base + 1 }]);
      await transact(bounced, async (tx) => {
        await copyInsert('log', tx, [{ n: base + 2 }]);
        await failureOf(transact(tx, (inner) => put(inner, base)));
      });
    };
    await Promise.all([0, 1, 2, 3, 4, 5].map((n) => work(n * 6).then(() => work(n * 6 + 3))));
    expect(await stored()).toEqual(Array.from({ length: 36 }, (_, n) => n));
  });

  test("a transaction's lock works", async (context) => {
    needsPgBouncer(context);
    const bounced = managedPool(viaPgBouncer(url));
    const tryIt = () => transact(bounced, (tx) => tryLock(tx, 'job'));
    expect(await transact(bounced, (tx) => lock(tx, 'job').then(tryIt))).toBeUndefined();
    expect(await tryIt()).toBeDefined();
  });

  test('a cancel gets through', async (context) => {
    needsPgBouncer(context);
    await expectCancel(await bareClient(viaPgBouncer(url)), pool);
  });
});

import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { copyInsert, copyUpsert, selectValue, transact } from 'pgstruct';
import { describe, expect, test, vi } from 'vitest';
import { contents, counts, createTable, failure, range, untilBlocked, valuesOf, withClient } from '../bulk/routes.js';
import { useDatabase } from '../support/database.js';

const { pool, url } = useDatabase();

const create = () => createTable(pool, 'id int PRIMARY KEY, v varchar(200)');
const row = (id) => ({ id, v: 'x'.repeat(200) });
const never = new Promise(() => {});

async function* stallsAfter(count, onStall = () => {}) {
  yield* range(count, row);
  onStall();
  await never;
}

describe.each(Object.entries({ copyInsert, copyUpsert }))('%s', (_, copy) => {
  test.each([
    ['a generator', (rows) => rows.values()],
    ['an object stream', (rows) => Readable.from(rows)],
    ['a web stream', (rows) => Readable.toWeb(Readable.from(rows))],
  ])('reads %s', async (_, source) => {
    const t = await create();
    expect(await copy(t, pool, source(range(1000, row)))).toEqual(counts(1000));
  });

  test('takes each row as it is yielded, even if the source reuses the object', async () => {
    const t = await create();
    function* reused() {
      const one = {};
      for (let id = 0; id < 3; id++) yield Object.assign(one, { id, v: `v${id}` });
    }
    await copy(t, pool, reused());
    expect(await contents(pool, t)).toEqual([
      [0, 'v0'],
      [1, 'v1'],
      [2, 'v2'],
    ]);
  });

  test("passes on the source's error and keeps the connection, more often than the pool is large", async () => {
    const t = await create();
    const small = new pg.Pool({ connectionString: url, max: 2 });
    const connected = vi.fn();
    small.on('connect', connected);
    const error = new Error('the file is cut short');
    function* failsAt(count) {
      yield* range(count, row);
      throw error;
    }
    for (const count of [0, 1000, 0, 1000]) {
      await expect(copy(t, small, failsAt(count))).rejects.toBe(error);
      await expect(copy(t, small, Readable.from(failsAt(count)))).rejects.toBe(error);
    }
    expect(await contents(small, t)).toEqual([]);
    expect(connected).toHaveBeenCalledTimes(1);
    await small.end();
  });

  test("does not take the source's own database error for one about its rows", async () => {
    const t = await create();
    const other = await create();
    async function* source() {
      yield row(0);
      await pool.query(`INSERT INTO ${other} VALUES (1), (1)`);
    }
    const { code, rowIndex, field } = await failure(copy(t, pool, source()));
    expect([code, rowIndex, field]).toEqual(['23505', undefined, undefined]);
  });

  test('does not leave its transaction idle while a short source is slow', async () => {
    const t = await create();
    const states = `SELECT state FROM pg_stat_activity WHERE datname = current_database() AND query LIKE '%FROM STDIN%'`;
    async function* slow() {
      yield* range(2, row);
      await vi.waitFor(async () => expect(await valuesOf(pool, states)).toContainEqual(['active']), {
        timeout: 20_000,
      });
      yield row(2);
    }
    expect(await copy(t, pool, slow())).toEqual(counts(3));
    expect((await contents(pool, t)).map(([id]) => id)).toEqual([0, 1, 2]);
  });

  test('reports a stream that fails before it is read', async () => {
    await expect(copy(await create(), pool, createReadStream('/no/such/file'))).rejects.toMatchObject({
      code: 'ENOENT',
    });
  });

  test('stops pulling from an endless source once the server has refused, and closes it', async () => {
    const t = await create();
    let pulled = 0;
    let closed = false;
    function* source() {
      try {
        for (; pulled < 1_000_000; pulled++) yield pulled === 10 ? { id: 10, v: 'x'.repeat(201) } : row(pulled);
      } finally {
        closed = true;
      }
    }
    await expect(copy(t, pool, source())).rejects.toMatchObject({ code: '22001', rowIndex: 10, field: 'v' });
    expect(closed).toBe(true);
    expect(pulled).toBeLessThan(200_000);
  });

  test('closes a source that it never got to read', async () => {
    const streams = range(3, () => Readable.from(range(100, row)));
    await failure(copy('missing', pool, streams[0]));
    await failure(copy('missing', pool, streams[1], { kye: [] }));
    await failure(copy('missing', pool, streams[2], { signal: AbortSignal.abort() }));
    expect(streams.map((stream) => stream.destroyed)).toEqual([true, true, true]);
  });

  test.each([0, 1000])('yields to an abort while the source stalls after %i rows', async (count) => {
    const t = await create();
    await withClient(url, async (client) => {
      const controller = new AbortController();
      const source = stallsAfter(count, () => setImmediate(() => controller.abort()));
      await expect(copy(t, client, source, { signal: controller.signal })).rejects.toMatchObject({ code: 'ABORTED' });
      expect(await contents(client, t)).toEqual([]);
    });
  });

  test('yields to a timeout although the source never waits', async () => {
    const t = await create();
    function* source() {
      for (let id = 0; id < 20_000_000; id++) yield { id };
    }
    await expect(copy(t, pool, source(), { timeout: 150 })).rejects.toMatchObject({ code: 'TIMEOUT' });
  });

  test.each([0, 1000])('yields to a lost connection while the source stalls after %i rows', async (count) => {
    const t = await create();
    const client = await pool.connect();
    const source = stallsAfter(count, () => pool.query('SELECT pg_terminate_backend($1)', [client.processID]));
    const error = await failure(copy(t, client, source));
    client.release(true);
    expect(['57P01', 'CONNECTION_LOST']).toContain(error.code);
    expect(await contents(pool, t)).toEqual([]);
  });

  test("leaves COPY mode when pg's own query_timeout gives up", async () => {
    const t = await create();
    const client = new pg.Client({ connectionString: url, query_timeout: 500 });
    await client.connect();
    await expect(copy(t, client, stallsAfter(1000))).rejects.toThrow(/timeout/i);
    expect(await contents(client, t)).toEqual([]);
    await client.end();
  });

  test('leaves no staging table, timer or listener', async () => {
    const t = await create();
    await withClient(url, async (client) => {
      const { signal } = new AbortController();
      const emitters = [client, client.connection, client.connection.stream];
      const listeners = () =>
        emitters.flatMap((each) => each.eventNames().map((name) => [name, each.listenerCount(name)]));
      await selectValue(client, 'SELECT 1');
      const before = listeners();
      const [set, cleared] = [vi.spyOn(globalThis, 'setInterval'), vi.spyOn(globalThis, 'clearInterval')];
      await client.query('BEGIN');
      await copy(t, client, Readable.from(range(2000, row)), { signal });
      await failure(copy(t, client, Readable.from([{ id: 'x' }, ...range(2000, row)]), { signal }));
      expect(await valuesOf(client, 'SELECT relname FROM pg_class WHERE relnamespace = pg_my_temp_schema()')).toEqual(
        [],
      );
      expect(listeners()).toEqual(before);
      expect(set).toHaveBeenCalled();
      expect(cleared.mock.calls.flat()).toEqual(expect.arrayContaining(set.mock.results.map(({ value }) => value)));
      vi.restoreAllMocks();
    });
  });

  test('refuses a pipelined client, and what is no source', async () => {
    const client = new pg.Client({ connectionString: url, pipeline: true });
    await client.connect();
    await expect(copy('any', client, [{}])).rejects.toMatchObject({ code: 'UNSUPPORTED_CLIENT' });
    await client.end();
    await expect(copy('any', pool, stallsAfter)).rejects.toThrow('Call the function');
    await expect(copy('any', pool, Promise.resolve([]))).rejects.toThrow('await');
  });
});

describe.concurrent('a source that reads from the connection it is copied into', () => {
  /** Holds its connection until it is closed, as pg-cursor does. */
  function openCursor(client) {
    const ignore = () => {};
    const cursor = { submit: ignore, handleError: ignore, handleReadyForQuery: ignore };
    client.query(cursor);
    return () => client.connection.sync();
  }

  test.for([
    ['a call, before its first row', 0, (db) => selectValue(db, 'SELECT 1')],
    ['a call, later', 5, (db) => selectValue(db, 'SELECT 1')],
    ["pg's own query", 5, (db) => db.query('SELECT 1')],
  ])('by %s gets a clear error', async ([, count, read], { expect }) => {
    const t = await create();
    await withClient(url, async (client) => {
      async function* source() {
        yield* range(count, row);
        await read(client);
      }
      await expect(copyUpsert(t, client, source())).rejects.toMatchObject({ code: 'SOURCE_USES_CONNECTION' });
      expect(await contents(client, t)).toEqual([]);
    });
  });

  test('through a pool of one gets a clear error', async ({ expect }) => {
    const t = await create();
    const single = new pg.Pool({ connectionString: url, max: 1 });
    async function* source() {
      yield row(0);
      await single.query('SELECT 1');
    }
    await expect(copyInsert(t, single, source())).rejects.toMatchObject({ code: 'SOURCE_USES_CONNECTION' });
    expect(await contents(single, t)).toEqual([]);
    await single.end();
  });

  test('by a cursor that stays open gets a clear error', async ({ expect }) => {
    const t = await create();
    await withClient(url, async (client) => {
      async function* source() {
        const close = openCursor(client);
        try {
          yield* range(5, row);
        } finally {
          close();
        }
      }
      await expect(copyInsert(t, client, source())).rejects.toMatchObject({ code: 'SOURCE_USES_CONNECTION' });
      expect(await contents(client, t)).toEqual([]);
    });
  });

  test('is not confused with one that is only slow', async ({ expect }) => {
    async function* slow() {
      yield row(0);
      await sleep(2500);
      yield row(1);
    }
    expect(await copyInsert(await create(), pool, slow())).toEqual(counts(2));
  });
});

test('pulls no faster than the server takes', async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, v text');
  let pulled = 0;
  function* source() {
    for (; pulled < 100_000; pulled++) yield { id: pulled, v: 'x'.repeat(1000) };
  }
  await withClient(url, async (rival) => {
    await rival.query(`BEGIN; INSERT INTO ${t} VALUES (0)`);
    const copying = failure(copyInsert(t, pool, source()));
    await untilBlocked(pool);
    for (let seen = -1; seen !== pulled; await sleep(100)) seen = pulled;
    expect(pulled).toBeLessThan(50_000);
    await rival.query('COMMIT');
    expect(await copying).toMatchObject({ code: '23505', rowIndex: 0 });
  });
});

test('copyUpsert runs twice in one transaction, also at once', async () => {
  const t = await create();
  const twice = (tx) => Promise.all([copyUpsert(t, tx, range(3, row)), copyUpsert(t, tx, range(4, row))]);
  expect(await transact(pool, twice)).toEqual([counts(3), counts(1, 3)]);
});

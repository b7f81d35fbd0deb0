import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import fc from 'fast-check';
import pg from 'pg';
import oldestPg from 'pg-oldest';
import { exec, select, selectValue, stream, transact } from 'pgstruct';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { connect, twice } from '../support/routes.js';
import { startServer } from '../support/server.js';

const { pool, url } = useDatabase();

class Line {
  n;
  body;
  at;
  price;
}

const LINES = `SELECT chatty(n) AS n, nullif(repeat('é😀D', n), 'é😀D') AS body, to_timestamp(n) AS at, n * 1.5 AS price
  FROM generate_series(1, $1::int) n`;
const CHATTY = `CREATE FUNCTION chatty(n int) RETURNS int LANGUAGE plpgsql AS
  $$ BEGIN RAISE NOTICE 'row %', n; IF n = 13 THEN RAISE 'unlucky'; END IF; RETURN n; END $$`;
const expected = Array.from({ length: 12 }, (_, index) => {
  const n = index + 1;
  const fields = { n, body: n === 1 ? null : 'é😀D'.repeat(n), at: new Date(n * 1000), price: (n * 1.5).toFixed(1) };
  return Object.assign(new Line(), fields);
});

beforeAll(() => pool.query(CHATTY));

/** A socket that hands on what it receives in pieces of `nextSize()` bytes. */
function choppingSocket(nextSize) {
  const socket = new Socket();
  const emit = socket.emit.bind(socket);
  socket.emit = (event, ...args) => {
    if (event !== 'data') return emit(event, ...args);
    for (let rest = args[0]; rest.length > 0; ) {
      const size = nextSize();
      emit('data', rest.subarray(0, size));
      rest = rest.subarray(size);
    }
    return true;
  };
  return socket;
}

/** Reads by every route that takes the socket, with notices amid the rows and an error after some. */
async function exercise(client) {
  const notices = [];
  const onNotice = (notice) => notices.push(notice.message);
  client.on('notice', onNotice);
  const listeners = client.connection.stream.listeners('data');
  const fresh = `${LINES} -- ${++exercised}`;

  expect(await select(Line, client, fresh, [12])).toStrictEqual(expected);
  expect(notices).toEqual(expected.map(({ n }) => `row ${n}`));
  await expect(select(Line, client, `${fresh} again`, [20])).rejects.toThrow('unlucky');
  await transact(client, async (tx) => {
    for (let run = 0; run < 2; run++)
      expect(await select(Line, tx, LINES, [12], { prepare: true })).toStrictEqual(expected);
  });
  const large = `SELECT n, repeat('x', 1400) AS body FROM (${LINES}) lines`;
  const [first, second] = await twice(() => select(Line, client, large, [12]));
  expect(first.map(({ n }) => n)).toEqual(expected.map(({ n }) => n));
  expect(second).toStrictEqual(first);
  await expect(select(Line, client, large, [20])).rejects.toThrow('unlucky');
  const streamed = [];
  for await (const line of stream(Line, client, LINES, [12], { batchSize: 5 })) streamed.push(line);
  expect(streamed).toStrictEqual(expected);

  expect(client.connection.stream.listeners('data')).toEqual(listeners);
  expect((await client.query('SELECT 1 AS one')).rows).toEqual([{ one: 1 }]);
  client.removeListener('notice', onNotice);
}
let exercised = 0;

describe.each([
  ['pg', pg.Client],
  ['the oldest pg', oldestPg.Client],
])('%s', (_, Client) => {
  test('rows bypass the driver', async () => {
    const client = await connect(url, {}, Client);
    const parsedByPg = [];
    client.connection.on('dataRow', (row) => parsedByPg.push(...row.fields));
    expect(await selectValue(client, `SELECT 'mine'`)).toBe('mine');
    expect(parsedByPg).not.toContain('mine');
  });

  test('chunks split at every byte, and at random', async () => {
    let sizes = [1];
    let turn = 0;
    const client = await connect(url, { stream: () => choppingSocket(() => sizes[turn++ % sizes.length]) }, Client);
    await exercise(client);
    const property = fc.asyncProperty(fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 }), async (drawn) => {
      sizes = drawn;
      await exercise(client);
    });
    await fc.assert(property, { numRuns: 25 });
  });

  test("pg's query_timeout ends a read, and the connection lives", async () => {
    const client = await connect(url, { query_timeout: 300 }, Client);
    const slow = `SELECT repeat('x', 9000) AS body, pg_sleep(n * n * 0.05)::text AS at FROM generate_series(0, 99) n`;
    await expect(select(Line, client, slow)).rejects.toThrow('Query read timeout');
    expect(await selectValue(client, 'SELECT 1')).toBe(1);
  });
});

test('a notification of which pg holds any part when the socket is taken still arrives', async () => {
  const client = await connect(url);
  const { stream: socket } = client.connection;
  const payloads = [];
  client.on('notification', ({ payload }) => payloads.push(payload));
  await exec(client, 'LISTEN news');
  await select(Line, client, LINES, [12], { prepare: true });

  // Holds back the end of a real notification until the next chunk. Its payload looks like protocol messages.
  const payload = 'D2Z1C'.repeat(4);
  for (let cut = 1; cut < 35; cut++) {
    const emit = socket.emit.bind(socket);
    let rest: Buffer | undefined;
    socket.emit = (event, chunk) => {
      if (event !== 'data') return emit(event, chunk);
      if (rest) return delete socket.emit && emit('data', Buffer.concat([rest, chunk]));
      rest = chunk.subarray(cut);
      return emit('data', chunk.subarray(0, cut));
    };
    await pool.query(`NOTIFY news, '${payload}'`);
    await vi.waitFor(() => expect(rest).toBeDefined(), { interval: 1 });
    expect(await select(Line, client, LINES, [12], { prepare: true })).toStrictEqual(expected);
    expect(payloads).toEqual(Array(cut).fill(payload));
  }
});

test('when somebody else listens to the socket, rows are left to pg', async () => {
  const client = await connect(url);
  client.connection.stream.on('data', () => {});
  await exercise(client);
});

test('under TLS', async () => {
  const server = await startServer({ tls: true });
  onTestFinished(server.stop);
  const client = await connect(server.url, { ssl: { ca: readFileSync(server.certificate) } });
  expect(await selectValue(client, 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()')).toBe(true);
  await exec(client, CHATTY);
  await exercise(client);
});

test('a value of 100 MB', async () => {
  const sql = `SELECT v AS body, md5(v) AS price, 1 AS n FROM convert_to(repeat('0123456789', 10000000), 'UTF8') v`;
  const [line] = await select(Line, pool, sql);
  expect(line.body.length).toBe(100_000_000);
  expect(createHash('md5').update(line.body).digest('hex')).toBe(line.price);
  expect(line.n).toBe(1);
});

test('a kept value does not hold its chunk alive', async () => {
  // Node 24's pool of small Buffers is as large as a chunk, and could not be told from one.
  const { poolSize } = Buffer;
  Buffer.poolSize = 8192;
  onTestFinished(() => {
    Buffer.poolSize = poolSize;
  });
  const lines = await select(Line, pool, `SELECT repeat('x', 5000)::bytea AS body FROM generate_series(1, 100)`);
  expect(Math.max(...lines.map(({ body }) => body.buffer.byteLength))).toBeLessThanOrEqual(8192);
});

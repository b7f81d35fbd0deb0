import { exec, selectColumn, selectValue, stream, transact } from 'pgstruct';
import { beforeEach, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { connect, queryOnly } from '../support/routes.js';

const { pool, url } = useDatabase();

class Item {
  n;
}

const SERIES = 'SELECT n FROM generate_series(1, $1::int) n';
const upTo = (count) => Array.from({ length: count }, (_, n) => Object.assign(new Item(), { n: n + 1 }));
const expectPoolIdle = () => expect(pool.idleCount).toBe(pool.totalCount);

async function collect(rows) {
  const all = [];
  for await (const row of rows) all.push(row);
  return all;
}

beforeEach(() =>
  pool.query('DROP TABLE IF EXISTS log; CREATE TABLE log (n int); DROP SEQUENCE IF EXISTS s; CREATE SEQUENCE s'),
);

test.each([0, 1, 6, 7, 8, 21])('gives all of %i rows in batches of 7', async (count) => {
  expect(await collect(stream(Item, pool, SERIES, [count], { batchSize: 7 }))).toStrictEqual(upTo(count));
  expectPoolIdle();
});

test('the server makes no more than one batch ahead of the consumer', async () => {
  const made = () => selectValue(pool, 'SELECT CASE WHEN is_called THEN last_value ELSE 0 END FROM s');
  const rows = stream(Item, pool, `SELECT nextval('s') AS n FROM generate_series(1, 1000)`, [], { batchSize: 10 });
  expect(await made()).toBe(0);
  for await (const { n } of rows) {
    expect(await made()).toBe(Math.ceil(n / 10) * 10);
    if (n === 25) break;
  }
  expectPoolIdle();
});

test('a throw in the loop gives the connection back', async () => {
  const loop = async () => {
    for await (const _ of stream(Item, pool, SERIES, [5000])) throw new RangeError('enough');
  };
  await expect(loop()).rejects.toThrow(RangeError);
  expectPoolIdle();
});

test('an abort gives the connection back even if nobody asks for another row', async () => {
  const controller = new AbortController();
  const rows = stream(Item, pool, SERIES, [5000], { signal: controller.signal });
  await rows.next();
  controller.abort();
  await vi.waitFor(expectPoolIdle);
  await expect(rows.next()).rejects.toMatchObject({ name: 'AbortError', code: 'ABORTED' });
});

test('errors in a later batch carry the row, and undo what the statement wrote', async () => {
  const sql = 'INSERT INTO log SELECT generate_series(1, 30) RETURNING 9007199254740966 + n AS n';
  await expect(collect(stream(Item, pool, sql, [], { batchSize: 10 }))).rejects.toMatchObject({ rowIndex: 25 });
  expect(await selectValue(pool, 'SELECT count(*) FROM log')).toBe(0);
  const failing = 'SELECT 1 / (25 - n) AS n FROM generate_series(1, 30) n';
  await expect(collect(stream(Item, pool, failing, [], { batchSize: 10 }))).rejects.toMatchObject({ code: '22012' });
  expectPoolIdle();
});

test('in a transaction, other statements and streams run between the rows', async () => {
  await transact(pool, async (tx) => {
    for await (const outer of stream(Item, tx, SERIES, [3], { batchSize: 1 })) {
      for await (const inner of stream(Item, tx, SERIES, [9], { batchSize: 2 })) {
        await exec(tx, 'INSERT INTO log VALUES ($1)', [outer.n * 10 + inner.n]);
        if (inner.n === 2) break;
      }
    }
    expect(await selectValue(tx, `SELECT count(*) FROM pg_cursors WHERE name <> ''`)).toBe(0);
  });
  expect(await selectColumn(pool, 'SELECT n FROM log ORDER BY n')).toEqual([11, 12, 21, 22, 31, 32]);
});

test('a client with no transaction refuses other calls until the stream ends', async () => {
  const client = await connect(url);
  for await (const _ of stream(Item, client, SERIES, [9], { batchSize: 2 })) {
    await expect(selectValue(client, 'SELECT 1')).rejects.toMatchObject({ code: 'CONNECTION_BUSY' });
    break;
  }
  expect(client.getTransactionStatus()).toBe('I');
  expect(await selectValue(client, 'SELECT 1')).toBe(1);
});

test('bad arguments and unfit clients are refused clearly', async () => {
  const first = (db, options?) => stream(Item, db, SERIES, [1], options).next();
  await expect(first(pool, { batchSize: 0 })).rejects.toThrow(/batchSize/);
  await expect(first(await connect(url, { pipeline: true }))).rejects.toThrow(/pipelined/);
  await expect(first(queryOnly(pool))).rejects.toMatchObject({ code: 'UNSUPPORTED_CLIENT' });
  await expect(stream(Item, pool, 'SELECT 1 AS m WHERE false').next()).rejects.toMatchObject({
    code: 'UNKNOWN_COLUMN',
  });
  expectPoolIdle();
});

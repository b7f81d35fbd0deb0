// A long insert with onReject, which begins straight into the table and must be able to take its last rows back.
import { copyInsert, transact } from 'pgstruct';
import { beforeAll, expect, test } from 'vitest';
import { createTable, failure, range, valuesOf } from '../bulk/routes.js';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();
const ROWS = 6000;
const COLUMNS = `id int PRIMARY KEY, n int DEFAULT 7 CHECK (n > 0), code varchar(3), price numeric(5, 1), doc jsonb, raw json,
  tags text[], at timestamptz, mood mood, parent int REFERENCES parents, serial serial`;

beforeAll(() =>
  pool.query(
    `CREATE TYPE mood AS ENUM ('good'); CREATE TABLE parents (id int PRIMARY KEY); INSERT INTO parents VALUES (1)`,
  ),
);

/** Yields one object again and again, with the same objects inside it. */
async function* source(changes, leftOut = []) {
  const [doc, tags, at] = [{}, [], new Date(0)];
  const row = {};
  for (let id = 0; id < ROWS; id++) {
    [doc.id, tags[0]] = [id, `é${id}`];
    at.setTime(id);
    const code = id % 2 ? 'abc' : null;
    Object.assign(row, { id, n: 1, code, price: '1.5', doc, raw: doc, tags, at, mood: 'good', parent: 1 }, changes[id]);
    if (id % 500 === 0) await new Promise(setImmediate);
    if (!leftOut.includes(id)) yield row;
  }
}

const stored = (table) => valuesOf(pool, `SELECT (to_jsonb(t) - 'serial')::text FROM ${table} t ORDER BY serial`);

test.each([
  ['no row', {}, []],
  ['the first row', { 0: { n: 0 } }, [0]],
  ['the last row', { 5999: { parent: 2 } }, [5999]],
  ['a value that an earlier segment has', { 5000: { id: 3 } }, [5000]],
  [
    'cells that their types refuse',
    { 3000: { code: 'long' }, 3001: { mood: 'bad' }, 3002: { price: '1e9' } },
    [3000, 3001, 3002],
  ],
  ['what an encoder refuses', { 10: { n: 1.5 }, 4000: { tags: 5 } }, [10, 4000]],
  ['a row before one that needs text', { 2000: { parent: 2 }, 2001: { at: '2020-01-01Z' } }, [2000]],
  ['a row after one that leaves a default', { 2000: { n: undefined }, 2500: { n: 0 } }, [2500]],
])('rejects %s, and stores what a load without it stores', async (_, changes, bad) => {
  const [plain, table] = [await createTable(pool, COLUMNS), await createTable(pool, COLUMNS)];
  await copyInsert(plain, pool, source(changes, bad));
  const rejected = [];
  const onReject = ({ rowIndex, row }) => void rejected.push([rowIndex, row.doc.id]);
  const result = await transact(pool, (tx) => copyInsert(table, tx, source(changes), { onReject }));
  expect(result).toEqual({ inserted: ROWS - bad.length, updated: 0, skipped: 0, rejected: bad.length });
  expect(rejected.sort(([a], [b]) => a - b)).toEqual(bad.map((id) => [id, id]));
  expect(await stored(table)).toEqual(await stored(plain));
});

test('a source that fails after a refused segment, with an error like a row’s, stores nothing', async () => {
  const table = await createTable(pool, 'id int CHECK (id <> 20000)');
  const thrown = await failure(pool.query('SELECT 1 / 0'));
  function* failing() {
    yield* range(20_010, (id) => ({ id }));
    throw thrown;
  }
  expect(await failure(copyInsert(table, pool, failing(), { onReject() {} }))).toBe(thrown);
  expect(await valuesOf(pool, `TABLE ${table}`)).toEqual([]);
});

test('a deferred constraint is heard of, though the first rows are long gone', async () => {
  const table = await createTable(pool, 'parent int REFERENCES parents INITIALLY DEFERRED');
  const rows = range(30_000, (at) => ({ parent: at === 5 ? 2 : 1 }));
  const streamed = (function* () {
    yield* rows;
  })();
  expect(await copyInsert(table, pool, streamed, { onReject() {} })).toMatchObject({ inserted: 29_999, rejected: 1 });
});

import fc from 'fast-check';
import pg from 'pg';
import { transact } from 'pgstruct';
import { afterAll, describe, expect, test } from 'vitest';
import { SEED, useDatabase } from '../support/database.js';
import { against, contents, counts, createTable, range, routes, untilBlocked, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();
const loaders = new pg.Pool({ connectionString: url, options: '-c deadlock_timeout=20ms' });
afterAll(() => loaders.end());

const total = (results, name) => results.reduce((sum, result) => sum + result[name], 0);

const race = (rival, write) => against({ pool, url }, rival, write);

const TABLES = {
  plain: ['k int PRIMARY KEY, a int, b int'],
  'with a sequence': ['k int PRIMARY KEY, a int, b int, id serial'],
  partitioned: [
    'k int PRIMARY KEY, a int, b int',
    ' PARTITION BY HASH (k); CREATE TABLE $t_0 PARTITION OF $t FOR VALUES WITH (MODULUS 1, REMAINDER 0)',
  ],
};

describe.each(routes.filter(({ name }) => name !== 'bulk as text'))('$name', ({ insert, upsert }) => {
  describe.each(Object.entries(TABLES))('on a table that is %s', (_, [columns, more = '']) => {
    const create = () => createTable(pool, columns, `${more}; INSERT INTO $t VALUES (1, 0, 0)`);
    const stored = (t) => valuesOf(pool, `SELECT k, a, b FROM ${t} ORDER BY k`);

    test.each([false, true])('inserts a row that is deleted meanwhile (skipUnchanged: %s)', async (skipUnchanged) => {
      const t = await create();
      expect(await race(`DELETE FROM ${t}`, () => upsert(t, pool, [{ k: 1, a: 1, b: 1 }], { skipUnchanged }))).toEqual(
        counts(1),
      );
      expect(await stored(t)).toEqual([[1, 1, 1]]);
    });

    test('updates rows that are inserted meanwhile, cell by cell', async () => {
      const t = await create();
      const rows = [
        { k: 2, a: 1 },
        { k: 4, a: 1 },
        { k: 3, b: 1 },
      ];
      const result = await race(`INSERT INTO ${t} VALUES (2, 7, 7), (3, 7, 7)`, () =>
        upsert(t, pool, rows, { returning: ['k'] }),
      );
      expect(result).toEqual({
        ...counts(1, 2),
        rows: [{ k: 2 }, { k: 4 }, { k: 3 }],
        outcomes: ['updated', 'inserted', 'updated'],
      });
      expect(await stored(t)).toEqual([
        [1, 0, 0],
        [2, 1, 7],
        [3, 7, 1],
        [4, 1, null],
      ]);
    });

    test('keeps what is updated meanwhile in a cell that it leaves', async () => {
      const t = await create();
      await race(`UPDATE ${t} SET b = 7`, () =>
        upsert(t, pool, [
          { k: 1, a: 1 },
          { k: 2, b: 2 },
        ]),
      );
      expect(await stored(t)).toEqual([
        [1, 1, 7],
        [2, null, 2],
      ]);
    });

    test('skips rows that are given the same values meanwhile', async () => {
      const t = await create();
      const rival = `UPDATE ${t} SET a = 5; INSERT INTO ${t} VALUES (2, 5, 0)`;
      const rows = [
        { k: 1, a: 5, b: 0 },
        { k: 2, a: 5, b: 0 },
      ];
      const result = await race(rival, () =>
        upsert(t, pool, rows, { skipUnchanged: true, returning: ['k', 'a', 'b'] }),
      );
      expect(result).toMatchObject({ ...counts(0, 0, 2), rows });
    });
  });

  test.each([
    ['its own', (work) => work(loaders)],
    ["the caller's", (work) => transact(loaders, work, { retries: 0 })],
  ])('gets out of a deadlock in %s transaction', async (_, within) => {
    const t = await createTable(pool, 'k int PRIMARY KEY, v int');
    const keys = range(101, (k) => k);
    const load = (order, v) =>
      within((db) =>
        upsert(
          t,
          db,
          order.map((k) => ({ k, v })),
        ),
      );
    // Each stops at the middle key with one half locked, so that whichever goes on must meet the other.
    const results = await withClient(url, async (gate) => {
      await gate.query(`BEGIN; INSERT INTO ${t} VALUES (50)`);
      const both = Promise.all([load(keys, 1), load(keys.toReversed(), 2)]);
      await untilBlocked(pool, 2);
      await gate.query('ROLLBACK');
      return both;
    });
    expect(results).toEqual(expect.arrayContaining([counts(101), counts(0, 101)]));
    expect(await valuesOf(pool, `SELECT count(DISTINCT v)::int FROM ${t}`)).toEqual([[1]]);
  });

  test.each([
    ['upserts', 'k int PRIMARY KEY, v int, id serial', upsert, {}],
    ['upserts on a deferrable key', 'k int PRIMARY KEY DEFERRABLE, v int', upsert, {}],
    ['inserts that ignore conflicts', 'k int PRIMARY KEY, v int', insert, { onConflict: 'ignore' }],
  ])('eight loaders of %s count each key as inserted once', async (_, columns, write, options) => {
    const t = await createTable(pool, columns);
    const orders = fc.sample(
      fc.shuffledSubarray(
        range(400, (k) => k),
        { minLength: 200 },
      ),
      { numRuns: 8, seed: SEED },
    );
    const results = await Promise.all(
      orders.map((keys, v) =>
        write(
          t,
          loaders,
          keys.map((k) => ({ k, v })),
          { ...options, returning: ['k'] },
        ),
      ),
    );
    const insertedKeys = results.flatMap(({ outcomes }, loader) =>
      orders[loader].filter((_, i) => outcomes[i] === 'inserted'),
    );
    const allKeys = [...new Set(orders.flat())].sort((a, b) => a - b);
    expect(insertedKeys.sort((a, b) => a - b)).toEqual(allKeys);
    expect(total(results, options.onConflict ? 'skipped' : 'updated')).toBe(orders.flat().length - allKeys.length);
    expect((await contents(pool, t)).map(([k]) => k)).toEqual(allKeys);
  });

  test.each(Object.entries(TABLES))(
    'eight loaders and a deleter agree with a table that is %s',
    async (_, [columns, more]) => {
      const t = await createTable(pool, columns, more);
      const batches = fc.sample(
        fc.shuffledSubarray(
          range(60, (k) => k),
          { minLength: 20 },
        ),
        { numRuns: 32, seed: SEED },
      );
      const results = [];
      const load = async (loader) => {
        for (const keys of batches.slice(loader * 4, loader * 4 + 4))
          results.push(
            await upsert(
              t,
              loaders,
              keys.map((k) => ({ k, a: loader, b: 0 })),
            ),
          );
      };
      let deleted = 0;
      const remove = async () => {
        for (let k = 0; k < 240 && results.length < 32; k++)
          deleted += (await pool.query(`DELETE FROM ${t} WHERE k = ${k % 60}`)).rowCount;
      };
      await Promise.all([...range(8, load), remove()]);
      expect(total(results, 'inserted') + total(results, 'updated')).toBe(batches.flat().length);
      expect((await contents(pool, t)).length).toBe(total(results, 'inserted') - deleted);
    },
  );
});

test('a bulk write starts again after a serialization failure', async () => {
  const t = await createTable(pool, 'k int PRIMARY KEY, v int', '; INSERT INTO $t VALUES (1, 0)');
  await withClient(url, async (client) => {
    await client.query(`SET default_transaction_isolation = 'serializable'`);
    expect(await race(`UPDATE ${t} SET v = 1`, () => routes[0].upsert(t, client, [{ k: 1, v: 2 }]))).toEqual(
      counts(0, 1),
    );
  });
  expect(await contents(pool, t)).toEqual([[1, 2]]);
});

// However a statement ends, nothing of it is left on the connection.
import { exec, isConnectionError, selectRecords, selectValue, stream } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { failureOf, Item, poolOfOne, put, useLog } from '../support/harness.js';
import { ROUTES } from '../support/routes.js';

const { pool, url, stored } = useLog();

async function expectUnharmed(db) {
  for (const n of [1, 2, 3, 4]) expect(await put(db, n)).toBe(1);
  expect(await stored()).toEqual([1, 2, 3, 4]);
}

test("after pg's query_timeout", async () => {
  const one = poolOfOne(url, { query_timeout: 1000 });
  await expect(selectValue(one, 'SELECT pg_sleep(300)')).rejects.toThrow('Query read timeout');
  await expectUnharmed(one);
});

test.each(['E0001', 'EPIPE', '57014', '26000', '25P02', '42P01'])('after a function raises %s', async (state) => {
  await exec(
    pool,
    `CREATE OR REPLACE FUNCTION fail(state text) RETURNS int LANGUAGE plpgsql AS
     $$ BEGIN RAISE USING errcode = state; END $$`,
  );
  const one = poolOfOne(url);
  for (const _run of ['first', 'warm']) {
    const error = await failureOf(selectValue(one, 'SELECT fail($1)', [state]));
    expect([error.code, isConnectionError(error)]).toEqual([state, false]);
  }
  await expectUnharmed(one);
});

describe.each(Object.entries(ROUTES))('after COPY is sent as a query: %s', (_, open) => {
  test.each([
    ['COPY log FROM STDIN', '57014', 'copyInsert'],
    ['COPY log_view FROM STDIN', '42809', 'copyInsert'],
    ['; /* first */ copy log (n) from stdout (format csv) where (n > 0)', '57014', 'copyInsert'],
    ['COPY (SELECT 1) TO STDOUT', 'INVALID_ARGUMENT', 'stream'],
    ['COPY (SELECT n FROM log stdin) TO\nstdout WITH (FORMAT binary)', 'INVALID_ARGUMENT', 'stream'],
  ])('%s', async (sql, code, remedy) => {
    await exec(pool, 'CREATE OR REPLACE VIEW log_view AS TABLE log');
    const { db, options } = await open(url);
    const refusal = { code, message: expect.stringContaining(remedy) };
    await expect(selectRecords(db, sql, [], options)).rejects.toMatchObject(refusal);
    await expect(stream(Item, pool, sql).next()).rejects.toMatchObject(refusal);
    await expectUnharmed(db);
  });
});

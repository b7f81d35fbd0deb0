// However a statement ends, nothing of it is left on the connection.
import { exec, isConnectionError, selectValue } from 'pgstruct';
import { expect, test } from 'vitest';
import { failureOf, poolOfOne, put, useLog } from '../support/harness.js';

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

import { selectValue, transact } from 'pgstruct';
import { expect, test } from 'vitest';
import { ABORTED, bareClient, failureOf, gate, poolOfOne, put, raise, useLog } from '../support/harness.js';

const { pool, url, stored } = useLog();

test('a real serialization failure is run again', async () => {
  const bothRead = gate();
  let runs = 0;
  const append = async (tx) => {
    const count = await selectValue(tx, 'SELECT count(*) FROM log');
    if (++runs === 2) bothRead.open();
    await bothRead;
    await put(tx, count);
  };
  await Promise.all([1, 2].map(() => transact(pool, append, { isolation: 'serializable', retries: 9 })));
  expect(await stored()).toEqual([0, 1]);
  expect(runs).toBeGreaterThan(2);
});

test.each([
  ['40001', undefined, 4],
  ['40P01', 1, 2],
  ['40001', 0, 1],
  ['23505', 3, 1],
])('%s with retries %s runs %i times and ends in the last error', async (code, retries, expected) => {
  const errors = [];
  const work = async (tx) => {
    errors.push(await failureOf(transact(tx, (inner) => raise(inner, code))));
    throw errors.at(-1);
  };
  expect(await failureOf(transact(pool, work, { retries }))).toBe(errors[expected - 1]);
  expect(errors).toHaveLength(expected);
});

test('a swallowed serialization failure is retried too', async () => {
  let runs = 0;
  await transact(await bareClient(url), (tx) => (++runs === 1 ? raise(tx, '40001').catch(() => {}) : put(tx, runs)));
  expect(await stored()).toEqual([2]);
});

test('work that was committed by hand is never run again', async () => {
  let runs = 0;
  const work = async (tx) => {
    await put(tx, ++runs);
    await tx.commit();
    await raise(pool, '40001');
  };
  await expect(transact(pool, work)).rejects.toMatchObject({ code: '40001' });
  expect(await stored()).toEqual([1]);
});

test('the connection is free between tries, and an abort ends them', async () => {
  const one = poolOfOne(url);
  const controller = new AbortController();
  const outcome = transact(one, (tx) => raise(tx, '40001'), { retries: 1e6, signal: controller.signal });
  await put(one, 1);
  controller.abort();
  await expect(outcome).rejects.toMatchObject(ABORTED);
});

import { exec, isConnectionError, isRetryable, isUniqueViolation, PgStructError, selectValue } from 'pgstruct';
import { expect, test } from 'vitest';
import { ABORTED, failureOf, poolOfOne, proxyTo, put, raise, useLog } from '../support/harness.js';

const { pool, url } = useLog();

const CLASSIFIERS = { connection: isConnectionError, retryable: isRetryable, unique: isUniqueViolation };
const kindsOf = (error) => Object.keys(CLASSIFIERS).filter((kind) => CLASSIFIERS[kind](error));

test.each([
  ['40001', ['retryable']],
  ['40P01', ['retryable']],
  ['23505', ['unique']],
  ['08006', ['connection']],
  ['57P03', ['connection']],
  ['53300', ['connection']],
  ['25P04', ['connection']],
  ['08P01', []],
  ['40003', []],
  ['23503', []],
  ['57014', []],
])('the state %s is %j, also as the cause of another error', async (state, kinds) => {
  const cause = await failureOf(raise(pool, state));
  expect([kindsOf(cause), kindsOf(new Error('wrapped', { cause }))]).toEqual([kinds, kinds]);
});

test('a unique violation can be asked for by its constraint', async () => {
  await put(pool, 1);
  const error = await failureOf(put(pool, 1));
  expect([isUniqueViolation(error, 'log_pkey'), isUniqueViolation(error, 'other')]).toEqual([true, false]);
});

test('an ended backend and a closed port are connection errors', async () => {
  const ended = await failureOf(selectValue(pool, 'SELECT pg_terminate_backend(pg_backend_pid())'));
  const proxy = await proxyTo(url);
  await proxy.close();
  const refused = await failureOf(put(poolOfOne(proxy.url), 1));
  expect([ended, refused].map((error) => [error.code, kindsOf(error)])).toEqual([
    ['57P01', ['connection']],
    ['ECONNREFUSED', ['connection']],
  ]);
});

test("an abort is not judged by the caller's reason, nor a commit in doubt by its cause", async () => {
  const cause = await failureOf(raise(pool, '40001'));
  const aborted = await failureOf(exec(pool, 'SELECT', [], { signal: AbortSignal.abort(cause) }));
  expect(aborted).toMatchObject({ ...ABORTED, cause });
  expect(kindsOf(aborted)).toEqual([]);
  expect(kindsOf(new PgStructError('COMMIT_UNKNOWN', '', { cause }))).toEqual(['connection']);
});

test('messages, odd values and circular causes count for nothing', () => {
  const circular = new Error('ECONNRESET: deadlock detected, duplicate key value violates unique constraint');
  circular.cause = circular;
  expect([circular, undefined, null, '40001', 23505].flatMap(kindsOf)).toEqual([]);
});

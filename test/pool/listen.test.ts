import { expect, onTestFinished, test, vi } from 'vitest';
import { exec, isConnectionError, listen, selectColumn, transact } from '../../src/index.js';
import { createMock } from '../../src/testing/index.js';
import { needsPgBouncer, viaPgBouncer } from '../support/database.js';
import { ABORTED, bareClient, eventually, managedPool, poolOfOne, proxyTo, useLog } from '../support/harness.js';
import { startServer } from '../support/server.js';

const { pool, url, endBackend } = useLog();
const notify = (channel, payload, db = pool) => exec(db, 'SELECT pg_notify($1, $2)', [channel, payload]);
const named = (name) => selectColumn(pool, 'SELECT pid FROM pg_stat_activity WHERE application_name = $1', [name]);

async function record(db, channel, options = {}) {
  const [heard, errors] = [[], []];
  const listener = await listen(db, channel, (payload) => heard.push(payload), {
    onReconnect: () => heard.push('reconnected'),
    onError: (error) => errors.push(error),
    ...options,
  });
  return { listener, errors, hears: (...expected) => eventually(() => expect(heard).toEqual(expected)) };
}

test("a pool's channels share one connection beside the pool, and are quoted", async () => {
  const db = poolOfOne(url, { application_name: 'shared' });
  const odd = 'Jobs"; DROP TABLE log; --';
  const stop = new AbortController();
  const [a, b, c] = await Promise.all([record(db, odd), record(db, 'b'), record(db, 'b', { signal: stop.signal })]);
  expect(await named('shared')).toHaveLength(1);
  await notify(odd, 'é', db);
  await notify('b', '');
  await Promise.all([a.hears('é'), b.hears(''), c.hears('')]);
  stop.abort();
  await a.listener.close();
  await notify(odd, 'unheard');
  await notify('b', 'more');
  await b.hears('', 'more');
  await Promise.all([a.hears('é'), c.hears(''), b.listener.close(), b.listener.close()]);
  await eventually(async () => expect(await named('shared')).toHaveLength(db.totalCount));
  expect(Object.hasOwn(db, 'end')).toBe(false);
});

test('what a handler throws goes to onError, and the listener goes on', async () => {
  const errors = [];
  const handler = (payload) => (payload === 'async' ? Promise.reject(new Error(payload)) : JSON.parse(payload));
  await using _ = await listen(pool, 'a', handler, { onError: (error) => errors.push(error.name) });
  for (const payload of ['{', 'async']) await notify('a', payload);
  await eventually(() => expect(errors).toEqual(['SyntaxError', 'Error']));
});

test('a listener survives a terminated backend, and ends with its pool', async () => {
  const db = managedPool({ connectionString: url, application_name: 'ended' });
  const a = await record(db, 'a');
  await endBackend((await named('ended'))[0]);
  await a.hears('reconnected');
  await notify('a', 'again');
  await a.hears('reconnected', 'again');
  expect(a.errors).toMatchObject([{ code: '57P01' }]);
  await db.end();
  await eventually(async () => expect(await named('ended')).toEqual([]));
  await expect(record(db, 'a')).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
});

test('a listener replaces a connection that has gone silent', async () => {
  const proxy = await proxyTo(url);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const a = await record(poolOfOne(proxy.url), 'a');
  proxy.lines[0].hold();
  await vi.advanceTimersByTimeAsync(10_200);
  vi.useRealTimers();
  await a.hears('reconnected');
  await notify('a', 'again');
  await a.hears('reconnected', 'again');
  expect(a.errors).toMatchObject([{ code: 'CONNECTION_LOST' }]);
  await a.listener.close();
});

test('a listener survives a restart of the server', async () => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const db = managedPool(server.url);
  const a = await record(db, 'a');
  await server.restart(async () => {
    await eventually(() => expect(a.errors.length).toBeGreaterThan(1));
    await expect(record(db, 'b')).rejects.toSatisfy(isConnectionError);
  });
  await a.hears('reconnected');
  await notify('a', 'again', db);
  await a.hears('reconnected', 'again');
});

test('behind a transaction pooler, listen fails', async (context) => {
  needsPgBouncer(context);
  await expect(record(poolOfOne(viaPgBouncer(url)), 'a')).rejects.toMatchObject({ code: 'UNSUPPORTED_CLIENT' });
});

test('behind a pooler that keeps the session, listen works', async () => {
  // Such a pooler greets its client with a process id of its own.
  const db = poolOfOne(url, { onConnect: (client) => Object.assign(client, { processID: -1 }) });
  const a = await record(db, 'a');
  await notify('a', 'through');
  await a.hears('through');
});

test('bad arguments are refused, and the mock takes a listener', async () => {
  const invalid = { code: 'INVALID_ARGUMENT' };
  await expect(record(await bareClient(url), 'a')).rejects.toMatchObject(invalid);
  await expect(transact(pool, (tx) => record(tx, 'a'))).rejects.toMatchObject(invalid);
  await expect(record(pool, 'a', { onReconect() {} })).rejects.toMatchObject(invalid);
  await expect(record(pool, 'a'.repeat(64))).rejects.toMatchObject({ code: 'INVALID_IDENTIFIER' });
  await expect(record(pool, 'a', { signal: AbortSignal.abort() })).rejects.toMatchObject(ABORTED);
  const mock = createMock();
  await (await record(mock, 'a')).listener.close();
  mock.verify();
});

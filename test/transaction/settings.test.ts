import { expect, test } from 'vitest';
import { begin, exec, insert, selectValue, transact } from '../../src/index.js';
import { createMock } from '../../src/testing/index.js';
import { bareClient, IDLE, managedPool, proxyTo, put, raise, useLog } from '../support/harness.js';
import { warningsOf } from '../support/warnings.js';

const { pool, url, stored } = useLog();
const tenantOf = (db) => selectValue(db, `SELECT coalesce(current_setting('app.tenant', true), '')`);
const as = (tenant, more = {}) => ({ settings: { 'app.tenant': tenant }, ...more });
const HOSTILE = `é'); DROP TABLE log; -- \\ $1`;

test.each(Object.entries(IDLE))('settings end with their transaction, nested or not: %s', async (_, open) => {
  const db = await open(url);
  const seen = [];
  const work = async (tx) => {
    seen.push(await transact(tx, tenantOf, as(2, { readOnly: true })), await tenantOf(tx));
    await expect(transact(tx, (inner) => raise(inner, 'P0001'), as(3))).rejects.toMatchObject({ code: 'P0001' });
    await expect(begin(tx, { settings: { 'app.tenant': 4, nosuch: 1 } })).rejects.toMatchObject({ code: '42704' });
    seen.push(await tenantOf(tx));
    await put(tx, 1);
  };
  await transact(db, work, as(HOSTILE));
  await expect(transact(db, tenantOf, { settings: { nosuch: 1 } })).rejects.toMatchObject({ code: '42704' });
  expect([...seen, await tenantOf(db), await stored()]).toEqual(['2', HOSTILE, HOSTILE, '', [1]]);
});

test('a retry has the settings again', async () => {
  const seen = [];
  const work = async (tx) => seen.push(await tenantOf(tx)) > 1 || raise(tx, '40001');
  await transact(pool, work, as(7n, { isolation: 'serializable' }));
  expect(seen).toEqual(['7', '7']);
});

test.each([false, true])('settings cost no round trip, with multiplex: %s', async (multiplex) => {
  const proxy = await proxyTo(url);
  const db = managedPool({ connectionString: proxy.url, max: 1 }, { multiplex, checkAfter: 60_000 });
  let n = 0;
  const work = (options) => async (tx) => {
    expect(await tenantOf(tx)).toBe(options ? '1' : '');
    await transact(tx, (inner) => insert('log', inner, { n: n++ }), options);
  };
  // A table's description expires each second, which costs a round trip with or without settings.
  const fewest = async (options?) => {
    const counts = [];
    for (let run = 0; run < 4; run++)
      counts.push(await proxy.lines[0].count(() => transact(db, work(options), options)));
    return Math.min(...counts);
  };
  await transact(db, work(undefined));
  expect(await fewest(as(1))).toBe(await fewest());
});

test('a BEGIN that is sent late takes the settings with it, whatever comes first', async () => {
  const db = managedPool({ connectionString: url, max: 1 }, { multiplex: true });
  await tenantOf(db);
  const show = (tx) => tx.query('SHOW app.tenant').then(({ rows }) => rows[0]['app.tenant']);
  expect(await transact(db, show, as('a'))).toBe('a');
  expect(await transact(db, (tx) => Promise.all([tenantOf(tx), tenantOf(tx)]), as('b'))).toEqual(['b', 'b']);
  await expect(transact(db, (tx) => put(tx, 1), { settings: { 'a b.c': 1 } })).rejects.toMatchObject({ code: '42602' });
  expect([await transact(db, tenantOf), await stored()]).toEqual(['', []]);
});

test('a search path applies to writes at once, and so does its end', async () => {
  await exec(pool, `CREATE SCHEMA other; CREATE TABLE other.log (n text, extra int DEFAULT 5)`);
  const db = await bareClient(url);
  const other = { settings: { search_path: 'other' } };
  await insert('log', db, { n: 1 });
  expect(await transact(db, (tx) => insert('log', tx, { n: '007' }), other)).toEqual({ n: '007', extra: 5 });
  await transact(db, async (tx) => {
    expect(await insert('log', tx, { n: 2 })).toEqual({ n: 2 });
    expect(await transact(tx, (inner) => insert('log', inner, { n: '008' }), other)).toEqual({ n: '008', extra: 5 });
    expect(await insert('log', tx, { n: 3 })).toEqual({ n: 3 });
  });
});

test.each([
  [as(undefined), 'INVALID_ARGUMENT'],
  [as(null), 'INVALID_ARGUMENT'],
  [as(Number.NaN), 'INVALID_ARGUMENT'],
  [as(['1']), 'INVALID_ARGUMENT'],
  [as('1\0'), 'INVALID_TEXT'],
  [as(2 ** 53), 'UNSAFE_INTEGER'],
  [{ settings: new Map([['app.tenant', 1]]) }, 'INVALID_ARGUMENT'],
])('a bad setting is refused, by the mock too: case %#', async (options, code) => {
  for (const db of [pool, createMock()]) await expect(transact(db, tenantOf, options)).rejects.toMatchObject({ code });
});

test('an unknown option is warned of once', async () => {
  const warnings = warningsOf('PGSTRUCT_UNKNOWN_OPTION');
  for (const name of ['setting', 'setting', 'tenant']) await transact(pool, tenantOf, { [name]: {} });
  expect(warnings.map(({ message }) => message)).toEqual([
    expect.stringMatching(/"setting".*Did you mean "settings"/),
    expect.stringContaining('"tenant"'),
  ]);
});

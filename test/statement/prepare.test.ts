import { exec, selectColumn, selectValue, transact } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { connect } from '../support/routes.js';

const { url } = useDatabase();
const prepare = { prepare: true };
const onServer = (db) => selectColumn(db, 'SELECT statement FROM pg_prepared_statements');

test('statements are unnamed unless asked, and then prepared once', async () => {
  const client = await connect(url);
  for (const n of [1, 2]) await selectValue(client, 'SELECT $1::int', [n]);
  expect(await onServer(client)).toEqual([]);
  for (const n of [1, 2, 3]) expect(await selectValue(client, 'SELECT $1::int', [n], prepare)).toBe(n);
  expect(await onServer(client)).toEqual(['SELECT $1::int']);
  expect(await selectValue(client, 'SELECT generic_plans + custom_plans FROM pg_prepared_statements')).toBe(3);
});

test('a connection keeps the 100 that it used last', async () => {
  const client = await connect(url);
  for (let n = 1; n <= 150; n++) {
    await selectValue(client, `SELECT ${n}`, [], prepare);
    await selectValue(client, 'SELECT 0', [], prepare);
  }
  const kept = await onServer(client);
  expect(kept).toHaveLength(100);
  expect(kept).toEqual(expect.arrayContaining(['SELECT 0', 'SELECT 52', 'SELECT 150']));
});

test('it recovers when somebody else deallocates, in a transaction too', async () => {
  const client = await connect(url);
  const read = (db) => selectValue(db, 'SELECT $1::int', [1], prepare);
  await read(client);
  await client.query('DISCARD ALL');
  expect(await read(client)).toBe(1);
  await client.query('DEALLOCATE ALL');
  expect(await transact(client, async (tx) => [await read(tx), await read(tx)])).toEqual([1, 1]);
});

test('a statement that fails as it runs is not run again, and fails the transaction as any other', async () => {
  const client = await connect(url);
  await exec(client, 'CREATE TEMP SEQUENCE s');
  const run = (db, n) => selectValue(db, `SELECT nextval('s') / $1`, [n], prepare);
  await run(client, 1);
  await expect(run(client, 0)).rejects.toMatchObject({ code: '22012' });
  await expect(transact(client, (tx) => run(tx, 0).catch(() => {}))).rejects.toMatchObject({
    code: 'TRANSACTION_ABORTED',
  });
  await expect(transact(client, (tx) => run(tx, 'x'))).rejects.toMatchObject({ code: '22P02' });
  expect(await run(client, 1)).toBe(4);
});

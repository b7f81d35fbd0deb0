import { migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { expect, test } from 'vitest';
import { actions, folder, table, useEmptyDatabase } from './setup.js';

const { pool, tables, history } = useEmptyDatabase();

const DUMP = `--
-- PostgreSQL database dump
--
\\restrict 4fGx9
SET client_encoding = 'UTF8';
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.a ();
CREATE TABLE public.b ();
CREATE TABLE public.c ();
\\unrestrict 4fGx9
`;
const old = { '1_a.sql': table('a'), '2_b.sql': table('b'), '3_c.sql': table('c') };
const recent = { '3.snapshot.sql': DUMP, '4_d.sql': table('d') };

test('a fresh database starts from the newest snapshot, which marks what it covers', async () => {
  const dir = folder({ ...old, ...recent, '1.snapshot.sql': 'not this one' });
  expect(actions(await migrate(pool, { dir }))).toEqual(['snapshot 3', 'up 4']);
  expect([await tables(), await history()]).toEqual([
    ['a', 'b', 'c', 'd'],
    ['1', '2', '3', '4'],
  ]);
  expect(actions(await migrate(pool, { dir }))).toEqual([]);
  await rollback(pool, { to: 0 });
  expect(await tables()).toEqual([]);
});

test('a lower target, and a database that has begun, go by the files', async () => {
  const dir = folder({ ...old, ...recent });
  expect(actions(await migrate(pool, { dir, to: 1 }))).toEqual(['up 1']);
  expect(actions(await migrate(pool, { dir }))).toEqual(['up 2', 'up 3', 'up 4']);
});

test('a snapshot that fails marks nothing', async () => {
  const migrations = [{ version: 3, snapshot: true, up: 'CREATE TABLE a (); SELECT 1/0' }];
  await expect(migrate(pool, { dir: folder(old), migrations })).rejects.toThrow(/division by zero/);
  expect([await tables(), await history()]).toEqual([[], []]);
});

test('a snapshot cannot run outside a transaction', async () => {
  const dir = folder({ '1.snapshot.sql': '-- pgstruct: no-transaction' });
  await expect(migrate(pool, { dir })).rejects.toMatchObject({ code: 'MIGRATION_INVALID' });
});

test('with the covered files deleted, a fresh database works, and so does a new dump', async () => {
  expect(await migrationStatus(pool, { dir: folder({ '3.snapshot.sql': DUMP }) })).toMatchObject([{ state: 'behind' }]);
  expect(actions(await migrate(pool, { dir: folder(recent) }))).toEqual(['snapshot 3', 'up 4']);
  const dir = folder({ ...recent, '3.snapshot.sql': `-- anew\n${DUMP}` });
  expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'equal', changed: [] }]);
});

test('with the covered files deleted, a database that has them goes on', async () => {
  await migrate(pool, { dir: folder(old) });
  expect(actions(await migrate(pool, { dir: folder(recent) }))).toEqual(['up 4']);
});

test.each([[{}], [{ '3_c.sql': table('c') }]])(
  'a database that still needs a deleted file is refused',
  async (kept) => {
    await migrate(pool, { dir: folder(old), to: 1 });
    await expect(migrate(pool, { dir: folder({ ...kept, ...recent }) })).rejects.toThrow(
      /cannot be reached from version 1/,
    );
    expect(await tables()).toEqual(['a']);
  },
);

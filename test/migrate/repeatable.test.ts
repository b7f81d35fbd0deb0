import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { migrate, migrationStatus, resolveMigration, rollback } from 'pgstruct/migrate';
import { expect, test } from 'vitest';
import { fingerprintMigrations } from '../../src/migrate/fingerprint.js';
import { failure } from './helpers.js';
import { actions, folder, table, useEmptyDatabase, writeFiles } from './setup.js';

const { pool, column, newPool } = useEmptyDatabase();
const view = (value: number) => `CREATE OR REPLACE VIEW v AS SELECT ${value} AS x FROM (SELECT count(*) FROM a) n;`;
const A = { 'V1__a.sql': 'CREATE TABLE a ();', 'U1__a.sql': 'DROP TABLE a CASCADE;' };

test('they run after the others, by name, and again when they change', async () => {
  const dir = folder({ ...A, 'R__b_view.sql': view(1), 'R__bA.sql': 'TABLE v', 'R__10.sql': '', 'R__2.sql': '' });
  expect(actions(await migrate(pool, { dir }))).toEqual(['up 1', 'up R__10', 'up R__2', 'up R__b_view', 'up R__bA']);
  expect(actions(await migrate(pool, { dir }))).toEqual([]);

  writeFiles(dir, { 'R__b_view.sql': view(2), 'V2__b.sql': table('b') });
  expect(await migrationStatus(pool, { dir })).toMatchObject([
    {
      state: 'behind',
      version: '1',
      changed: [],
      pending: [{ version: '2' }, { version: 'R__b_view', name: 'b_view' }],
    },
  ]);
  expect(actions(await migrate(pool, { dir }))).toEqual(['up 2', 'up R__b_view']);
  expect(await column('SELECT x FROM v')).toEqual([2]);
  expect(actions(await migrate(pool, { dir: writeFiles(dir, { 'R__b_view.sql': view(1) }) }))).toEqual([
    'up R__b_view',
  ]);
  expect(await migrationStatus(pool)).toMatchObject([{ namespace: 'default', version: '2' }]);
});

test('they wait for the newest version, and a rollback makes them pending', async () => {
  const dir = folder({ ...A, 'V2__b.sql': table('b'), 'R__v.sql': view(1) });
  expect(actions(await migrate(pool, { dir, to: 1 }))).toEqual(['up 1']);
  expect(actions(await migrate(pool, { dir, to: 2 }))).toEqual(['up 2', 'up R__v']);
  expect(actions(await rollback(pool, { dir, steps: 2 }))).toEqual(['down 2', 'down 1']);
  expect(actions(await migrate(pool, { dir }))).toEqual(['up 1', 'up 2', 'up R__v']);
  expect(await column('SELECT x FROM v')).toEqual([1]);
});

test('a failure keeps the last run on record, and a deleted file is no error', async () => {
  await migrate(pool, { dir: folder({ ...A, 'R__v.sql': view(1) }) });
  const broken = folder({ ...A, 'R__v.sql': `${view(2)} SELECT 1/0` });
  await expect(migrate(pool, { dir: broken })).rejects.toMatchObject({ code: 'MIGRATION_FAILED', version: 'R__v' });
  expect(actions(await migrate(pool, { dir: folder({ ...A, 'R__v.sql': view(1) }) }))).toEqual([]);
  expect(await migrationStatus(pool, { dir: folder(A) })).toMatchObject([{ state: 'equal' }]);
});

test('one that stops outside a transaction is dirty until it is resolved', async () => {
  const dir = folder({ 'R__tidy up.sql': 'VACUUM nothing' });
  await expect(migrate(pool, { dir })).rejects.toThrow("resolve 'R__tidy up' --pending");
  writeFiles(dir, { 'R__tidy up.sql': 'SELECT 1' });
  await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_DIRTY'));
  await resolveMigration(pool, { dir, version: 'R__tidy up', as: 'pending' });
  expect(actions(await migrate(pool, { dir }))).toEqual(['up R__tidy up']);

  writeFiles(dir, { 'R__tidy up.sql': 'SELECT 1/0' });
  await resolveMigration(pool, { dir, version: 'R__tidy up', as: 'applied' });
  expect(actions(await migrate(pool, { dir }))).toEqual([]);
});

test('of several runners, one runs it', async () => {
  const dir = folder({ 'V1__a.sql': 'CREATE TABLE a (x int)', 'R__row.sql': 'INSERT INTO a VALUES (1)' });
  await Promise.all([pool, newPool(), newPool()].map((each) => migrate(each, { dir })));
  expect(await column('TABLE a')).toEqual([1]);
});

test("one for PostgreSQL takes the plain one's place, and one for another engine is ignored", async () => {
  const files = { 'R__v.sql': 'SELECT 1/0', 'R__v.postgres.sql': 'SELECT 1', 'R__w.mysql.sql': 'SELECT 1/0' };
  expect(actions(await migrate(pool, { dir: folder(files) }))).toEqual(['up R__v']);
});

test('a rollback leaves alone a namespace that is named like their rows', async () => {
  const other = { namespace: 'default (repeatable)', dir: folder({ '1.sql': table('b') }) };
  await migrate(pool, other);
  await migrate(pool, { dir: folder({ ...A, 'R__v.sql': view(1) }) });
  await rollback(pool);
  expect(await column('SELECT version FROM pgstruct_migrations')).toEqual(['1']);
  expect(actions(await migrate(pool, other))).toEqual([]);
});

test('one with a down part is refused', async () => {
  const run = migrate(pool, { dir: folder({ 'R__a.sql': table('a') }) });
  await expect(run).rejects.toMatchObject(failure('MIGRATION_INVALID', 'is repeatable'));
});

test('a history of format 1 takes them, and keeps its format, its rows and numeric versions', async () => {
  const frozen = fileURLToPath(new URL('format-1', import.meta.url));
  await pool.query(readFileSync(join(frozen, 'database.sql'), 'utf8'));
  const rows = () => column("SELECT to_jsonb(h) FROM old_history h WHERE namespace = 'app' ORDER BY sequence");
  const before = await rows();
  const files = ['001_users.sql', '002_by_name.sql'].map((name) => [
    name,
    readFileSync(join(frozen, 'migrations', name)),
  ]);
  const dir = folder({ ...Object.fromEntries(files), 'R__v.sql': 'CREATE OR REPLACE VIEW v AS TABLE users' });
  const options = { dir, table: 'old_history', namespace: 'app' };
  expect(actions(await migrate(pool, options))).toEqual(['up R__v']);
  expect(await migrationStatus(pool, options)).toMatchObject([{ state: 'equal', changed: [] }]);
  expect(await rows()).toEqual(before);
  expect(await column("SELECT DISTINCT pgstruct_format = 1 AND version ~ '^\\d+$' FROM old_history")).toEqual([true]);
});

test('they count in the fingerprint', async () => {
  const of = (sql: string) => fingerprintMigrations({ dir: folder({ 'R__v.sql': sql }) });
  expect(await of(view(1))).not.toBe(await of(view(2)));
});

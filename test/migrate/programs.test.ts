import { join } from 'node:path';
import { baseline, migrate, migrationStatus, resolveMigration } from 'pgstruct/migrate';
import { beforeEach, expect, test } from 'vitest';
import { pgstructHere } from '../cli/run.js';
import { catchWarnings, failure } from './helpers.js';
import { actions, folder, table, useEmptyDatabase, writeFiles } from './setup.js';

const { pool, url, tables } = useEmptyDatabase();
const goose = (name: string) => `-- +goose Up\nCREATE TABLE ${name} ();`;
const AROUND = { '1_a.sql': goose('a'), '3_c.sql': goose('c') };
const run = (dir: string, ...args: string[]) => pgstructHere(['migrate', ...args, '--dir', dir, '--url', url]);

beforeEach(() => void catchWarnings());

test.for(['2_fill.js', '2_fill.go', 'V2__fill.java', '2_fill/migration.ts'])(
  'a run does not go past %s until it is recorded',
  async (name) => {
    const dir = folder({ ...AROUND, [name]: '' });
    const advice = /is a program.*up --to 1 .*resolve 2 --applied/s;
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_INVALID', advice));
    expect(await tables()).toEqual([]);
    await migrate(pool, { dir, to: 1 });
    await resolveMigration(pool, { dir, version: 2, as: 'applied' });
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 3']);
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'equal', missing: [] }]);
  },
);

test.for([
  { 'V1__a.sql': 'SELECT 1', 'V2__fill.java': '' },
  { '1_a.sql': '-- Up Migration\nSELECT 1', '2_fill.js': '' },
  { '001.do.a.sql': 'SELECT 1', '002.do.fill.js': '' },
])('the command stops in %j, whose tool runs programs', async (files) => {
  expect(await run(folder(files), 'up')).toMatchObject({ code: 1, stderr: expect.stringContaining('is a program') });
});

test.for([table('a'), 'CREATE TABLE a ()', '-- migrate:up\nCREATE TABLE a ();\n-- migrate:down\n'])(
  'scripts beside %j only get a warning, and status lists them',
  async (sql) => {
    const dir = folder({ '1_a.sql': sql, '2_fill.js': '', '3_c.sql': table('c'), '99_seed.sh': '' });
    expect(await run(dir, 'up')).toMatchObject({ code: 0, stderr: expect.stringContaining('2_fill.js') });
    expect(await tables()).toEqual(['a', 'c']);
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ pending: [{ version: '2' }, { version: '99' }] }]);
  },
);

test('status lists one that the database has gone past, and later runs go on', async () => {
  const dir = folder(AROUND);
  await migrate(pool, { dir });
  writeFiles(dir, { '2_fill.js': '' });
  const { code, stdout } = await run(dir, 'status', '--json');
  expect([code, JSON.parse(stdout)]).toMatchObject([
    3,
    [{ state: 'behind', pending: [{ version: '2', name: join(dir, '2_fill.js') }] }],
  ]);
  expect(actions(await migrate(pool, { dir: writeFiles(dir, { '4_d.sql': table('d') }) }))).toEqual(['up 4']);
});

test('one whose down file is SQL gets the same error', async () => {
  const dir = folder({ ...AROUND, '2_fill.up.go': '', '2_fill.down.sql': 'SELECT 1' });
  await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_INVALID', 'fill.up.go is a program'));
});

test('the command refuses a folder of programs alone', async () => {
  const outcome = await run(folder({ '20240101000000_users.js': '' }), 'up');
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining('users.js is a program') });
});

test('a baseline or a snapshot stands for one below it', async () => {
  const dir = folder({ ...AROUND, '2_fill.go': '' });
  await pool.query(
    `CREATE TABLE goose_db_version AS SELECT n AS id, n AS version_id, true AS is_applied FROM generate_series(0, 3) n`,
  );
  await baseline(pool, { dir });
  expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'equal' }]);
  const options = { dir: writeFiles(dir, { '3.snapshot.sql': 'SELECT 1' }), table: 'second', ignoreOtherHistory: true };
  expect(actions(await migrate(pool, options))).toEqual(['snapshot 3']);
  expect(await migrationStatus(pool, options)).toMatchObject([{ state: 'equal' }]);
});

test("a takeover goes by the tool's table when its last migration is a program", async () => {
  const dir = folder({ ...AROUND, '2_fill.go': '' });
  await pool.query(
    `CREATE TABLE goose_db_version AS SELECT n AS id, n AS version_id, true AS is_applied FROM generate_series(0, 2) n`,
  );
  expect(actions(await baseline(pool, { dir }))).toEqual(['mark 1', 'mark 2']);
  expect(actions(await migrate(pool, { dir }))).toEqual(['up 3']);
});

test.for(['1_a.js', 'scripts/2_report.py', '2_notes.txt', '2_fill.d.ts'])(
  '%s is no migration of its own',
  async (name) => {
    expect(await run(folder({ ...AROUND, [name]: '' }), 'up')).toMatchObject({ code: 0 });
    expect(await tables()).toEqual(['a', 'c']);
  },
);

test("create does not take a program's number", async () => {
  const dir = folder({ '1_a.sql': table('a'), '2_fill.js': '' });
  expect((await pgstructHere(['migrate', 'create', 'c', '--dir', dir])).stdout).toBe(`${join(dir, '3_c.sql')}\n`);
});

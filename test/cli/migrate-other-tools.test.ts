import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { actions, type Files, folder, table, useEmptyDatabase, writeFiles } from '../migrate/setup.js';
import { pgstructHere } from './run.js';

const { pool, url, tables } = useEmptyDatabase();

function project(files: Files) {
  const cwd = folder(files);
  const cli = (...args: string[]) => pgstructHere(['migrate', ...args], { cwd, env: { DATABASE_URL: url } });
  return { cwd, cli, steps: async (...args: string[]) => actions(JSON.parse((await cli(...args, '--json')).stdout)) };
}

test('the command that the error prints takes the database over, through a shell and whatever the names', async () => {
  await pool.query("CREATE TABLE schema_migrations AS SELECT unnest('{1,2}'::text[]) AS version");
  const dir = "-it's $HOME; *";
  const { cli } = project({ [`${dir}/1_a.sql`]: table('a'), [`${dir}/2_b.sql`]: table('b') });
  const flags = [`--dir=${dir}`, '--table', 'my history', '--namespace', '`a` b'];
  const { code, stderr } = await cli('up', ...flags);
  expect(code).not.toBe(0);
  const printed = /"pgstruct migrate (baseline .*)"/.exec(stderr)?.[1];
  const words = execFileSync('sh', ['-c', `printf '%s\\n' ${printed}`], { encoding: 'utf8' });
  expect((await cli(...words.trimEnd().split('\n'))).code).toBe(0);
  expect([(await cli('status', ...flags)).code, await tables()]).toEqual([0, ['my history', 'schema_migrations']]);
});

test('the commands that other errors print are for the same folder and history', async () => {
  const { cwd, cli } = project({ 'db/1_a.sql': 'VACUUM nothing', 'migrations/1_other.sql': table('other') });
  const flags = ['--dir', 'db', '--table', 'history'];
  const printed = async () => /"pgstruct migrate ([^"]*)"/.exec((await cli('up', ...flags)).stderr)?.[1] ?? '';
  const obey = async (command: string) => {
    expect((await cli(...command.split(' '))).code).toBe(0);
    expect((await cli('status', ...flags)).code).toBe(0);
  };
  const failed = await printed();
  expect(await printed()).toBe(failed);
  await obey(failed);
  writeFiles(cwd, { 'db/1_a.sql': 'SELECT 1' });
  await obey(await printed());
  writeFiles(cwd, { 'db/2_b.sql': table('b') });
  await cli('up', ...flags);
  rmSync(join(cwd, 'db/2_b.sql'));
  await obey(await printed());
  expect(await tables()).toEqual(['history']);
});

test('baseline reads the version, and up can be told to go past the table', async () => {
  const { cli, steps } = project({ 'migrations/1_a.sql': table('a'), 'migrations/2_b.sql': table('b') });
  expect(await cli('baseline')).toMatchObject({ code: 2, stderr: expect.stringContaining('Pass --to') });
  await pool.query('CREATE TABLE schema_version AS SELECT 1 AS version');
  expect(await steps('baseline', '--dry-run')).toEqual(['mark 1']);
  expect(await steps('up', '--ignore-other-history')).toEqual(['up 1', 'up 2']);
});

test.each(['up', 'status'])('%s names what a folder one level too high passes over', async (command) => {
  const { stderr } = await project({ 'db/migrations/1_a.sql': table('a') }).cli(command, '--dir', 'db');
  expect(stderr).toMatch(/^Warning: There are no migrations in db .*\n- db.migrations.1_a\.sql\n/);
});

test('--to takes the version of a first file that is numbered 0000', async () => {
  const { steps } = project({ 'migrations/0000_a.sql': table('a'), 'migrations/0001_b.sql': table('b') });
  expect(await steps('up', '--to', '0', '--dry-run')).toEqual(['up 0']);
  expect(await steps('up', '--to', '0000')).toEqual(['up 0']);
  expect(await steps('up')).toEqual(['up 1']);
  expect(await steps('down', '--to', '0000')).toEqual(['down 1']);
  expect(await steps('down', '--to', '0')).toEqual(['down 0']);
});

test('repeatable migrations show in status, count as steps, and follow a redo', async () => {
  const { cli, steps } = project({ 'migrations/V1__a.sql': table('a'), 'migrations/R__v.sql': 'TABLE a' });
  expect(await steps('up', '--steps', '1')).toEqual(['up 1']);
  expect(await cli('status')).toMatchObject({ code: 3, stdout: expect.stringMatching(/R__v +v +pending/) });
  expect(await steps('resolve', 'R__v', '--applied')).toEqual(['mark R__v']);
  expect(await steps('redo')).toEqual(['down 1', 'up 1', 'up R__v']);
  expect(await cli('status')).toMatchObject({ code: 0, stdout: expect.stringMatching(/R__v +v +applied/) });
});

test.each([
  ['29990101000000_a/migration.sql', ['29990101000001_x/migration.sql', '29990101000001_x/down.sql']],
  ['2099-01-01-000000_a/up.sql', ['2099-01-01-000001_x/up.sql', '2099-01-01-000001_x/down.sql']],
  ['01_a.up.sql', ['02_x.up.sql', '02_x.down.sql']],
  ['V1__a.sql', ['V2__x.sql']],
])('after %s, create writes %j, which is not applied while it is empty', async (existing, expected) => {
  const { cli } = project({ [`migrations/${existing}`]: 'SELECT 1', 'migrations/R__v.sql': 'SELECT 1' });
  const paths = (await cli('create', 'x')).stdout.trimEnd().split('\n');
  expect(paths.map((path) => relative('migrations', path))).toEqual(expected);
  expect(await cli('up')).toMatchObject({ code: 1, stderr: expect.stringContaining('has nothing to apply') });
});

test('create does not write a folder that would run too early', async () => {
  const outcome = await project({ 'migrations/9_a/migration.sql': '' }).cli('create', 'x');
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('10_x would run before 9_a') });
});

test.each(['"1"', 'null', '[1]'])('a config whose format is %s is told that it must be a number', async (format) => {
  const outcome = await project({ 'pgstruct.json': `{ "format": ${format} }` }).cli('up');
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('"format" must be a number') });
});

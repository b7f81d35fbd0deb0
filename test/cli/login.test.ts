import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newFolder } from '../export/setup.js';
import { useDatabase } from '../support/database.js';
import { pgstructHere } from './run.js';

const { pool, url } = useDatabase();

test.for([
  'export out.csv --table t',
  'load 1_in.csv --table t',
  'migrate up --dir .',
  'migrate status --dir .',
  'generate',
])('a wrong password ends "%s" with 5', async (command) => {
  const cwd = newFolder();
  writeFileSync(join(cwd, '1_a.sql'), 'SELECT 1');
  if (command.startsWith('load')) writeFileSync(join(cwd, '1_in.csv'), 'a\n1\n');
  const wrong = Object.assign(new URL(url), { password: 'not-the-password' }).href;
  expect(await pgstructHere([...command.split(' '), '--url', wrong], { cwd })).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('password authentication failed'),
  });
});

test('a function that raises the same state is an ordinary failure', async () => {
  await pool.query('CREATE FUNCTION deny() RETURNS int LANGUAGE plpgsql AS $$ BEGIN RAISE invalid_password; END $$');
  const args = ['export', 'out.csv', '--query', 'SELECT deny()', '--url', url];
  expect(await pgstructHere(args, { cwd: newFolder() })).toMatchObject({ code: 1 });
});

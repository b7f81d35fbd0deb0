import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { COMMANDS } from '../../src/cli/commands.js';
import { folder } from '../migrate/setup.js';
import { useDatabase } from '../support/database.js';
import { pgstruct, pgstructHere } from './run.js';

const { url } = useDatabase();

test('the program prints its version', async () => {
  expect(await pgstruct(['--version'])).toEqual({ code: 0, stdout: `${manifest.version}\n`, stderr: '' });
});

test('help lists every command, and each command every option', async () => {
  const { stdout: overview } = await pgstructHere(['--help']);
  for (const { name, options } of COMMANDS) {
    expect(overview).toContain(name);
    const { code, stdout } = await pgstructHere([...name.split(' '), '-h']);
    expect(code).toBe(0);
    for (const option of Object.keys(options)) expect(stdout).toContain(`--${option}`);
  }
  expect((await pgstructHere(['help', 'migrate'])).stdout).toMatch(/^Usage: pgstruct migrate <command>/);
});

test.each([
  ['migrate', 'Name a command'],
  ['migrat up', 'Did you mean "migrate"?'],
  ['migrate stauts', 'Did you mean "status"?'],
  ['up', 'Did you mean "migrate up"?'],
  ['migrate up --dryrun', 'Did you mean --dry-run?'],
  ['migrate up --dry-run=false', 'takes no value'],
  ['migrate up --dir --json', '--dir needs a value'],
  ['migrate up --url=', '--url needs a value'],
  ['migrate up', 'No database is named'],
  ['migrate down 3', 'takes only options'],
  ['migrate down --to 1 --to 2', 'given twice'],
  ['migrate down --to 1 --steps 2', 'not both'],
  ['migrate down --steps -1', 'whole number'],
  ['migrate down --to latest', 'must be a version'],
  ['migrate baseline', 'Pass --to'],
  ['migrate resolve 1', 'either --applied or --pending'],
  ['migrate create', 'Name the migration'],
  ['migrate up --config none.json', 'no such file'],
])('"%s" exits with 2', async (line, message) => {
  const { code, stderr } = await pgstructHere(line.split(' '), { cwd: folder() });
  expect(stderr).toContain(message);
  expect(code).toBe(2);
});

test('a server that hangs up exits with 5', async () => {
  const server = createServer((socket) => socket.destroy());
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const { port } = server.address() as { port: number };
  expect((await pgstructHere(['migrate', 'status', '--url', `postgres://u@127.0.0.1:${port}/d`])).code).toBe(5);
});

const { host, pathname } = new URL(url);
const withPassword = (password: string) => `postgres://nobody:${password}@${host}${pathname}`;

test.each([
  ['a wrong password', ['migrate', 'status', '--json', '--url', withPassword('hunter2')]],
  ['a URL with no option', ['migrate', 'status', '--json', withPassword('hunter2')]],
  ['a URL for a command', ['migrate', withPassword('hunter2')]],
  ['a URL for the folder', ['migrate', 'up', '--json', '--url', url, '--dir', withPassword('hunter2')]],
  ['a misspelt option', ['migrate', 'up', `--uri=${withPassword('hunter2')}`]],
  ['a slash in the password', ['migrate', 'status', '--url', withPassword('12/hunter2')]],
  ['a hash in the password', ['migrate', 'status', '--url', withPassword('hunter2#x')]],
  ['keywords for a URL', ['migrate', 'status', '--url', 'dbname=x password=hunter2']],
  ['keywords with no quotes', ['migrate', 'status', '--url', 'dbname=x', 'password=hunter2']],
])('%s prints no password', async (_, args) => {
  const { code, stdout, stderr } = await pgstructHere(args, { cwd: folder() });
  expect(code).not.toBe(0);
  expect(stderr).toMatch(/^pgstruct: /);
  expect(stdout + stderr).not.toContain('hunter2');
});

test('a password that the server repeats is masked', async () => {
  const cwd = folder({ 'migrations/1.sql': "SELECT 'correct horse'::int" });
  const env = { DATABASE_URL: url, PGPASSWORD: 'correct horse' };
  expect((await pgstructHere(['migrate', 'up'], { cwd, env })).stderr).toContain('for type integer: "***"');
});

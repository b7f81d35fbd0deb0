import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { useUserProject } from '../support/user-project.js';
import { pgstructHere } from './run.js';

const db = useDatabase();
const project = useUserProject();

const check = (...args: string[]) => project.pgstruct(['check', ...args], { DATABASE_URL: db.url });

const MODELS = `
  import { Column, Embedded, Table } from 'pgstruct';
  @Table({ naming: 'snake_case' }) export abstract class Entity { @Column() id!: number; }
  @Table({ decoratedOnly: true }) export class Address { @Column() city!: string; }
  @Table('users') export class User extends Entity {
    @Column() balance!: number;
    @Embedded(() => Address) address!: Address;
  }
  export class NoTable { x = 1; }
  export const limit = 10;`;

beforeAll(async () => {
  await db.pool.query('CREATE TABLE users (id int, balance numeric, address_city text)');
  await project.write({
    'models.ts': MODELS,
    'commonjs/package.json': '{ "type": "commonjs" }',
    'commonjs/models.ts': MODELS,
    'drifted.cjs': `
      const { mapClass } = require('pgstruct');
      module.exports = [mapClass(class User { balanse; }, { table: 'users' }), mapClass(class Post { id; }, { table: 'posts' })];`,
    'lingering.js': `
      import { mapClass } from 'pgstruct';
      export default mapClass(class User { id; }, { table: 'users' });
      setInterval(() => {}, 1000);`,
    'empty.js': 'export class Plain { id; }',
    'broken.js': `throw new Error('the module failed');`,
  });
});

test.each(['models.ts', 'commonjs/models.ts'])('passes %s, loaded through tsx', async (file) => {
  expect(await check(file)).toMatchObject({ code: 0, stdout: 'Checked 1 class: no problems.\n' });
});

test('lists the problems of several modules and fails', async () => {
  const { code, stdout } = await check('drifted.cjs', 'models.ts');
  expect(stdout.split('\n')).toEqual([
    'User.balanse maps to "balanse", which the table "users" does not have. Did you mean "balance"?',
    'Post: The table "posts" does not exist.',
    'Checked 3 classes: 2 problems.',
    '',
  ]);
  expect(code).toBe(1);
});

test('checks declared types where the compiler emitted them', async () => {
  await project.tsc(['models.ts'], 'built', { experimentalDecorators: true, emitDecoratorMetadata: true });
  expect(await check('built/models.js')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('User.balance is declared as number, but "balance" (numeric)'),
  });
});

test('ends although the module keeps a timer', async () => {
  expect(await check('lingering.js')).toMatchObject({ code: 0 });
});

test('says what to do about TypeScript in a project without a loader', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'pgstruct-no-loader-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  await writeFile(join(folder, 'models.ts'), MODELS);
  const outcome = await project.pgstruct(['check', join(folder, 'models.ts')], { NODE_PATH: '' });
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('Install tsx in the project') });
});

test.each([
  [[], 2, 'Name the module'],
  [['missing.js'], 2, 'There is no file missing.js.'],
  [['empty.js'], 2, 'empty.js exports no class with @Table'],
  [['broken.js'], 1, 'the module failed'],
])('never passes with nothing checked: %j', async (args, code, message) => {
  const outcome = await pgstructHere(['check', ...args], { cwd: project.path('.'), env: { DATABASE_URL: db.url } });
  expect(outcome).toEqual({ code, stdout: '', stderr: expect.stringContaining(message) });
});

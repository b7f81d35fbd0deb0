import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { useProjects } from '../check/project.js';
import { useDatabase } from '../support/database.js';
import { pgstruct } from './run.js';

const db = useDatabase();
const { create } = useProjects(db);

const SOURCE = `import { exec, select, Table } from 'pgstruct';
@Table('users') class User { id!: number; email!: string; }
select(User, null!, 'SELECT id, email FROM users');
exec(null!, \`
  DELETE FROM users WHERE emial = ''\`);
exec(null!, process.argv[2]);
throw new Error('The program was run.');`;

const query = (sql: string) => ({ 'a.ts': `import { exec } from 'pgstruct';\nexec(null!, ${JSON.stringify(sql)});` });

beforeAll(() => db.pool.query('CREATE TABLE users (id int NOT NULL, email text); CREATE SEQUENCE counter'));

test('prints a line for each problem, and the reasons on request', async () => {
  const project = await create({ 'src/a.ts': SOURCE });
  const problems = [
    'src/a.ts:3:1: User.email is declared as string, but "email" can be NULL: users.email is nullable. Add | null, or rule it out in the query.',
    'src/a.ts:5:27: column "emial" does not exist. Perhaps you meant to reference the column "users.email".',
  ];
  const summary = 'Checked 2 calls and 1 class: 2 problems. 1 not checked';
  expect(await project.run('--project')).toEqual({
    code: 1,
    stdout: [...problems, `${summary} (see --unchecked).\n`].join('\n'),
    stderr: '',
  });
  const reason = 'src/a.ts:6:1: Not checked. process.argv[2] is known only at run time.';
  expect((await project.run('--project', '.', '--unchecked')).stdout).toBe(
    [...problems, reason, `${summary}.\n`].join('\n'),
  );
  expect(JSON.parse((await project.run('--json', '--project=tsconfig.json')).stdout)).toEqual({
    problems: [
      { file: 'src/a.ts', line: 3, column: 1, code: 'NULL_MISMATCH', message: expect.stringContaining('User.email') },
      { file: 'src/a.ts', line: 5, column: 27, code: '42703', message: expect.stringContaining('emial') },
    ],
    checked: 2,
    unchecked: 1,
  });
});

test('passes a sound project as a process of its own, runs no statement, and says what a loose tsconfig costs', async () => {
  const { cwd } = await create(query(`SELECT nextval('counter')`), { compilerOptions: { strict: false } });
  const { code, stdout, stderr } = await pgstruct(['check', '--project', '--url', db.url], { cwd });
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'Checked 1 call and 0 classes: no problems.\n' });
  expect(stderr).toMatch(/^NULLs are not checked, because strictNullChecks is off/);
  expect((await db.pool.query('SELECT is_called FROM counter')).rows).toEqual([{ is_called: false }]);
});

test('checks the project in the working directory unless a module is named', async () => {
  const project = await create({ ...query('DELETE FROM fresh'), 'steps/1_fresh.sql': 'CREATE TABLE fresh (id int)' });
  expect(await project.run()).toMatchObject({ code: 1, stdout: expect.stringMatching(/^a.ts:2:.*"fresh"/) });
  expect(await project.run('--migrations', 'steps')).toMatchObject({ code: 0, stderr: '' });
});

test.each(['5', '7'] as const)(
  'finds the jsconfig.json of a JavaScript project, under TypeScript %s',
  async (compiler) => {
    const files = { 'a.js': `import { exec } from 'pgstruct';\nexport const run = (db) => exec(db, 'TABLE nope');` };
    const project = await create(
      { ...files, 'jsconfig.json': '{ "compilerOptions": { "module": "NodeNext" } }' },
      { compiler },
    );
    await rm(join(project.cwd, 'tsconfig.json'));
    expect(await project.run()).toMatchObject({ code: 1, stdout: expect.stringMatching(/^a.js:2:.*"nope"/) });
  },
);

test('says where to cast a parameter whose type the server cannot tell', async () => {
  const project = await create({
    'a.ts': `import { exec } from 'pgstruct';
      exec(null!, 'DELETE FROM users WHERE $1 IS NULL OR email = $1', ['a']);
      exec(null!, 'DELETE FROM users WHERE id = @id AND @email IS NULL', { id: 1, email: 'a' });`,
  });
  expect((await project.check()).problems.map(({ message }) => message)).toEqual([
    expect.stringContaining('$1. Cast $1 where it first stands, as in $1::text IS NULL.'),
    expect.stringContaining('$2. Cast @email where it first stands, as in @email::text IS NULL.'),
  ]);
});

test('prints no control character of the source', async () => {
  const project = await create(query('SELECT "\x1b[2J\x9b\u202e"'));
  expect((await project.run('--project')).stdout).toContain('"\\u001b[2J\\u009b\\u202e"');
  const { stdout } = await project.run('--project', '--json');
  expect(stdout).toMatch(/^[ -~\n]+$/);
  expect(JSON.parse(stdout).problems[0].message).toContain('\x1b[2J\x9b\u202e');
});

test('checks against a scratch database built from migrations, and drops it also when they fail', async () => {
  const project = await create({
    ...query('DELETE FROM fresh; DELETE FROM users'),
    'good/1_fresh.sql': 'CREATE TABLE fresh (id int)',
    'bad/1_fresh.sql': 'CREATE TABLE fresh (id nope)',
  });
  expect((await project.run('--project', '--migrations', 'good')).stdout).toMatch(
    /^a.ts:2:45: .*"users".*\n.*1 problem/,
  );
  expect(await project.run('--project', '--migrations', 'bad')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nope'),
  });
  expect((await project.run('--project', '--migrations', 'none')).stderr).toContain('none');
  const { rows } = await db.pool.query(
    `SELECT to_regclass('fresh') AS fresh, array(SELECT datname::text FROM pg_database WHERE datname ^@ 'pgstruct_check_') AS left`,
  );
  expect(rows).toEqual([{ fresh: null, left: [] }]);
});

test('says what is wrong with its input', async () => {
  const project = await create({
    'a.ts': 'export {}',
    'broken.json': '{ "compilerOptions": { "target": ',
    'lost.json': '{ "extends": "./x.json" }',
  });
  for (const [args, message] of [
    [['--project'], 'nothing to check'],
    [['--project', 'other.json'], 'There is no file other.json'],
    [['--project', 'broken.json'], 'broken.json: '],
    [['--project', 'lost.json'], 'x.json'],
    [['--project', 'a.ts'], 'a.ts is a module'],
    [['--project', 'tsconfig.json', 'a.ts'], 'one tsconfig'],
    [['--project='], 'needs a value'],
    [['a.ts', '--migrations', 'x'], '--migrations goes with --project'],
  ] as const) {
    expect(await project.run(...args)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  }
});

test('says what to install', async () => {
  const cwd = await mkdtemp(join(tmpdir(), 'pgstruct-bare-'));
  onTestFinished(() => rm(cwd, { recursive: true }));
  await writeFile(join(cwd, 'tsconfig.json'), '{}');
  expect(await pgstruct(['check', '--project'], { cwd, env: { NODE_PATH: '' } })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('npm install --save-dev typescript libpg-query'),
  });
});

import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { COMPILERS, readCase, useProjects } from './project.js';

const db = useDatabase();
const { create } = useProjects(db);
const files: Record<string, string> = {
  'sql/typo.sql': '-- Every user\r\nSELECT id,\r\n  «42703»emial FROM users;\r\n',
  'sql/scratch.sql': 'CREATE TEMP TABLE from_file (id int)',
  'sql/email.sql': 'SELECT email FROM users WHERE id = $1',
};

beforeAll(async () => {
  for (const name of ['schema.sql', 'more-schema.sql']) await db.pool.query(await readCase(name));
  for (const name of ['layer', 'wrappers', 'files', 'values', 'writes'])
    files[`${name}.ts`] = await readCase(`${name}.txt`);
  // The mistakes that are marked in it show only in other cases.
  files['shared.ts'] = (await readCase('shared.txt')).replace(/«\w+»/g, '');
});

const compilers = Object.keys(COMPILERS) as (keyof typeof COMPILERS)[];

test.each(compilers)('TypeScript %s: checks wrappers, files of SQL, values and writes as marked', async (compiler) => {
  const { problems } = await (await create(files, { compiler })).expectMarks();
  const messages = problems.map(({ message }) => message).join('\n');
  expect(messages).toMatch(/motto may be any string. To store it as a value, write motto: sql`\$\{motto\}`/);
  expect(messages).toMatch(/column "hello" does not exist. A string in set is run as SQL/);
  expect(messages).toContain('Pass dto.email ?? null for NULL');
  expect(messages).toContain('The table "tems" does not exist. Did you mean "teams"?');
});

test.each(['5', '7'] as const)(
  'TypeScript %s: follows a wrapper under each name that it is given',
  async (compiler) => {
    const files = {
      'a.ts': `import { exec } from 'pgstruct';
      function hidden(query: string) { return exec(null!, query); }
      export { hidden as shown };
      export default hidden;
      export const api = { hidden, other: hidden };
      export abstract class Base { abstract send(query: string): unknown; }
      export class Sender extends Base {
        send(query: string) { return this.#send(query); }
        #send(query: string) { return exec(null!, query); }
        static once(query: string) { return new Sender().send(query); }
      }
      export type Runner = { go: (query: string) => unknown };
      export const runner: Runner = { go: (query) => exec(null!, query) };`,
      'b.ts': `export { shown as passed, default as plain } from './a.js'; export * from './a.js';`,
      'c.ts': `import first from './a.js';
      import { api, type Base, passed, plain, type Runner, Sender, shown } from './b.js';
      first('TABLE «42P01»n1'); passed('TABLE «42P01»n2'); plain('TABLE «42P01»n3'); shown('TABLE «42P01»n4');
      api.hidden('TABLE «42P01»n5'); api.other('TABLE «42P01»n6'); Sender.once('TABLE «42P01»n7');
      const { other: unpacked } = api; const copy = unpacked; copy('TABLE «42P01»n8');
      export const injected = (base: Base, { go }: Runner) => [base.send('TABLE «42P01»n9'), go('TABLE «42P01»n10')];
      const { shown: late } = await import('./a.js'); late('TABLE «42P01»n11');
      «?»shown.call(null, 'TABLE users');`,
      'd.cjs': `const { exec } = require('pgstruct');
      exports.run = (db, query) => exec(db, query);`,
      'e.cjs': `const { run } = require('./d.cjs'); const all = require('./d.cjs');
      run(null, 'TABLE «42P01»n12'); all.run(null, 'TABLE «42P01»n13');`,
    };
    await (await create(files, { compiler, compilerOptions: { allowJs: true } })).expectMarks();
  },
);

test('counts each caller of a wrapper once, and not the wrapper', async () => {
  const project = await create({
    'a.ts': `import { exec, insert } from 'pgstruct';
      const twice = async (query: string) => [await exec(null!, query), await exec(null!, query)];
      twice('TABLE users'); twice('TABLE teams'); twice(process.argv[2]); twice(process.argv[3]);
      insert('teams', null!, { id: 1, name: 'a' });`,
  });
  const summary = 'Checked 3 calls and 0 classes: no problems. 2 not checked (see --unchecked).\n';
  expect(await project.run()).toEqual({ code: 0, stdout: summary, stderr: '' });
  expect(await project.run('--max-unchecked', '2')).toEqual({ code: 0, stdout: summary, stderr: '' });
  expect(await project.run('--max-unchecked', '1')).toEqual({
    code: 1,
    stdout: summary,
    stderr: '2 could not be checked, and --max-unchecked allows 1.\n',
  });
  for (const args of [
    ['--max-unchecked', 'few'],
    ['--max-unchecked=-1'],
    ['a.ts', '--strict'],
    ['--placeholder', 'a=b'],
  ]) {
    expect(await project.run(...args)).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/^pgstruct: --/),
    });
  }
});

test('with --strict, reports any unknown string in set, and a value that only another function tests', async () => {
  const project = await create({
    'a.ts': `import { exec, sql, update } from 'pgstruct';
      declare const text: string;
      update('teams', null!, { id: 1 }, { set: { motto: text } });
      update('teams', null!, { id: 1 }, { set: { motto: sql.unsafe(text) } });
      export const find = (dto: { id?: number }) => [console.log(dto), exec(null!, 'SELECT $1::int', [dto.id])];`,
  });
  expect(JSON.parse((await project.run('--strict', '--json')).stdout).problems).toMatchObject([
    { line: 3, code: 'UNSAFE_SQL' },
    { line: 5, code: 'MISSING_PARAMETER' },
  ]);
});

test("gives the values of --placeholder to Flyway's files", async () => {
  const project = await create({
    'flyway/V1__init.sql': `CREATE TABLE \${name} (id int);`,
    'a.ts': `import { exec } from 'pgstruct'; exec(null!, 'TABLE notes');`,
  });
  expect(await project.run('--migrations', 'flyway', '--placeholder', 'name=notes')).toMatchObject({
    code: 0,
    stdout: 'Checked 1 call and 0 classes: no problems.\n',
  });
});

test.each(['6', '7'] as const)(
  'TypeScript %s: follows a wrapper into a project that refers to it',
  async (compiler) => {
    const compilerOptions = { composite: true, strict: true, module: 'NodeNext', outDir: 'out', types: [] };
    const project = await create(
      {
        'tsconfig.json': JSON.stringify({ files: [], references: [{ path: 'db' }, { path: 'app' }] }),
        'db/tsconfig.json': JSON.stringify({ compilerOptions }),
        'db/run.ts': `import { exec } from 'pgstruct';
        export const run = (query: string) => exec(null!, query);
        run('TABLE users');`,
        'app/tsconfig.json': JSON.stringify({ compilerOptions, references: [{ path: '../db' }] }),
        'app/a.ts': `import { run } from '../db/run.js'; run('TABLE «42P01»nope');`,
      },
      { compiler },
    );
    expect((await project.expectMarks()).checked).toBe(2);
  },
);

import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { COMPILERS, readCase, useProjects } from './project.js';

const db = useDatabase();
const { create } = useProjects(db);
const files: Record<string, string> = {};

beforeAll(async () => {
  await db.pool.query(await readCase('schema.sql'));
  for (const name of ['shared', 'finding', 'fragments', 'parameters', 'types']) {
    files[`${name}.ts`] = await readCase(`${name}.txt`);
  }
});

const compilers = Object.keys(COMPILERS) as (keyof typeof COMPILERS)[];

test.each(compilers)('TypeScript %s: reports what is marked in the cases, and nothing else', async (compiler) => {
  // Half the files as Windows saves them.
  const saved = Object.entries(files).map(([name, text], at) => [
    name,
    at % 2 === 1 ? `\ufeff${text.replaceAll('\n', '\r\n')}` : text,
  ]);
  const project = await create(Object.fromEntries(saved), { compiler });
  expect((await project.expectMarks()).checked).toBeGreaterThan(100);
  // One of the cases drops it.
  await db.pool.query('TABLE users');
});

const HIDDEN = `
  import { Column, exec, Json, Table } from 'pgstruct';
  class Theme { color!: string; }
  @Table('users') export class User { fullName = ''; @Json(() => Theme) theme = new Theme(); }
  @Table('teams') export class «INVALID_MAPPING»Team { @Column() id = 0; name!: string; }
  @Table('teams') export class Started { id = 0; name = ''; }
  @Table('teams', { decoratedOnly: true }) export class Decorated { @Column() id!: number; @Column() name!: string; x!: 1; }
  class Search { limit = 20; name?: string; }
  export const search = (params: Search) => exec(null!, 'SELECT FROM teams WHERE name = @name LIMIT @limit', params);
  class «INVALID_MAPPING»Key { id!: number; }
  export const remove = (key: Key) => exec(null!, 'DELETE FROM teams WHERE id = @id', key);`;

test.each(['5', '7'] as const)('TypeScript %s: finds the fields that an old target hides', async (compiler) => {
  const compilerOptions = { target: 'ES2020', experimentalDecorators: true };
  const { problems } = await (await create({ 'a.ts': HIDDEN }, { compiler, compilerOptions })).expectMarks();
  expect(problems[0]?.message).toMatch(/^new Team\(\) will not have name, .*useDefineForClassFields/);
});

test.each(['6', '7'] as const)('TypeScript %s: follows references, to the source of a class', async (compiler) => {
  const compilerOptions = { composite: true, strict: true, module: 'NodeNext', outDir: 'out', types: [] };
  const project = await create(
    {
      'tsconfig.json': '\ufeff// All of it\r\n{ "files": [], "references": [{ "path": "app" }], }',
      'app/tsconfig.json': JSON.stringify({ compilerOptions, references: [{ path: '../models' }] }),
      'app/a.ts': `import { select } from 'pgstruct'; import { Team } from '../models/team.js';
        «TYPE_MISMATCH»select(Team, null!, 'SELECT id FROM teams');`,
      'models/tsconfig.json': JSON.stringify({ compilerOptions }),
      'models/team.ts': `import { Column, exec } from 'pgstruct'; export class Team { @Column('id') key!: string; }
        exec(null!, 'TABLE «42P01»nope');`,
    },
    { compiler },
  );
  expect((await project.expectMarks()).checked).toBe(2);
});

test('checks JavaScript that requires the package', async () => {
  const source = `const { select, sql, mapClass, Column } = require('pgstruct');
    class Team { constructor() { this.key = 0; this.name = ''; } }
    mapClass(Team, { table: 'teams', fields: { key: Column('id') } });
    exports.a = (db) => select(Team, db, sql\`SELECT \${sql.wildcard(Team)} FROM teams\`);
    exports.b = (db) => «UNKNOWN_COLUMN»select(Team, db, 'SELECT * FROM teams');
    class Reset { constructor() { this.reset(); } reset() { this.id = 0; } }
    exports.c = (db) => «?»select(Reset, db, 'SELECT id FROM teams');`;
  await (await create({ 'a.cjs': source }, { compilerOptions: { allowJs: true } })).expectMarks();
});

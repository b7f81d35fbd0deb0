import { cp, readFile } from 'node:fs/promises';
import { transform } from '@swc/core';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { useUserProject } from '../support/user-project.js';

const db = useDatabase();
const project = useUserProject();

beforeAll(async () => {
  await cp(new URL('fixtures', import.meta.url), project.path('.'), { recursive: true });
  await db.pool.query(`
    CREATE TYPE note AS (written_at timestamptz);
    CREATE TABLE people (
      id int8, joined_at timestamptz, full_name text, email text, balance numeric, theme jsonb,
      address_city text, address_zip text, notes note[]
    )`);
});

/** A compiler takes a fixture's name, and gives Node's options and the module to load. */
type Compiler = (fixture: string) => Promise<{ flags?: string[]; module: string; env?: object }>;

let builds = 0;

function tsc(options: object): Compiler {
  return async (fixture) => {
    const outDir = `out${builds++}`;
    await project.tsc([`${fixture}.ts`], outDir, options);
    return { module: `${outDir}/${fixture}.js` };
  };
}

function tsx(options: object): Compiler {
  return async (fixture) => {
    const config = `tsconfig.tsx${builds++}.json`;
    await project.write({ [config]: JSON.stringify({ compilerOptions: { target: 'ES2022', ...options } }) });
    return { flags: ['--import', 'tsx'], module: `${fixture}.ts`, env: { TSX_TSCONFIG_PATH: config } };
  };
}

function swc(options: object): Compiler {
  return async (fixture) => {
    const module = `out${builds++}/${fixture}.js`;
    const { code } = await transform(await readFile(project.path(`${fixture}.ts`), 'utf8'), {
      jsc: { target: 'es2022', parser: { syntax: 'typescript', decorators: true }, transform: options },
    });
    await project.write({ [module]: code });
    return { module };
  };
}

async function run(compiler: Compiler, fixture: string, ...script: string[]) {
  const { flags = [], module, env } = await compiler(fixture);
  const { code, stdout, stderr } = await project.node([...flags, ...script, module], { ...env, DATABASE_URL: db.url });
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

const STANDARD = {
  'tsc, standard decorators': tsc({}),
  'tsx, standard decorators': tsx({}),
  'SWC, standard decorators': swc({ decoratorVersion: '2022-03' }),
};

const COMPILERS = {
  ...STANDARD,
  'tsc, experimentalDecorators': tsc({ experimentalDecorators: true }),
  'tsc, emitDecoratorMetadata': tsc({ experimentalDecorators: true, emitDecoratorMetadata: true }),
  'tsx, experimentalDecorators': tsx({ experimentalDecorators: true }),
  'SWC, legacy decorators with metadata': swc({ legacyDecorator: true, decoratorMetadata: true }),
  'plain JavaScript': async () => ({ module: 'plain-classes.js' }),
  'Node without code generation': async () => ({
    flags: ['--disallow-code-generation-from-strings'],
    module: 'plain-classes.js',
  }),
};

const stored = {
  class: 'Person',
  createdAt: 'Date 2024-03-10T02:30:00.000Z',
  fullName: 'A B',
  balance: '1.50',
  theme: { class: 'Theme', color: 'red', font: { class: 'Font', size: 9 }, unique: [{ class: 'Font', size: 12 }] },
  address: { class: 'Address', city: 'Oslo', postalCode: '0150' },
  notes: [{ class: 'Note', writtenAt: 'Date 1970-01-01T00:00:01.000Z' }],
  cache: 'initial',
};

describe.concurrent('every compiler', () => {
  test.for(Object.entries(COMPILERS))('%s maps, writes and reads alike', async ([, compiler], { expect }) => {
    expect(await run(compiler, 'classes', 'exercise.js')).toEqual({
      fields: [
        ['id', 'joined_at', 'full_name', 'balance', 'theme', 'address_city', 'address_zip', 'notes', 'email'],
        ['id', 'created', 'full_name'],
        ['id', 'created'],
        ['id', 'full_name'],
      ],
      read: { ...stored, id: '2n', rank: 7, manager: { ...stored, id: '1n' } },
      email: 'a@example.com',
      brief: { class: 'Brief', id: 1, hidden: true, fullName: 'A B' },
    });
  });

  test.for(Object.entries(STANDARD))('%s maps accessors only when public', async ([, compiler], { expect }) => {
    expect(await run(compiler, 'standard-members')).toEqual({
      accessor: ['id', 'label'],
      isPrivate: '@Column is for public instance fields, and #secret is private.',
      isStatic: '@Column is for public instance fields, and total is static.',
    });
  });
});

test('without useDefineForClassFields, plain fields are diagnosed and decoratedOnly works', async () => {
  await project.write({
    'fields.js': `
      import { Fields } from 'pgstruct';
      const { Brief, Person } = await import('./' + process.argv[2]);
      try { Fields(Person); } catch (error) { console.log(JSON.stringify([Fields(Brief), error.message])); }`,
  });
  const compiler = tsc({ experimentalDecorators: true, useDefineForClassFields: false });
  expect(await run(compiler, 'classes', 'fields.js')).toEqual([
    ['id', 'full_name'],
    expect.stringMatching(/useDefineForClassFields.*decoratedOnly/),
  ]);
});

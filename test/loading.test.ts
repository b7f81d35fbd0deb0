// What the built package loads, and when.
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { useUserProject } from './support/user-project.js';

const project = useUserProject();

async function run(file: string, source?: string) {
  if (source) await project.write({ [file]: source });
  const { code, stdout, stderr } = await project.node([file]);
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

test('the write calls and class-transformer are loaded by their first use, and reflect-metadata at once', async () => {
  const source = `
    const { buildInsert, Json, mapClass } = require('pgstruct');
    const parts = ['reflect-metadata', 'deferred', 'class-transformer', 'pg-copy-streams'];
    const loaded = () => parts.filter((part) => Object.keys(require.cache).some((file) => file.includes(part)));
    const steps = [loaded()];
    buildInsert(mapClass(class Note { body }, { table: 'notes', fields: { body: Json() } }), [{ body: {} }]);
    steps.push(loaded());
    mapClass(class User { theme }, { fields: { theme: Json(() => class Theme {}) } });
    console.log(JSON.stringify([...steps, loaded()]));`;
  expect(await run('steps.cjs', source)).toEqual([
    ['reflect-metadata'],
    ['reflect-metadata', 'deferred'],
    ['reflect-metadata', 'deferred', 'class-transformer'],
  ]);
});

test('all that is deferred is a plain function, which import finds by name', async () => {
  const source = `
    import * as entry from 'pgstruct';
    import deferred from './node_modules/pgstruct/dist/chunks/deferred.js';
    const isPlain = (value) => /^(async )?function /.test(value);
    const checked = Object.entries(deferred).map(([name, value]) => [name, isPlain(value) && entry[name].name === name]);
    console.log(JSON.stringify(Object.fromEntries(checked)));`;
  const checked = await run('deferred.js', source);
  expect(checked).toMatchObject({ insert: true, copyUpsert: true, checkSchema: true });
  expect(Object.values(checked)).not.toContain(false);
});

test.each(['main', 'module'])("class-transformer's decorators hold in a bundle of its %s build", async (field) => {
  await project.write({
    'app.js': `
      import { Exclude } from 'class-transformer';
      import { buildInsert, Json, mapClass } from 'pgstruct';
      const Login = mapClass(class { name; password }, { fields: { password: Exclude() } });
      const User = mapClass(class { login }, { table: 'users', fields: { login: Json(() => Login) } });
      const [statement] = buildInsert(User, [{ login: { name: 'a', password: 'b' } }]);
      console.log(statement.values[0]);`,
  });
  buildSync({
    entryPoints: [project.path('app.js')],
    outfile: project.path(`${field}.cjs`),
    bundle: true,
    platform: 'node',
    external: ['pg'],
    mainFields: [field, 'main'],
  });
  expect(await run(`${field}.cjs`)).toEqual({ name: 'a' });
});

import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { queryOnce } from '../../test/support/scratch.js';
import { root } from '../checkout.js';
import type { Project, Site } from './project.js';

/** Migrates and loads a file with `program`, which is the `pgstruct` command, and empties the database again. */
export async function checkCommand(site: Site, project: Project, program: string, ...args: string[]): Promise<void> {
  project.run(program, ...args, 'migrate', 'up');
  assert.deepEqual(await queryOnce(site.url, 'TABLE migrated'), [{ answer: 42 }]);
  project.run(program, ...args, 'load', 'answers.csv', '--table', 'migrated');
  assert.deepEqual(await queryOnce(site.url, 'TABLE migrated'), [{ answer: 42 }, { answer: 7 }]);
  await queryOnce(site.url, 'DROP SCHEMA public CASCADE; CREATE SCHEMA public');
}

/** `check --project` says what to install, and works once that is there. */
export function checkProjectCheck(project: Project): void {
  mkdirSync(project.path('checked'));
  writeFileSync(project.path('checked/tsconfig.json'), '{ "compilerOptions": { "module": "NodeNext" } }');
  writeFileSync(
    project.path('checked/a.ts'),
    `import { selectValue } from 'pgstruct';\nselectValue<number>(null!, 'SELECT answer FROM migrated');\n`,
  );
  const command = project.path('node_modules/.bin/pgstruct');
  const run = () => project.run(command, 'check', '--project', 'checked', '--migrations', 'migrations');
  assert.throws(run, /Run: npm install --save-dev typescript libpg-query/);
  const { devDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  project.install('--save-dev', ...['typescript', 'libpg-query'].map((name) => `${name}@${devDependencies[name]}`));
  assert.throws(run, /checked\/a\.ts:2:1: .*"answer" can be NULL.*\nChecked 1 call and 0 classes: 1 problem/);
}

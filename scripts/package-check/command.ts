import assert from 'node:assert/strict';
import { queryOnce } from '../../test/support/scratch.js';
import type { Project, Site } from './project.js';

/** Migrates and loads a file with `program`, which is the `pgstruct` command, and empties the database again. */
export async function checkCommand(site: Site, project: Project, program: string, ...args: string[]): Promise<void> {
  project.run(program, ...args, 'migrate', 'up');
  assert.deepEqual(await queryOnce(site.url, 'TABLE migrated'), [{ answer: 42 }]);
  project.run(program, ...args, 'load', 'answers.csv', '--table', 'migrated');
  assert.deepEqual(await queryOnce(site.url, 'TABLE migrated'), [{ answer: 42 }, { answer: 7 }]);
  await queryOnce(site.url, 'DROP SCHEMA public CASCADE; CREATE SCHEMA public');
}

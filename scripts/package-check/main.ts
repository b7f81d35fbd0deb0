// Installs the package as users will, from a tarball and from a git URL, into projects outside the checkout, and uses
// it there against a real server.
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { startServer } from '../../test/support/server.js';
import { entries, root, run, tool } from '../checkout.js';
import { checkCommand, checkProjectCheck } from './command.js';
import { checkCompilers } from './compilers.js';
import { checkLinks } from './links.js';
import { checkNestJs } from './nestjs.js';
import { check, Project, type Site } from './project.js';
import { checkRuntimes, installRuntimes } from './runtimes.js';
import { checkVitest } from './vitest.js';

const folder = mkdtempSync(join(tmpdir(), 'pgstruct-package-'));
const server = await startServer();

try {
  const repository = commitWorkingTree();
  await check('pack', () => pack(repository));
  const tarball = join(folder, readdirSync(folder).find((name) => name.endsWith('.tgz')) as string);
  const site = { folder, tarball, url: server.url };
  await check('publint', () => run(tool('publint'), ['run', tarball, '--strict']));
  await check('Are The Types Wrong', () => run(tool('attw'), [tarball]));

  const project = await checkInstall(site, 'tarball', tarball);
  await check("the manual's links", () => checkLinks(project.path('node_modules/pgstruct')));
  await check('the main entry loads only itself', () => checkLoadedFiles(project));
  await checkCompilers(site, project);
  await check('install the other runtimes', installRuntimes);
  await checkRuntimes(site, project);
  await check('check --project, without and with its packages', () => checkProjectCheck(project));
  await check('pg 8.11: the errors name the version needed', () => {
    project.install('--legacy-peer-deps', 'pg@8.11.5');
    project.run('node', 'old-pg.mjs');
  });

  await checkVitest(site);
  await checkInstall(site, 'git', `git+${pathToFileURL(repository)}`);
  await checkNestJs(site);
} finally {
  await server.stop();
  rmSync(folder, { recursive: true });
}

async function checkInstall(site: Site, name: string, specifier: string): Promise<Project> {
  const project = new Project(site, name, 'scripts/package-check/consumer');
  writeFileSync(project.path('package.json'), '{ "private": true, "type": "module" }');

  await check(`${name}: install`, () => project.install(specifier));
  await check(`${name}: import`, () => project.roundTrip('node', 'by-import.mjs'));
  await check(`${name}: require`, () => project.roundTrip('node', 'by-require.cjs'));
  await check(`${name}: every entry is one module by import and by require`, () =>
    project.run('node', 'entries.mjs', ...entries().map((entry) => entry.name)),
  );
  await check(`${name}: the command`, () => checkCommand(site, project, project.path('node_modules/.bin/pgstruct')));
  return project;
}

function checkLoadedFiles(project: Project): void {
  const loaded = project.run('node', 'loaded-files.mjs').split('\n');
  assert.ok(
    loaded.some((file) => file.startsWith('src/scan/')),
    'The sources of the bundle were not listed.',
  );
  assert.ok(
    loaded.some((file) => file.includes('/pg/lib/')),
    'The dependencies were not listed.',
  );
  const unwanted =
    /\/node_modules\/(wkx|class-transformer|pg-copy-streams)\/|^src\/(values\/postgis|bulk|copy|schema|migrate|testing|check|load|cli)\//;
  assert.deepEqual(
    loaded.filter((file) => unwanted.test(file)),
    [],
  );
}

/** Packing builds dist/ anew. It does so in the copy, so that the benchmark can use the checkout's dist/ meanwhile. */
function pack(repository: string): void {
  symlinkSync(join(root, 'node_modules'), join(repository, 'node_modules'), 'junction');
  run('npm', ['pack', '--pack-destination', folder], { cwd: repository });
}

/** A repository of the files as they are now, so that uncommitted changes are checked too. */
function commitWorkingTree(): string {
  const repository = join(folder, 'repository');
  mkdirSync(repository);
  for (const file of run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']).split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(repository, file));
  }
  const git = (...args: string[]) => run('git', args, { cwd: repository });
  git('init');
  git('add', '.');
  git('-c', 'user.name=check', '-c', 'user.email=check@example.invalid', 'commit', '--no-gpg-sign', '-m', 'Snapshot');
  return repository;
}

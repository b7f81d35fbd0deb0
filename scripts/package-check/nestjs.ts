import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { check, Project, type Site } from './project.js';
import { NODE_24 } from './runtimes.js';

/** Builds, starts and tests examples/nestjs, with the tests of jest/ beside its own. */
export async function checkNestJs(site: Site): Promise<void> {
  const project = new Project(site, 'nestjs', 'examples/nestjs');
  cpSync(new URL('jest', import.meta.url), project.path('src'), { recursive: true });

  await check('NestJS: install', () => project.install('--ignore-scripts', site.tarball));
  await check('NestJS: build and start', () => {
    project.run('npm', 'run', 'build');
    assert.match(project.run('npm', 'start'), /User \{\s+id: 1,\s+email: 'ada@example.com'/);
  });
  await check('NestJS: the types resolve with "module": "commonjs", as before NestJS 11', () =>
    project.run('npx', 'tsc', '--noEmit', ...OLDER_SETTINGS),
  );
  await check('NestJS: Jest 30', () => runJest(project, 30, 'node'));
  await check('NestJS: Jest 30 on Node 24', () => runJest(project, 30, NODE_24));
  await check('NestJS: Jest 29', () => {
    // ts-jest expects jest-util at the top of node_modules, where npm does not put it when it replaces Jest.
    project.install('--ignore-scripts', '--save-dev', 'jest@29.7.0', 'jest-util@29.7.0', '@types/jest@29.5.14');
    runJest(project, 29, 'node');
  });
}

const OLDER_SETTINGS = ['--module', 'commonjs', '--moduleResolution', 'node10', '--resolvePackageJsonExports', 'null'];

function runJest(project: Project, major: number, node: string): void {
  const jest = (...args: string[]) => project.run(node, 'node_modules/jest/bin/jest.js', ...args);
  assert.equal(Number.parseInt(jest('--version'), 10), major);
  // In one process, which a socket or timer that was left open would keep from ending.
  const report = JSON.parse(jest('--runInBand', '--json', `--cacheDirectory=${project.path('.cache')}`));
  assert.equal(report.numPassedTestSuites, 2);
  assert.equal(report.numPassedTests, report.numTotalTests);
}

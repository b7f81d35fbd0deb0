import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root, tool } from '../checkout.js';
import { check, Project, type Site } from './project.js';
import { NODE_24 } from './runtimes.js';

/** Tests the README's classes under vitest, with the README's tsconfig.json. */
export async function checkVitest(site: Site): Promise<void> {
  const project = new Project(site, 'vitest', 'scripts/package-check/vitest');
  const example = readmeBlock('ts');
  const classes = example.slice(0, example.indexOf('const pool'));
  writeFileSync(project.path('tsconfig.json'), readmeBlock('json'));
  writeFileSync(project.path('example.ts'), example);
  writeFileSync(
    project.path('readme.ts'),
    `${classes}export { Theme, User };\nexport const schema = ${JSON.stringify(readmeBlock('sql'))};\n`,
  );

  await check('vitest: install', () => project.install(site.tarball));
  await check("the README's tsconfig compiles its example and a test", () => project.run(tool('tsc'), '--noEmit'));
  await check("vitest 4, with the README's tsconfig", () => runVitest(project, 4, 'node'));
  await check("vitest 5 on Node 24, with the README's tsconfig", () => {
    project.install('--save-dev', 'vitest@5.1.2');
    runVitest(project, 5, NODE_24);
  });
}

/** The first block of that language. */
function readmeBlock(language: string): string {
  const readme = readFileSync(join(root, 'README.md'), 'utf8');
  const [, code] = new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'ms').exec(readme) ?? [];
  assert.ok(code, `The README has no ${language} block.`);
  return code;
}

function runVitest(project: Project, major: number, node: string): void {
  const vitest = (...args: string[]) => project.run(node, 'node_modules/vitest/vitest.mjs', ...args);
  assert.match(vitest('--version'), new RegExp(`^vitest/${major}\\.`));
  assert.match(vitest('run'), /Tests +1 passed \(1\)/);
}

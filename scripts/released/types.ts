import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root, run, tool } from '../checkout.js';
import { namedImports } from './named-imports.js';
import type { Projects } from './projects.js';
import { RELEASES, type Release } from './releases.js';

const USES = join(root, 'scripts/released/uses');

/**
 * Compiles the release's type tests, and the programs in uses/, against the declarations of both projects. Compiling
 * them against the release shows that they are programs which somebody could have written.
 */
export function typeProblems(release: Release, { released, today }: Projects): string[] {
  const problems = unusedExports(release, readFileSync(join(released, 'test/public-api.txt'), 'utf8'));
  for (const project of [released, today]) {
    try {
      run(tool('tsc'), ['--emitDeclarationOnly', '--noCheck'], { cwd: project });
      if (project === today) shareSymbols(released);
      compileUses(release, project, released);
    } catch (error) {
      const source = project === released ? 'the released' : "today's";
      problems.push(`The released types' uses do not compile against ${source} source.\n${(error as Error).message}`);
    }
  }
  return problems;
}

/** A release's folder in uses/ has only what that release added, so the earlier folders apply to it too. */
function foldersOf(release: Release): string[] {
  return RELEASES.slice(0, RELEASES.indexOf(release) + 1).map(({ name }) => name);
}

// To be imported is enough here, because the compiler refuses an import that is not used.
function unusedExports(release: Release, listing: string): string[] {
  const sections = listing.split(/^# /m).filter((section) => section.startsWith('pgstruct'));
  if (sections.length === 0) return ['The released listing names no entry.'];
  return sections.flatMap((section) => {
    const entry = section.slice(0, section.indexOf('\n'));
    const file = `${basename(entry)}.ts`;
    const imported = foldersOf(release)
      .map((folder) => join(USES, folder, file))
      .filter(existsSync)
      .flatMap((path) => namedImports(readFileSync(path, 'utf8'), entry));
    const unused = [...section.matchAll(/^## (\w+)$/gm)].filter(([, name = '']) => !imported.includes(name));
    return unused.map(([, name]) => `scripts/released/uses/${release.name}/${file} does not use ${name}.`);
  });
}

/**
 * To the compiler, two declarations of a unique symbol are different types. A real program has only one pgstruct, so the
 * released declarations get today's `JSON_NULL`, and today's hidden mark on a `Fragment`.
 */
function shareSymbols(released: string): void {
  const dist = join(released, 'dist');
  for (const file of readdirSync(dist, { recursive: true, encoding: 'utf8' })) {
    if (!file.endsWith('.d.ts')) continue;
    const text = readFileSync(join(dist, file), 'utf8')
      .replace('const JSON_NULL: unique symbol', "const JSON_NULL: typeof import('pgstruct').JSON_NULL")
      .replace(
        /^export interface Fragment \{(.*?)readonly \[PATTERN\]: string;/ms,
        "type Today = import('pgstruct').Fragment;\nexport interface Fragment extends Pick<Today, keyof Today & symbol> {$1",
      );
    writeFileSync(join(dist, file), text);
  }
}

function compileUses(release: Release, project: string, released: string): void {
  const paths = { ...entryPaths('', project), ...entryPaths('released/', released), vitest: ['./uses/vitest.ts'] };
  const exclude = release.exceptions.map(({ file }) => file);
  cpSync(USES, join(project, 'uses'), { recursive: true });
  for (const [include, noUnusedLocals] of [
    [foldersOf(release).map((folder) => `uses/${folder}`), true],
    [['test/**/*.test-d.ts'], false],
  ] as const) {
    const config = { extends: './test/tsconfig.json', compilerOptions: { paths, noUnusedLocals }, include, exclude };
    writeFileSync(join(project, 'tsconfig.check.json'), JSON.stringify(config));
    run(tool('tsc'), ['-p', 'tsconfig.check.json'], { cwd: project });
  }
}

function entryPaths(prefix: string, project: string): Record<string, string[]> {
  const { name, exports } = JSON.parse(readFileSync(join(project, 'package.json'), 'utf8'));
  return Object.fromEntries(
    Object.entries<{ types?: string }>(exports).flatMap(([path, { types }]) =>
      types ? [[prefix + name + path.slice(1), [join(project, types)]]] : [],
    ),
  );
}

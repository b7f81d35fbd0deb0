import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root, run, tool } from '../checkout.js';
import { namedImports } from './named-imports.js';
import type { Projects } from './release.js';

const USES = join(root, 'scripts/released/uses');

/**
 * Compiles the released type tests and uses/ against the declarations of both projects. Against the release, that shows
 * that the uses are programs which somebody could have written.
 */
export function typeProblems({ released, today }: Projects): string[] {
  const problems = unusedExports(readFileSync(join(released, 'test/public-api.txt'), 'utf8'));
  for (const project of [released, today]) {
    try {
      run(tool('tsc'), ['--emitDeclarationOnly', '--noCheck'], { cwd: project });
      compileUses(project, released);
    } catch (error) {
      const source = project === released ? 'the released' : "today's";
      problems.push(`The released types' uses do not compile against ${source} source.\n${(error as Error).message}`);
    }
  }
  return problems;
}

// To be imported is enough here, because the compiler refuses an import that is not used.
function unusedExports(listing: string): string[] {
  const sections = listing.split(/^# /m).filter((section) => section.startsWith('pgstruct'));
  if (sections.length === 0) return ['The released listing names no entry.'];
  return sections.flatMap((section) => {
    const entry = section.slice(0, section.indexOf('\n'));
    const file = `${basename(entry)}.ts`;
    const imported = namedImports(readFileSync(join(USES, file), 'utf8'), entry);
    const unused = [...section.matchAll(/^## (\w+)$/gm)].filter(([, name = '']) => !imported.includes(name));
    return unused.map(([, name]) => `scripts/released/uses/${file} does not use ${name}.`);
  });
}

function compileUses(project: string, released: string): void {
  const paths = { ...entryPaths('', project), ...entryPaths('released/', released), vitest: ['./uses/vitest.ts'] };
  cpSync(USES, join(project, 'uses'), { recursive: true });
  for (const [include, noUnusedLocals] of [
    ['uses', true],
    ['test/**/*.test-d.ts', false],
  ] as const) {
    const config = { extends: './test/tsconfig.json', compilerOptions: { paths, noUnusedLocals }, include: [include] };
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

import { join } from 'node:path';
import { entries, root, run } from '../checkout.js';
import { checkCommand } from './command.js';
import { check, type Project, type Site } from './project.js';

const FOLDER = 'scripts/package-check/runtimes';
const binary = (path: string): string => join(root, FOLDER, 'node_modules', path);

export const NODE_24 = binary('node-24/bin/node');
const BUN = [binary('@oven/bun-linux-x64/bin/bun'), '--no-install'] as const;
const DENO_PERMISSIONS = ['--allow-env', '--allow-read', '--allow-net=127.0.0.1'];
const DENO = [binary('@deno/linux-x64-glibc/deno'), 'run', '--no-remote', ...DENO_PERMISSIONS] as const;

const RUNTIMES: Record<string, readonly [program: string, ...flags: string[]]> = {
  'Node 22': [binary('node-22/bin/node')],
  'Node 24': [NODE_24],
  Bun: BUN,
  Deno: DENO,
};

/** Installs the pinned runtimes into the checkout, where they stay for the next run. They are for Linux on x64. */
export function installRuntimes(): void {
  run('node', ['scripts/install.mjs', FOLDER]);
}

/** Runs the programs of consumer/ on each runtime. */
export async function checkRuntimes(site: Site, project: Project): Promise<void> {
  for (const [name, command] of Object.entries(RUNTIMES)) {
    await check(`${name}: a read, a stream and a COPY, by import and by require; the command`, () => {
      project.roundTrip(...command, 'by-import.mjs');
      project.roundTrip(...command, 'by-require.cjs');
      project.run(...command, 'entries.mjs', ...entries().map((entry) => entry.name));
      return checkCommand(site, project, ...command, 'node_modules/pgstruct/dist/cli/main.js');
    });
  }
  await check('Bun and Deno: decorators, from source', () => {
    project.roundTrip(...BUN, 'typed.ts');
    project.roundTrip(...DENO, 'typed.ts');
  });
  await check('Bun with experimentalDecorators: the remedy works', () =>
    project.roundTrip(...BUN, '--cwd=bun', 'dropped-field.ts'),
  );
}

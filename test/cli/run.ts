import { type ChildProcess, spawn } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { vi } from 'vitest';
import { COMMANDS } from '../../src/cli/commands.js';
import { run } from '../../src/cli/run.js';

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Surroundings {
  cwd?: string;
  env?: Record<string, string>;
}

const root = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const tsx = pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href;

/** No test may reach a database that the developer's shell happens to name. */
const NO_DATABASE = { DATABASE_URL: '', PGHOST: '', PGDATABASE: '', PGPASSWORD: '' };

/** Starts the command as a process of its own, with TypeScript loadable. */
export function startPgstruct(args: string[], { cwd, env }: Surroundings = {}) {
  const child: ChildProcess = spawn(process.execPath, ['--import', tsx, root('src/cli/main.ts'), ...args], {
    cwd,
    env: { ...process.env, ...NO_DATABASE, TSX_TSCONFIG_PATH: root('tsconfig.json'), ...env },
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const ended = new Promise<Outcome>((resolve) => child.on('close', (code) => resolve({ code, ...output })));
  return { child, ended };
}

/** Runs the command as a process of its own. */
export function pgstruct(args: string[], surroundings?: Surroundings): Promise<Outcome> {
  return startPgstruct(args, surroundings).ended;
}

/** Runs the command in this process, which is far quicker. One at a time: it changes the working directory. */
export async function pgstructHere(args: string[], { cwd, env }: Surroundings = {}): Promise<Outcome> {
  const home = process.cwd();
  const output = { stdout: '', stderr: '' };
  const writeTo = (name: keyof typeof output) => (text: string) => {
    output[name] += text;
  };
  for (const [name, value] of Object.entries({ ...NO_DATABASE, ...env })) vi.stubEnv(name, value);
  process.chdir(cwd ?? home);
  try {
    const { signal } = new AbortController();
    return {
      code: await run(COMMANDS, args, { signal, stdout: writeTo('stdout'), stderr: writeTo('stderr') }),
      ...output,
    };
  } finally {
    process.chdir(home);
    vi.unstubAllEnvs();
  }
}

import { execFile } from 'node:child_process';
import { copyFile, mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll } from 'vitest';

/** How a process ended. */
export interface Outcome {
  readonly code: number;
  readonly stdout: string;
  readonly stderr: string;
}

/** A folder like a user's: an ES module package with pgstruct built and installed. Paths are relative to it. */
export interface UserProject {
  path(file: string): string;
  write(files: Readonly<Record<string, string>>): Promise<void>;
  node(args: readonly string[], env?: NodeJS.ProcessEnv): Promise<Outcome>;
  /** Runs the installed `pgstruct` command. */
  pgstruct(args: readonly string[], env?: NodeJS.ProcessEnv): Promise<Outcome>;
  /** Compiles `files` strictly into `outDir`, and throws the compiler's complaints. */
  tsc(files: readonly string[], outDir: string, options?: object): Promise<void>;
}

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const BUILD = join(CHECKOUT, 'scripts/build.mjs');
const TSC = join(CHECKOUT, 'node_modules/.bin/tsc');

function run(file: string, args: readonly string[], cwd: string, env?: NodeJS.ProcessEnv): Promise<Outcome> {
  return new Promise((resolve, reject) => {
    execFile(file, args, { cwd, env: { ...process.env, ...env } }, (error, stdout, stderr) => {
      const code = error ? error.code : 0;
      if (typeof code === 'number') resolve({ code, stdout, stderr });
      else reject(error);
    });
  });
}

/** Call at the top level of a test file. The project is ready in `beforeAll` and removed in `afterAll`. */
export function useUserProject(): UserProject {
  let root = '';
  const path = (file: string) => join(root, 'app', file);
  const compile = async (args: readonly string[]) => {
    const { code, stdout, stderr } = await run(TSC, args, path('.'));
    if (code !== 0) throw new Error(`tsc failed:\n${stdout}${stderr}`);
  };

  const project: UserProject = {
    path,
    async write(files) {
      for (const [file, text] of Object.entries(files)) {
        await mkdir(dirname(path(file)), { recursive: true });
        await writeFile(path(file), text);
      }
    },
    node: (args, env) => run(process.execPath, args, path('.'), env),
    pgstruct: (args, env) => project.node([path('node_modules/pgstruct/dist/cli/main.js'), ...args], env),
    async tsc(files, outDir, options) {
      const basics = { target: 'ES2022', module: 'NodeNext', strict: true, skipLibCheck: true, types: ['node'] };
      const config = `tsconfig.${outDir}.json`;
      const compilerOptions = { ...basics, rootDir: '.', outDir, ...options };
      await project.write({ [config]: JSON.stringify({ compilerOptions, files }) });
      await compile(['-p', config]);
    },
  };

  beforeAll(async () => {
    root = await mkdtemp(join(tmpdir(), 'pgstruct-project-'));
    // One level up, where the project and the installed package both find it.
    await symlink(join(CHECKOUT, 'node_modules'), join(root, 'node_modules'), 'junction');
    await project.write({ 'package.json': '{ "type": "module" }' });
    const built = await project.node([BUILD, path('node_modules/pgstruct/dist'), '--noCheck']);
    if (built.code !== 0) throw new Error(`The build failed:\n${built.stdout}${built.stderr}`);
    await copyFile(join(CHECKOUT, 'package.json'), path('node_modules/pgstruct/package.json'));
  });
  afterAll(() => rm(root, { recursive: true, force: true }));
  return project;
}

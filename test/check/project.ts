import { mkdir, readFile, symlink } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { type Outcome, pgstructHere } from '../cli/run.js';
import { useUserProject } from '../support/user-project.js';

export const COMPILERS = { '5': 'typescript-5', '6': 'typescript-6', '7.0': 'typescript-7.0', '7': 'typescript' };

export interface Result {
  problems: { file: string; line: number; column: number; code: string; message: string }[];
  reasons: { file: string; line: number; column: number; reason: string }[];
  checked: number;
  unchecked: number;
}

export interface ProjectOptions {
  readonly compiler?: keyof typeof COMPILERS;
  readonly compilerOptions?: object;
}

const BASICS = {
  target: 'ES2022',
  module: 'NodeNext',
  strict: true,
  skipLibCheck: true,
  types: ['node'],
  noEmit: true,
};
const MARK = /«([^»]*)»/g;

export const readCase = (name: string): Promise<string> => readFile(new URL(`cases/${name}`, import.meta.url), 'utf8');

/** In a source, `«CODE»` stands where a problem is expected, and `«?»` before what is expected to go unchecked. */
function marksIn(file: string, text: string): string[] {
  return text.split(/\r?\n/).flatMap((line, at) =>
    [...line.matchAll(MARK)].map(({ 1: code, index }) => {
      const before = line.slice(0, index).replace(MARK, '').replace('\ufeff', '');
      return `${file}:${at + 1}:${before.length + 1} ${code}`;
    }),
  );
}

/** Projects side by side, with pgstruct installed, each with a compiler of its own. Call at the top of a test file. */
export function useProjects(db: { readonly url: string }) {
  const user = useUserProject();
  let made = 0;

  async function create(files: Record<string, string>, { compiler = '7', compilerOptions }: ProjectOptions = {}) {
    const folder = `project-${++made}`;
    const all = { 'tsconfig.json': JSON.stringify({ compilerOptions: { ...BASICS, ...compilerOptions } }), ...files };
    await user.write(
      Object.fromEntries(Object.entries(all).map(([name, text]) => [`${folder}/${name}`, text.replace(MARK, '')])),
    );
    await mkdir(user.path(`${folder}/node_modules`), { recursive: true });
    const installed = fileURLToPath(new URL(`../../node_modules/${COMPILERS[compiler]}`, import.meta.url));
    await symlink(installed, user.path(`${folder}/node_modules/typescript`), 'junction');

    const cwd = user.path(folder);
    const run = (...args: string[]): Promise<Outcome> =>
      pgstructHere(['check', ...args], { cwd, env: { DATABASE_URL: db.url } });
    const check = async (): Promise<Result> => {
      const { stdout, stderr } = await run('--project', '--json', '--unchecked');
      const result = JSON.parse(stdout);
      if (result.error) throw new Error(stderr);
      return result;
    };
    /** Asserts that the problems and the unchecked calls are exactly those that are marked. */
    const expectMarks = async (): Promise<Result> => {
      const result = await check();
      const expected = Object.entries(files).flatMap(([name, text]) => marksIn(name, text));
      const found = [
        ...result.problems,
        ...result.reasons.map((each) => ({ ...each, code: '?', message: each.reason })),
      ];
      const surplus = found.flatMap(({ file, line, column, code, message }) => {
        const mark = `${file}:${line}:${column} ${code}`;
        if (!expected.includes(mark)) return `${mark} ${message}`;
        expected.splice(expected.indexOf(mark), 1);
        return [];
      });
      expect({ surplus, missed: expected }).toEqual({ surplus: [], missed: [] });
      return result;
    };
    return { cwd, run, check, expectMarks };
  }

  return { user, create };
}

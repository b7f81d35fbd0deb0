import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { invalidArgument } from '../../errors.js';
import { loadPackage } from '../packages.js';
import { type ClassicTypeScript, openClassic } from './classic.js';
import { type NativeTypeScript, openNative } from './native.js';
import { Program } from './program.js';
import type { Adapter } from './types.js';

/** TypeScript's codes for a tsconfig that takes in no file, which the caller has better words for. */
const NO_INPUTS = [18002, 18003];

/** The absolute path of a tsconfig that is given by its own path or by its folder's. */
export function findTsconfig(path: string): string {
  const file = statSync(path, { throwIfNoEntry: false })?.isDirectory() ? join(path, 'tsconfig.json') : path;
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw invalidArgument(`There is no file ${file}.`);
  if (/\.[cm]?[jt]sx?$/.test(file)) throw invalidArgument(`${file} is a module. --project takes a tsconfig.`);
  return resolve(file);
}

/** Opens a tsconfig with the project's own compiler. The caller closes the program. */
export async function openProgram(tsconfig: string): Promise<Program> {
  const ts = await loadPackage<ClassicTypeScript & { version: string }>(tsconfig, 'typescript');
  const major = Number.parseInt(ts?.version ?? '', 10);
  const adapter = major >= 7 ? await openVersion7(tsconfig) : ts && major >= 5 && openClassic(ts, tsconfig);
  if (!adapter) {
    throw invalidArgument(`Checking a project needs TypeScript 5, 6 or 7, and this one has ${ts?.version}.`);
  }
  const error = adapter.errors.find(({ code }) => !NO_INPUTS.includes(code));
  if (error === undefined) return new Program(adapter, major);
  adapter.close();
  throw invalidArgument(`${tsconfig}: ${error.text}`);
}

async function openVersion7(tsconfig: string): Promise<Adapter | undefined> {
  for (const base of ['typescript', 'typescript/unstable']) {
    const api = await loadPackage<NativeTypeScript>(tsconfig, `${base}/sync`);
    if (api) return openNative({ ...(await loadPackage<object>(tsconfig, `${base}/ast`)), ...api }, tsconfig);
  }
  return undefined;
}

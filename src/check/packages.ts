// The compiler and the SQL parser come from the user's project, since pgstruct installs neither.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalidArgument } from '../errors.js';

const NEEDED = ['typescript', 'libpg-query'];

/** The file that the project, or else the working directory, has under a package's name. */
export function findPackage(tsconfig: string, name: string): string | undefined {
  for (const from of [tsconfig, join(process.cwd(), 'package.json')]) {
    try {
      return createRequire(from).resolve(name);
    } catch {}
  }
  return undefined;
}

/** Says in one error all that there is to install. */
export function requirePackages(tsconfig: string): void {
  const missing = NEEDED.filter((name) => findPackage(tsconfig, name) === undefined);
  if (missing.length === 0) return;
  throw invalidArgument(
    `Checking a project needs ${missing.join(' and ')}.\nRun: npm install --save-dev ${missing.join(' ')}`,
  );
}

/** Loads a module of either format. Gives `undefined` if it is not installed. */
export async function loadPackage<T>(tsconfig: string, name: string): Promise<T | undefined> {
  const file = findPackage(tsconfig, name);
  if (file === undefined) return undefined;
  // Importing a large CommonJS file would first scan all of it for its exports.
  if (name === 'typescript') return createRequire(file)(file);
  const module = await import(pathToFileURL(file).href);
  return module.default ?? module;
}

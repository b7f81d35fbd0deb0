// Internals may change freely. What a test file imports from src/ or scripts/ is therefore replaced by a stand-in, and
// a test that touches one is left out, while the others in its file still count. Helper files get the real modules.
import { readFileSync } from 'node:fs';
import type { Plugin } from 'vitest/config';
import type { TestCase } from 'vitest/node';
import { namedImports } from './named-imports.js';

const INTERNAL_PATH = /^(\.\.\/)+(src|scripts)\//;
/** A test here holds a connection when it reaches these two. A stand-in would stop it before it gives that back. */
const KEPT_REAL = /\/test\/cli\/load\.test\.ts .*\/src\/cli\/(commands|run)\.js$/;
const PREFIX = '\0internal:';
const ERROR_NAME = 'InternalUsed';

// The test is marked as well as stopped, since it may catch the error.
const STAND_IN = `
import { TestRunner } from 'vitest';
function refuse() {
  const test = TestRunner.getCurrentTest();
  if (test) test.meta.usesInternal = true;
  throw Object.assign(new Error('An internal was used.'), { name: '${ERROR_NAME}' });
}
const standIn = new Proxy(function () {}, { apply: refuse, construct: refuse, get: refuse });
`;

/** Puts the stand-ins in place. */
export const hideInternals: Plugin = {
  name: 'hide-internals',
  enforce: 'pre',
  resolveId(source, importer) {
    if (!importer?.endsWith('.test.ts') || !INTERNAL_PATH.test(source)) return;
    if (KEPT_REAL.test(`${importer} ${source}`)) return;
    return PREFIX + namedImports(readFileSync(importer, 'utf8'), source).join();
  },
  load(id) {
    if (!id.startsWith(PREFIX)) return;
    const names = id.slice(PREFIX.length).split(',');
    return STAND_IN + names.map((name) => `export const ${name} = standIn;`).join('\n');
  },
};

/** Whether the test touched a stand-in. */
export const usesInternal = (test: TestCase): boolean => 'usesInternal' in test.meta();

/** Whether a stand-in threw this, as when a file needs an internal to load. */
export const isInternalUse = (error: { readonly name?: string }): boolean => error.name === ERROR_NAME;

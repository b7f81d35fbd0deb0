import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root, run } from '../checkout.js';
import type { Release } from './releases.js';

/** Two folders, each laid out like a checkout and holding the released tests. */
export interface Projects {
  /** With the released source. */
  readonly released: string;
  /** With the source of the working tree, and the helpers that the release's list replaces. */
  readonly today: string;
}

// Some tests run the code blocks of the manual.
const TESTS = ['test', 'examples', 'docs', 'vitest.config.ts'];
const PRODUCT = ['src', 'package.json', 'tsconfig.json'];
const BUILD = ['scripts/build.mjs', 'scripts/deferred-calls.mjs'];

/** Makes both projects inside `scratch`, which the caller removes. Throws if the clone lacks the release. */
export function layOut({ name, commit, replacedHelpers }: Release, scratch: string): Projects {
  requireCommit(commit);
  const released = extract(commit, join(scratch, name, 'released'), [...TESTS, ...PRODUCT]);
  const today = extract(commit, join(scratch, name, 'today'), TESTS);
  // Copies, not links: a module that is reached by two paths may be loaded twice.
  for (const path of [...PRODUCT, ...BUILD, ...replacedHelpers.map(({ file }) => file)]) {
    cpSync(join(root, path), join(today, path), { recursive: true });
  }
  return { released, today };
}

function requireCommit(commit: string): void {
  try {
    run('git', ['cat-file', '-e', `${commit}^{commit}`]);
  } catch (cause) {
    const advice = 'If the clone is shallow, run `git fetch --unshallow`.';
    throw new Error(`The released commit ${commit} is not in this clone. ${advice}`, { cause });
  }
}

function extract(commit: string, folder: string, paths: readonly string[]): string {
  mkdirSync(folder, { recursive: true });
  run('git', ['archive', '--output', `${folder}.tar`, commit, ...paths]);
  run('tar', ['-xf', `${folder}.tar`, '-C', folder]);
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  return folder;
}

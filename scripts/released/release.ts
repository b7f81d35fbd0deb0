import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root, run } from '../checkout.js';

/** A program written against this commit must keep working. */
export const RELEASE = '5a79523010b9799d43fc2ff39583822c58eabbc4';

/** Two folders, each laid out like a checkout and holding the released tests. */
export interface Projects {
  /** With the released source. */
  readonly released: string;
  /** With the source of the working tree. */
  readonly today: string;
}

const TESTS = ['test', 'examples', 'vitest.config.ts'];
const PRODUCT = ['src', 'package.json', 'tsconfig.json'];

/** Makes both projects inside `scratch`, which the caller removes. Throws if the clone lacks the release. */
export function layOut(scratch: string): Projects {
  requireRelease();
  const released = extract(join(scratch, 'released'), [...TESTS, ...PRODUCT]);
  const today = extract(join(scratch, 'today'), TESTS);
  // Copies, not links: a module that is reached by two paths may be loaded twice.
  for (const path of PRODUCT) cpSync(join(root, path), join(today, path), { recursive: true });
  return { released, today };
}

function requireRelease(): void {
  try {
    run('git', ['cat-file', '-e', `${RELEASE}^{commit}`]);
  } catch (cause) {
    const advice = 'If the clone is shallow, run `git fetch --unshallow`.';
    throw new Error(`The released commit ${RELEASE} is not in this clone. ${advice}`, { cause });
  }
}

function extract(folder: string, paths: readonly string[]): string {
  mkdirSync(folder);
  run('git', ['archive', '--output', `${folder}.tar`, RELEASE, ...paths]);
  run('tar', ['-xf', `${folder}.tar`, '-C', folder]);
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  return folder;
}

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type CliOptions, startVitest } from 'vitest/node';
import { root } from '../checkout.js';
import { EXCEPTIONS } from './exceptions.js';
import { hideInternals } from './internals.js';
import { Verdict } from './verdict.js';

/** Runs the released tests in `project`, under the released configuration, and says what breaks the promise. */
export async function testProblems(project: string, filters: string[], options: CliOptions): Promise<string[]> {
  const unknown = EXCEPTIONS.filter(({ file }) => !file.endsWith('.test.ts') || !existsSync(join(project, file)));
  if (unknown.length > 0) return unknown.map(({ file }) => `An exception names ${file}, which is no released test.`);

  const verdict = new Verdict(EXCEPTIONS);
  process.chdir(project);
  try {
    // The limit only ends a hang. On a busy machine, a row of 1 GiB takes longer than the released one allows.
    const limit = { testTimeout: 180_000 };
    const settings = { ...limit, ...options, root: project, watch: false, cache: false as const, reporters: [verdict] };
    const vitest = await startVitest('test', filters, settings, { plugins: [hideInternals] });
    await vitest.close();
  } finally {
    process.chdir(root);
  }
  return verdict.problems();
}

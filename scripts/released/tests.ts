import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type CliOptions, startVitest } from 'vitest/node';
import { root } from '../checkout.js';
import { fingerprint, testFiles } from './fingerprint.js';
import { hideInternals } from './internals.js';
import type { Release } from './releases.js';
import { Verdict } from './verdict.js';

/** The released test files that have one of `filters` in their path, or all of them if there is no filter. */
export function matchingFiles(project: string, filters: readonly string[]): string[] {
  return testFiles(project).filter((file) => filters.length === 0 || filters.some((part) => file.includes(part)));
}

/** Leaves out the files that are excepted whole and, unless `all` is set, those that today's suite has too. */
export function filesToRun({ exceptions }: Release, project: string, files: readonly string[], all: boolean): string[] {
  const todays = new Set(all ? [] : testFiles(root).map((file) => fingerprint(root, file)));
  const counts = { same: 0, excepted: 0 };
  const toRun: string[] = [];
  for (const file of files) {
    const listed = exceptions.filter((exception) => exception.file === file);
    if (listed.some(({ test }) => test === undefined)) counts.excepted++;
    // A file with an exception always runs, so that an exception which is no longer needed is reported.
    else if (listed.length === 0 && todays.has(fingerprint(project, file))) counts.same++;
    else toRun.push(file);
  }
  console.log(`Test files: ${toRun.length} to run, ${counts.same} the same as today's, ${counts.excepted} excepted.`);
  return toRun;
}

/** Runs `files` in `project`, under the released configuration, and says what breaks the promise. */
export async function testProblems(
  { exceptions }: Release,
  project: string,
  files: readonly string[],
  options: CliOptions,
): Promise<string[]> {
  const unknown = exceptions.filter(({ file }) => !/\.test(-d)?\.ts$/.test(file) || !existsSync(join(project, file)));
  if (unknown.length > 0) return unknown.map(({ file }) => `An exception names ${file}, which is no released test.`);
  if (files.length === 0) return [];

  const verdict = new Verdict(exceptions);
  process.chdir(project);
  try {
    // The limit only ends a hang. On a busy machine, a row of 1 GiB takes longer than the released one allows.
    const limit = { testTimeout: 180_000 };
    const settings = { ...limit, ...options, root: project, watch: false, cache: false as const, reporters: [verdict] };
    const vitest = await startVitest('test', [...files], settings, { plugins: [hideInternals] });
    await vitest.close();
  } finally {
    process.chdir(root);
  }
  return verdict.problems();
}

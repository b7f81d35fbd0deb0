// Holds today's source to what was released: its types first, then its tests, unchanged.
//   npm run check:released                          everything
//   npm run check:released -- --types               the types alone
//   npm run check:released -- scan --maxWorkers 1   the test files with "scan" in their path; the flags are vitest's
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseCLI } from 'vitest/node';
import { root } from '../checkout.js';
import { layOut, RELEASE } from './release.js';
import { testProblems } from './tests.js';
import { typeProblems } from './types.js';

const args = process.argv.slice(2);
const typesOnly = args.includes('--types');
const { filter, options } = parseCLI(['vitest', 'run', ...args.filter((arg) => arg !== '--types')]);

mkdirSync(join(root, '.scratch'), { recursive: true });
const scratch = mkdtempSync(join(root, '.scratch/released-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

const projects = layOut(scratch);
const problems = [
  ...(typesOnly || filter.length === 0 ? typeProblems(projects) : []),
  ...(typesOnly ? [] : await testProblems(projects.today, filter, options)),
];

for (const problem of problems) console.error(`\n${problem}`);
console.log(`\n${problems.length} problem(s) against the release, commit ${RELEASE.slice(0, 7)}.`);
// This replaces vitest's own code, which counts the excepted failures too.
process.exitCode = problems.length > 0 ? 1 : 0;

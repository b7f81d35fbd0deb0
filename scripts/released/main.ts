// Holds today's source to each release: its types first, then its tests. A released test file that today's suite has
// too, with the same helpers and fixtures, is not run again. These can follow `npm run check:released --`:
//   --release b8e633d          only this release
//   --types                    only the types
//   bulk/errors scan           only the test files that have one of these in their path
//   --all                      also the files that are the same as today's
//   --maxWorkers 1 -t NULL     any other flag goes to vitest
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type CliOptions, parseCLI } from 'vitest/node';
import { root } from '../checkout.js';
import { layOut } from './projects.js';
import { RELEASES } from './releases.js';
import { filesToRun, matchingFiles, testProblems } from './tests.js';
import { typeProblems } from './types.js';

const args = process.argv.slice(2);
const [typesOnly, all] = [args.includes('--types'), args.includes('--all')];
const rest = args.filter((arg) => arg !== '--types' && arg !== '--all');
const { filter, options: flags } = parseCLI(['vitest', 'run', ...rest], { allowUnknownOptions: true });
const { release: only, ...options }: CliOptions & { release?: string } = flags;

const releases = RELEASES.filter(({ name }) => only === undefined || name === only);
if (releases.length === 0) throw new Error(`--release must be one of ${RELEASES.map(({ name }) => name).join(', ')}.`);

mkdirSync(join(root, '.scratch'), { recursive: true });
const scratch = mkdtempSync(join(root, '.scratch/released-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

const problems: string[] = [];
let matched = 0;
for (const release of releases) {
  console.log(`\nRelease ${release.name}`);
  const projects = layOut(release, scratch);
  const found = typesOnly || filter.length === 0 ? typeProblems(release, projects) : [];
  if (!typesOnly) {
    const files = matchingFiles(projects.today, filter);
    matched += files.length;
    const toRun = filesToRun(release, projects.today, files, all);
    found.push(...(await testProblems(release, projects.today, toRun, options)));
  }
  problems.push(...found.map((problem) => `${release.name}: ${problem}`));
}
if (!typesOnly && matched === 0) problems.push(`No released test file has ${filter.join(' or ')} in its path.`);

for (const problem of problems) console.error(`\n${problem}`);
console.log(`\n${problems.length} problem(s) against ${releases.map(({ name }) => name).join(' and ')}.`);
// This replaces vitest's own code, which counts the excepted failures too.
process.exitCode = problems.length > 0 ? 1 : 0;

// Runs a command once for each supported PostgreSQL that CI's run of the suite does not use. For Linux on x64.
//   npm run test:versions                  the whole suite
//   npm run test:versions -- test/scan     a part of it
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { root, tool } from './checkout.js';

/** The flags of with-versions.ts. Without `--postgres` the server is the embedded 18, and without `--node` Node stays. */
const VERSIONS: Record<string, string[]> = {
  'PostgreSQL 14 under Node 24': ['--postgres', '14', '--node', '24'],
  'PostgreSQL 16 under Node 22': ['--postgres', '16', '--node', '22'],
  'PostgreSQL 17': ['--postgres', '17'],
  'PostgreSQL 18': [],
};

const command = process.argv.slice(2);
if (command.length === 0) throw new Error('Name the command to run.');

// These would lead the suite to a server of another version.
const { TEST_DATABASE_URL, TEST_PGBOUNCER_URL, TEST_EMBEDDED_POSTGRES, ...env } = process.env;

const summary: string[] = [];
for (const [title, flags] of Object.entries(VERSIONS)) {
  console.log(`\n==> ${title}`);
  const args = [join(root, 'scripts/with-versions.ts'), ...flags, '--', ...command];
  const { status, error } = spawnSync(tool('tsx'), args, { env, stdio: 'inherit' });
  if (error) throw error;
  if (status !== 0) process.exitCode = 1;
  summary.push(`${title}: ${status === 0 ? 'passed' : 'FAILED'}`);
}
console.log(`\n${summary.join('\n')}`);

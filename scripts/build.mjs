// Compiles src/ into an emptied dist/, so that no file of an earlier build is published.
import { execSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync } from 'node:fs';

rmSync('dist', { recursive: true, force: true });
try {
  execSync('tsc', { stdio: 'inherit' });
} catch {
  process.exit(1);
}
chmodSync(JSON.parse(readFileSync('package.json', 'utf8')).bin.pgstruct, 0o755);

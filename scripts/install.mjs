// Runs `npm ci` in each folder named (default: the checkout) where what is installed differs from the lock file.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

function isInstalled(folder) {
  return Object.entries(readJson(join(folder, 'package-lock.json')).packages).every(([path, locked]) => {
    const manifest = join(folder, path, 'package.json');
    return existsSync(manifest) ? readJson(manifest).version === locked.version : locked.optional;
  });
}

for (const folder of process.argv.length > 2 ? process.argv.slice(2) : ['.']) {
  if (isInstalled(folder)) continue;
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { cwd: folder, stdio: 'inherit' });
}

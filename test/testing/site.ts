import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { inject, onTestFinished } from 'vitest';
import { serverUrl } from '../support/database.js';
import { queryOnce } from '../support/scratch.js';

/** A prefix that no other test has, under the run's own, so that the end of the run removes whatever is left. */
export function newSite(): { url: string; prefix: string } {
  return { url: serverUrl, prefix: `${inject('server').databasePrefix}${randomBytes(3).toString('hex')}_` };
}

/** The names of the databases that have the site's prefix, in order. */
export async function databasesOf({ url, prefix }): Promise<string[]> {
  const sql = `SELECT datname FROM pg_database WHERE starts_with(datname, '${prefix}') ORDER BY 1`;
  return (await queryOnce<{ datname: string }>(url, sql)).map(({ datname }) => datname);
}

/** Starts a process that makes a test database, prints what it holds, and lives until its input ends. */
export function startWorker(options: object) {
  const program = fileURLToPath(new URL('worker.ts', import.meta.url));
  const child = spawn(process.execPath, ['--import', 'tsx', program, JSON.stringify(options)], {
    cwd: fileURLToPath(new URL('../..', import.meta.url)),
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const end = async (how: (child: ChildProcess) => unknown): Promise<number | null> => {
    how(child);
    return (await exited)[0];
  };
  const kill = () => end(() => child.kill('SIGKILL'));
  onTestFinished(async () => void (await kill()));
  return {
    ready: once(createInterface(child.stdout), 'line').then(([line]) => JSON.parse(line)),
    finish: () => end(() => child.stdin.end()),
    kill,
  };
}

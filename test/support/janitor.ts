import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';

/** The user that a server runs as. Empty for the current user. */
export type Owner = { uid?: number; gid?: number };

type Chore =
  | { chore: 'removeWorkspace'; directory: string; owner: Owner; pgCtl?: string }
  | { chore: 'dropDatabases'; url: string; prefix: string }
  | { chore: 'dropSchema'; url: string; schema: string };

/**
 * Has `chore` done when this process ends, even by Ctrl-C or SIGKILL. Gives a function that does it now and waits for
 * it, and is safe to call twice.
 */
export function cleanUpAtExit(chore: Chore): () => Promise<void> {
  // Signal handlers would not do: vitest exits from its own at once. A detached process also outlives the Ctrl-C.
  const janitor = spawn(process.execPath, [fileURLToPath(new URL('janitor-process.mjs', import.meta.url))], {
    detached: true,
    stdio: ['pipe', 'ignore', 'inherit'],
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  const exited = once(janitor, 'exit');
  janitor.stdin.write(JSON.stringify(chore));
  janitor.unref();
  (janitor.stdin as Socket).unref();

  return async () => {
    janitor.ref();
    janitor.stdin.end();
    const [status] = await exited;
    if (status !== 0) throw new Error(`Cleaning up (${chore.chore}) failed.`);
  };
}

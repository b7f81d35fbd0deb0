// The members of pg's pool that it does not document.
import type { Client, ClientConfig, Pool } from 'pg';

/** A `connect` call that waits in the pool's queue. */
export interface PoolWaiter {
  callback(error: unknown, client: undefined, release: () => void): void;
}

const queueOf = (pool: Pool): PoolWaiter[] | undefined => (pool as { _pendingQueue?: PoolWaiter[] })._pendingQueue;

/** The waiter that was queued last, if there is one. */
export const newestWaiter = (pool: Pool): PoolWaiter | undefined => queueOf(pool)?.at(-1);

/** Takes a waiter out of the queue, if it is still there, and fails it with `reason`. That also clears its timer. */
export function withdrawWaiter(pool: Pool, waiter: PoolWaiter, reason: unknown): void {
  const queue = queueOf(pool) ?? [];
  const position = queue.indexOf(waiter);
  if (position < 0) return;
  queue.splice(position, 1);
  waiter.callback(reason, undefined, () => {});
}

/** The class of which the pool makes its clients. A wrapper around a pool may not have it. */
export const clientClassOf = (pool: Pool): (new (config: ClientConfig) => Client) | undefined =>
  (pool as { Client?: new (config: ClientConfig) => Client }).Client;

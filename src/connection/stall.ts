// A call that holds a connection may wait for the user's code, such as a source of rows. If that code in turn waits for
// the same connection, neither can go on. This file turns that deadlock into an error.
import { setTimeout as sleep } from 'node:timers/promises';
import { isBusy } from '../wire/index.js';
import { onAnyAbort } from './deadline.js';
import type { Session } from './session.js';

const POLL_MS = 250;
const IDLE_POLL_MS = 10;
/** How many polls in a row must find the work stalled and a query waiting for the connection. */
const PATIENCE = 8;

/** The call that holds the connection: a `Session`, or the mock's likeness of one. */
export interface Holder {
  hasWaiters(): boolean;
  readonly signal: AbortSignal | undefined;
  readonly connection?: { readonly lost: AbortSignal };
}

interface StallWatch {
  /** Called at each poll: whether the work has made no progress since the last one. */
  isStalled(): boolean;
  error(): Error;
  /** These also end the wait. By default they are the call's signal and the loss of its connection. */
  readonly signals?: readonly (AbortSignal | undefined)[] | undefined;
}

/** Settles as `work` does. It rejects sooner if the work stalls for two seconds while a query waits for the connection. */
export function unlessStalled<T>(session: Holder, work: PromiseLike<T>, watch: StallWatch): Promise<T> {
  let stop = (): void => {};
  return new Promise<T>((resolve, reject) => {
    let polls = 0;
    const timer = setInterval(() => {
      polls = watch.isStalled() && session.hasWaiters() ? polls + 1 : 0;
      if (polls >= PATIENCE) reject(watch.error());
    }, POLL_MS);
    const unlisten = onAnyAbort(watch.signals ?? [session.signal, session.connection?.lost], reject);
    stop = () => {
      clearInterval(timer);
      unlisten();
    };
    work.then(resolve, reject);
  }).finally(() => stop());
}

/** Waits for a query that the user's code has begun on the connection, and throws `error` if that takes two seconds. */
export async function untilIdle({ signal, connection }: Session, error: () => Error): Promise<void> {
  for (let waited = 0; isBusy(connection.js); waited += IDLE_POLL_MS) {
    signal?.throwIfAborted();
    connection.lost.throwIfAborted();
    if (waited >= PATIENCE * POLL_MS) throw error();
    await sleep(IDLE_POLL_MS);
  }
}

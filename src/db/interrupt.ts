// Runs work on a connection so that, however it ends, the connection is afterwards ready or destroyed.
import { setTimeout as sleep } from 'node:timers/promises';
import { sqlState } from './classify.js';
import { isNativeClient, type JsClient, type QueuedQuery } from './driver.js';
import type { Link } from './link.js';
import { plainQuery } from './plain-query.js';
import { armGrace, onAnyAbort, raceSignal } from './stop.js';
import { sendCancelRequest } from './wire/cancel-request.js';

/** How long a connection gets to come to rest after a cancel, before it is destroyed. */
export const SETTLE_MS = 3000;
/** The server ignores a cancel that comes between two messages, so it is repeated. */
const RESEND_MS = 200;

const ignore = (): void => {};

function newestQuery(client: JsClient): QueuedQuery | undefined {
  return client._queryQueue.at(-1) ?? client._sentQueryQueue?.at(-1) ?? client._activeQuery ?? undefined;
}

/** Whether the server is at `ours`. Others may queue statements on a client by themselves; those are not ours to cancel. */
function isRunning(client: JsClient, ours: QueuedQuery | undefined): boolean {
  return ours !== undefined && client._activeQuery === ours;
}

function nextReady(link: Link, client: JsClient): Promise<void> {
  return new Promise((resolve) => {
    let unlisten = ignore;
    const done = (): void => {
      client.connection.removeListener('readyForQuery', done);
      unlisten();
      resolve();
    };
    client.connection.on('readyForQuery', done);
    unlisten = onAnyAbort([link.lost], done);
  });
}

/** Cancels until `finished` settles. A cancel whose fate is unknown could hit any later statement: then it destroys. */
async function cancelUntil(link: Link, client: JsClient, ours: QueuedQuery | undefined, finished: Promise<unknown>) {
  const deadline = new AbortController();
  const timer = setTimeout(() => {
    deadline.abort();
    link.destroy();
  }, SETTLE_MS);
  const over = new AbortController();
  void finished.catch(ignore).then(() => over.abort());
  while (!over.signal.aborted && !deadline.signal.aborted) {
    if (isRunning(client, ours)) await sendCancelRequest(client, deadline.signal);
    await sleep(RESEND_MS, undefined, { signal: over.signal }).catch(ignore);
  }
  clearTimeout(timer);
}

/** Leaves the connection ready after a failure, and gives the error to report. */
async function recover(link: Link, ours: QueuedQuery | undefined, error: unknown): Promise<unknown> {
  const state = sqlState(error);
  if (state !== undefined && state !== '25P02') link.lastFailure = error;
  const client = link.js;
  if (client?.readyForQuery === false && !link.lostError) {
    // pg's own `query_timeout` gives up on a query and leaves it running.
    if (isRunning(client, ours)) await cancelUntil(link, client, ours, nextReady(link, client));
    // pg reports a server error before the ReadyForQuery that follows it, and its transaction status lags till then.
    else if (!client._activeQuery) await nextReady(link, client);
  }
  return state === undefined ? (link.lostError ?? error) : error;
}

async function settle<T>(link: Link, ours: QueuedQuery | undefined, running: Promise<T>): Promise<T> {
  try {
    return await running;
  } catch (error) {
    throw await recover(link, ours, error);
  }
}

/** For a client on which no cancel can be sent, the statement runs on and the caller stops waiting. */
async function abandonOnAbort<T>(link: Link, signal: AbortSignal, running: Promise<T>): Promise<T> {
  try {
    return await raceSignal(running, signal);
  } catch (error) {
    if (error !== signal.reason) throw error;
    link.tainted = true;
    const { client } = link;
    if (isNativeClient(client)) {
      await new Promise((resolve) => client.native.cancel(resolve));
      await raceSignal(running, AbortSignal.timeout(SETTLE_MS)).catch(ignore);
    }
    throw error;
  }
}

async function cancelOnAbort<T>(link: Link, signal: AbortSignal, ours: QueuedQuery | undefined, running: Promise<T>) {
  const client = link.js as JsClient;
  let cancelling: Promise<void> | undefined;
  const unlisten = onAnyAbort([signal], (reason) => {
    const position = ours ? client._queryQueue.indexOf(ours) : -1;
    if (position < 0) cancelling = cancelUntil(link, client, ours, running);
    else client._queryQueue.splice(position, 1)[0]?.handleError(reason, client.connection);
  });
  try {
    // A statement that ends well in spite of the abort has had its effect, so its result stands.
    return await running;
  } catch (error) {
    throw signal.aborted && (sqlState(error) === '57014' || link.lostError) ? signal.reason : error;
  } finally {
    unlisten();
    await cancelling;
  }
}

/**
 * Calls `start`, which submits at most one query to the client, at once. An abort cancels it on the server. When the
 * promise settles, the connection is ready for the next statement and no cancel is under way, or else it is destroyed.
 */
export function interruptible<T>(link: Link, signal: AbortSignal | undefined, start: () => Promise<T>): Promise<T> {
  const refusal: unknown = signal?.aborted ? signal.reason : link.lostError;
  if (refusal) return Promise.reject(refusal);
  const client = link.js;
  const ahead = client && !client.readyForQuery ? newestQuery(client) : undefined;
  const started = start();
  const newest = client && newestQuery(client);
  const ours = newest === ahead ? undefined : newest;
  const running = settle(link, ours, started);
  if (signal === undefined) return running;
  return client ? cancelOnAbort(link, signal, ours, running) : abandonOnAbort(link, signal, running);
}

/** Waits some time past an abort, and then closes the connection. Another driver's is left to finish by itself. */
async function patiently(link: Link, signal: AbortSignal | undefined, running: Promise<unknown>): Promise<void> {
  const patience = armGrace([signal], SETTLE_MS);
  try {
    await raceSignal(running, patience.signal);
  } catch (error) {
    if (patience.signal?.aborted) {
      link.tainted = true;
      if (link.js) link.destroy();
    }
    throw signal?.aborted && link.lostError ? signal.reason : error;
  } finally {
    patience.disarm();
  }
}

/** Runs a short statement that a cancel must not hit, because that would spoil the caller's transaction. */
export function runUncancelled(link: Link, signal: AbortSignal | undefined, text: string): Promise<void> {
  const running = interruptible(link, undefined, () => plainQuery(link, text));
  return patiently(link, signal, running);
}

/** Runs a statement that tidies up, even after an abort. Never rejects: if it fails, the connection is closed. */
export function cleanUp(link: Link, signal: AbortSignal | undefined, text: string): Promise<void> {
  // Closing the connection is the one way left to make sure that the work is not committed later.
  const running = interruptible(link, undefined, () => plainQuery(link, text)).catch((error) => link.destroy(error));
  return patiently(link, signal, running).catch(ignore);
}

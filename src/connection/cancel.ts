// Cancelling statements. However a statement ends, its connection is afterwards ready for the next one or destroyed.

import { setTimeout as sleep } from 'node:timers/promises';
import {
  cancelNative,
  isBusy,
  isNativeClient,
  type JsClient,
  newestQuery,
  onMessage,
  plainQuery,
  type QueuedQuery,
  runningQuery,
  sendCancelRequest,
  withdraw,
} from '../wire/index.js';
import type { Connection } from './connection.js';
import { armGrace, onAnyAbort, raceSignal } from './deadline.js';
import { sqlState } from './error-kinds.js';

/** How long the server may take to become ready after a cancel, before the connection is destroyed. */
export const SETTLE_MS = 3000;
/** The server ignores a cancel that comes between two messages, so it is repeated. */
const RESEND_MS = 200;

const ignore = (): void => {};

/** Whether the server is running `ours`. We must not cancel what other code has queued on the same client. */
function isRunning(client: JsClient, ours: QueuedQuery | undefined): boolean {
  return ours !== undefined && runningQuery(client) === ours;
}

function nextReady(connection: Connection, client: JsClient): Promise<void> {
  return new Promise((resolve) => {
    const undo: (() => void)[] = [];
    const done = (): void => {
      for (const each of undo) each();
      resolve();
    };
    undo.push(onMessage(client, 'readyForQuery', done));
    undo.push(onAnyAbort([connection.lost], done));
  });
}

/**
 * Sends cancel requests until `finished` settles. If that takes too long, the connection is destroyed, because a cancel
 * request that is still on its way could hit any later statement.
 */
async function cancelUntil(
  connection: Connection,
  client: JsClient,
  ours: QueuedQuery | undefined,
  finished: Promise<unknown>,
) {
  const deadline = new AbortController();
  const timer = setTimeout(() => {
    deadline.abort();
    connection.destroy();
  }, SETTLE_MS);
  let isOver = false;
  let pause = new AbortController();
  void finished.catch(ignore).then(() => {
    isOver = true;
    pause.abort();
  });
  // Each statement of a pipeline needs a cancel of its own. Closing the connection would leave them to run and commit.
  if (ours) {
    ours.onNextRequest = () => {
      timer.refresh();
      pause.abort();
    };
  }
  while (!isOver && !deadline.signal.aborted) {
    pause = new AbortController();
    if (ours && isRunning(client, ours) && !ours.isSpared) {
      ours.cancelling = sendCancelRequest(client, deadline.signal);
      await ours.cancelling;
      ours.cancelling = undefined;
    }
    await sleep(RESEND_MS, undefined, { signal: pause.signal }).catch(ignore);
  }
  if (ours) ours.onNextRequest = undefined;
  clearTimeout(timer);
}

/** Waits until the connection is ready again after a failure, and returns the error to report. */
async function recover(connection: Connection, ours: QueuedQuery | undefined, error: unknown): Promise<unknown> {
  const state = sqlState(error);
  if (state !== undefined && state !== '25P02') connection.lastFailure = error;
  const client = connection.js;
  if (client && isBusy(client) && !connection.lostError) {
    // pg's own `query_timeout` gives up on a query and leaves it running.
    if (isRunning(client, ours)) await cancelUntil(connection, client, ours, nextReady(connection, client));
    // pg reports a server error before the ReadyForQuery that follows it, and its transaction status lags till then.
    else if (!runningQuery(client)) await nextReady(connection, client);
  }
  return state === undefined ? (connection.lostError ?? error) : error;
}

/** For clients other than pg's JavaScript one. The caller stops waiting, and only a native client is cancelled. */
async function abandonOnAbort<T>(connection: Connection, signal: AbortSignal, running: Promise<T>): Promise<T> {
  try {
    return await raceSignal(running, signal);
  } catch (error) {
    if (error !== signal.reason) throw error;
    connection.dirty = true;
    const { client } = connection;
    if (isNativeClient(client)) {
      await cancelNative(client);
      await raceSignal(running, AbortSignal.timeout(SETTLE_MS)).catch(ignore);
    }
    throw error;
  }
}

async function cancelOnAbort<T>(
  connection: Connection,
  signal: AbortSignal,
  ours: QueuedQuery | undefined,
  running: Promise<T>,
) {
  const client = connection.js as JsClient;
  let cancelling: Promise<void> | undefined;
  const unlisten = onAnyAbort([signal], (reason) => {
    if (!withdraw(client, ours, reason)) cancelling = cancelUntil(connection, client, ours, running);
  });
  try {
    // A statement that succeeds in spite of the abort has had its effect, so its result is returned.
    return await running;
  } catch (error) {
    throw signal.aborted && (sqlState(error) === '57014' || connection.lostError) ? signal.reason : error;
  } finally {
    unlisten();
    await cancelling;
  }
}

/**
 * Calls `start`, which submits at most one query to the client, at once. An abort cancels it on the server. When the
 * promise settles, the connection is ready for the next statement and no cancel is under way, or else it is destroyed.
 */
export function interruptible<T>(
  connection: Connection,
  signal: AbortSignal | undefined,
  start: () => Promise<T>,
): Promise<T> {
  const refusal: unknown = signal?.aborted ? signal.reason : connection.lostError;
  if (refusal) return Promise.reject(refusal);
  const client = connection.js;
  const ahead = client && isBusy(client) ? newestQuery(client) : undefined;
  const started = start();
  const newest = client && newestQuery(client);
  const ours = newest === ahead ? undefined : newest;
  const running = started.catch(async (error) => Promise.reject(await recover(connection, ours, error)));
  if (signal === undefined) return running;
  return client ? cancelOnAbort(connection, signal, ours, running) : abandonOnAbort(connection, signal, running);
}

/**
 * Waits for `running`, for at most `SETTLE_MS` after an abort, and then closes the connection. The connection of
 * another driver is left to finish by itself.
 */
async function patiently(
  connection: Connection,
  signal: AbortSignal | undefined,
  running: Promise<unknown>,
): Promise<void> {
  const patience = armGrace([signal], SETTLE_MS);
  try {
    await raceSignal(running, patience.signal);
  } catch (error) {
    if (patience.signal?.aborted) {
      connection.dirty = true;
      if (connection.js) connection.destroy();
    }
    throw signal?.aborted && connection.lostError ? signal.reason : error;
  } finally {
    patience.disarm();
  }
}

/** Runs a short statement that must not be cancelled, because that would abort the caller's transaction. */
export function runUncancelled(connection: Connection, signal: AbortSignal | undefined, text: string): Promise<void> {
  const running = interruptible(connection, undefined, () => plainQuery(connection.client, text));
  return patiently(connection, signal, running);
}

/** Runs a statement that tidies up, even after an abort. Never rejects: if it fails, the connection is closed. */
export function cleanUp(connection: Connection, signal: AbortSignal | undefined, text: string): Promise<void> {
  // Closing the connection is the one way left to make sure that the work is not committed later.
  const running = interruptible(connection, undefined, () => plainQuery(connection.client, text)).catch((error) =>
    connection.destroy(error),
  );
  return patiently(connection, signal, running).catch(ignore);
}

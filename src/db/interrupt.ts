// Runs work on a connection so that, however it ends, the connection is afterwards ready or destroyed.
import { setTimeout as sleep } from 'node:timers/promises';
import { sqlState } from './classify.js';
import { isNativeClient, type JsClient, type QueuedQuery } from './driver.js';
import type { Link } from './link.js';
import { raceSignal } from './stop.js';
import { sendCancelRequest } from './wire/cancel-request.js';

/** How long a connection gets to come to rest after a cancel, before it is destroyed. */
export const SETTLE_MS = 3000;
/** The server ignores a cancel that comes between two messages, so it is repeated. */
const RESEND_MS = 200;

const ignore = (): void => {};

/** pg reports a server error before the ReadyForQuery that follows it, and its transaction status lags till then. */
function whenReady(link: Link): Promise<void> | undefined {
  const client = link.js;
  if (client === undefined || client.readyForQuery !== false || link.lostError) return undefined;
  return new Promise((resolve) => {
    const done = (): void => {
      client.connection.removeListener('readyForQuery', done).removeListener('end', done);
      resolve();
    };
    client.connection.on('readyForQuery', done).on('end', done);
  });
}

function newestQuery(client: JsClient): QueuedQuery | undefined {
  return client._queryQueue.at(-1) ?? client._sentQueryQueue?.at(-1) ?? client._activeQuery ?? undefined;
}

/** Cancels until `finished` settles. A cancel whose fate is unknown could hit any later statement: then it destroys. */
async function cancelUntil(link: Link, client: JsClient, finished: Promise<unknown>, mayCancel: () => boolean) {
  const deadline = new AbortController();
  const timer = setTimeout(() => {
    deadline.abort();
    link.destroy();
  }, SETTLE_MS);
  const over = new AbortController();
  void finished.then(
    () => over.abort(),
    () => over.abort(),
  );
  while (!over.signal.aborted && !deadline.signal.aborted) {
    if (mayCancel()) await sendCancelRequest(client, deadline.signal);
    await sleep(RESEND_MS, undefined, { signal: over.signal }).catch(ignore);
  }
  clearTimeout(timer);
}

/** Leaves the connection ready after a failure, and gives the error to report. */
async function recover(link: Link, error: unknown): Promise<unknown> {
  const fromServer = sqlState(error) !== undefined;
  if (fromServer && sqlState(error) !== '25P02') link.lastFailure = error;
  const client = link.js;
  const ready = whenReady(link);
  // pg's own `query_timeout` gives up on a query and leaves it running.
  const abandoned = !fromServer && client?._activeQuery?.abandoned;
  if (client && ready && abandoned) await cancelUntil(link, client, ready, () => true);
  else await ready;
  return fromServer ? error : (link.lostError ?? error);
}

async function settle<T>(link: Link, running: Promise<T>): Promise<T> {
  try {
    return await running;
  } catch (error) {
    throw await recover(link, error);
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

async function cancelOnAbort<T>(link: Link, client: JsClient, signal: AbortSignal, start: () => Promise<T>) {
  const busy = client.readyForQuery !== true;
  const ahead = newestQuery(client);
  const running = settle(link, start());
  // Others may have queued statements on this client by themselves. Those are not ours to cancel.
  let queued = busy && newestQuery(client) !== ahead ? newestQuery(client) : undefined;
  const isOurTurn = (): boolean => {
    if (queued && !client._queryQueue.includes(queued) && !client._sentQueryQueue?.includes(queued)) queued = undefined;
    return queued === undefined;
  };
  let cancelling: Promise<void> | undefined;
  const withdrawn = new AbortController();
  const cancel = (): void => {
    const position = queued ? client._queryQueue.indexOf(queued) : -1;
    if (position < 0) {
      cancelling = cancelUntil(link, client, running, isOurTurn);
    } else {
      withdrawn.abort(signal.reason);
      client._queryQueue.splice(position, 1)[0]?.handleError(signal.reason, client.connection);
    }
  };
  signal.addEventListener('abort', cancel, { once: true });
  try {
    // A statement that ends well in spite of the abort has had its effect, so its result stands.
    return await (queued ? raceSignal(running, withdrawn.signal) : running);
  } catch (error) {
    throw signal.aborted && (sqlState(error) === '57014' || link.lostError) ? signal.reason : error;
  } finally {
    signal.removeEventListener('abort', cancel);
    await cancelling;
  }
}

/**
 * Calls `start`, which submits work to the client. An abort cancels that work on the server. When the promise
 * settles, the connection is ready for the next statement and no cancel is under way, or else it is destroyed.
 */
export function interruptible<T>(link: Link, signal: AbortSignal | undefined, start: () => Promise<T>): Promise<T> {
  const refusal: unknown = signal?.aborted ? signal.reason : link.lostError;
  if (refusal) return Promise.reject(refusal);
  if (signal === undefined) return settle(link, start());
  if (link.js) return cancelOnAbort(link, link.js, signal, start);
  return abandonOnAbort(link, signal, settle(link, start()));
}

import type { Pool } from 'pg';
import { ScanError } from '../errors.js';
import { hasQueryTimeout } from '../wire/index.js';
import { armDeadline, pointAtCaller, shareDeadline } from './deadline.js';
import { sqlState } from './error-kinds.js';
import { checkIn, checkOut, defaultsOf, type Handle, handleOf, leftOpen } from './handle.js';
import type { Share } from './multiplexer.js';
import { Session } from './session.js';
import { traceCall } from './trace.js';
import type { Call, CallOptions, Db } from './types.js';

/**
 * The hook for the mock. If a client has a method under this key, it receives each `Call` in place of the SQL, and what
 * it returns is the call's result.
 */
export const MOCK = Symbol.for('pgstruct.standIn');

/** A client that answers calls itself. */
export interface MockedClient {
  [MOCK](call: Call, signal: AbortSignal | undefined): Promise<unknown>;
}

/** What a call does once it has a connection and a slot in that connection's queue. */
export type Work<R> = (session: Session) => Promise<R>;

export interface PerformOptions extends CallOptions {
  /** When the traced work began, if before this call. */
  readonly since?: number | undefined;
  /** The work is a rollback, so a pending BEGIN need not be sent. */
  readonly undoes?: boolean;
}

/**
 * When a call that is a single request may share a round trip. With `multiplexed`, it shares with other calls that wait
 * for a connection of a multiplexed pool. With `always`, it also shares with calls queued on the same connection.
 */
export type Sharing = 'multiplexed' | 'always';

const groups = new WeakMap<object, object>();

/**
 * Returns the queue group for a signal. Only calls with the same signal share a slot, because a cancel may hit any
 * statement of a pipeline. Each copy of pgstruct has its own pipelines, and so its own groups.
 */
function groupOf(key: object): object {
  if (!groups.has(key)) groups.set(key, {});
  return groups.get(key) as object;
}

async function run<R>(
  source: Handle | Pool,
  call: Call | undefined,
  options: PerformOptions | undefined,
  work: Work<R>,
  sharing?: Sharing,
): Promise<R> {
  const held = 'queue' in source ? source : undefined;
  const defaults = defaultsOf(source as Db, held);
  held?.check?.('call');
  const multiplexer = sharing && !held && defaults?.multiplexer?.mayShare() ? defaults.multiplexer : undefined;
  const protocolClient = sharing === 'always' ? held?.connection.protocolClient : undefined;
  // pg's `query_timeout` would apply to the whole pipeline, and not to each statement.
  const inOrder = protocolClient !== undefined && !hasQueryTimeout(protocolClient);
  const timeout = options?.timeout ?? defaults?.timeout;
  const deadline =
    multiplexer || inOrder
      ? shareDeadline(held?.connection ?? source, timeout, options?.signal, held?.signal)
      : armDeadline(timeout, options?.signal, held?.signal);
  const { signal } = deadline;
  const endTrace = call && traceCall(call, options?.since);
  let handle: Handle | undefined;
  let share: Share | undefined;
  let session: Session | undefined;
  try {
    held?.connection.watch();
    if (multiplexer) share = (await multiplexer.join(signal)) as Share;
    const current = held ?? share ?? (await checkOut(source as Pool, signal));
    handle = current;
    const shared = inOrder || (share !== undefined && share.calls > 1);
    const queue = current.queue.current();
    const waiting = queue.enter(signal, shared ? groupOf(signal ?? queue) : undefined);
    if (waiting) await waiting;
    session = new Session(current, queue, signal);
    if (waiting) current.check?.('start');

    session.prepare = options?.prepare ?? current.prepare ?? defaults?.prepare ?? false;
    session.savepoints = current.savepoints ?? defaults?.savepoints ?? true;
    if (shared) session.shared = inOrder ? 'in order' : 'in any order';
    const { connection } = current;
    if (connection.pendingBegin && !inOrder && !options?.undoes) await session.sendPendingBegin();
    const client = connection.client as Partial<MockedClient>;
    const result = await (client[MOCK] ? call && (client[MOCK](call, signal) as Promise<R>) : work(session));
    if (!held && connection.inTransaction) throw leftOpen();
    endTrace?.({ result, rowCount: session.rowCount });
    return result as R;
  } catch (error) {
    // These errors are created while the socket is read, so their own stack does not lead to the caller.
    if (error instanceof ScanError || (error instanceof Error && sqlState(error))) Error.captureStackTrace(error);
    endTrace?.({ error });
    throw signal?.aborted ? pointAtCaller(error) : error;
  } finally {
    deadline.disarm();
    session?.leave();
    if (held) held.connection.unwatch();
    else if (share) share.leave();
    else if (handle) checkIn(handle);
  }
}

/**
 * Runs one call. It takes a connection from the pool, or queues for the one that `db` has, applies the signal and
 * timeout, and publishes the trace. Afterwards the connection is either clean or destroyed.
 */
export function perform<R>(
  db: Db,
  call: Call,
  options: CallOptions | undefined,
  work: Work<R>,
  sharing?: Sharing,
): Promise<R> {
  try {
    return run(handleOf(db) ?? (db as Pool), call, options, work, sharing);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** `perform` on a handle. Without a `call`, the work is internal to pgstruct, and the mock skips it. */
export function performIn<R>(
  handle: Handle,
  call: Call | undefined,
  options: PerformOptions | undefined,
  work: Work<R>,
): Promise<R> {
  return run(handle, call, options, work);
}

import type { Pool } from 'pg';
import { ScanError } from '../errors.js';
import { hasQueryTimeout } from '../wire/index.js';
import { armDeadline, shareDeadline } from './deadline.js';
import { sqlState } from './error-kinds.js';
import { checkIn, checkOut, defaultsOf, type Handle, handleOf, leftOpen } from './handle.js';
import type { Share } from './multiplexer.js';
import { Session } from './session.js';
import { traceCall } from './trace.js';
import type { Call, CallOptions, Db } from './types.js';

/**
 * The seam for the mock. A client with a method under this key is given each `Call` in place of the SQL that would
 * carry it out, and its answer is the call's result.
 */
export const MOCK = Symbol.for('pgstruct.standIn');

/** A client that answers calls itself. */
export interface MockedClient {
  [MOCK](call: Call, signal: AbortSignal | undefined): Promise<unknown>;
}

/** What a call does once it has its turn. */
export type Work<R> = (session: Session) => Promise<R>;

export interface PerformOptions extends CallOptions {
  /** When the traced work began, if before this call. */
  readonly since?: number | undefined;
  /** The work ends the transaction unstored, so a BEGIN that is still owed need never be sent. */
  readonly undoes?: boolean;
}

/**
 * With whom a call that is one flight may share a round trip: with the calls that wait for a connection of the same
 * multiplexed pool, or `always`, which adds its neighbours on one connection.
 */
export type Sharing = 'multiplexed' | 'always';

const groups = new WeakMap<object, object>();

/**
 * A cancel may hit any statement of a pipeline, so only calls with one signal share a turn. And only those of one copy
 * of pgstruct, since each has pipelines of its own.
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
  const multiplexer = sharing && !held ? defaults?.multiplexer : undefined;
  const protocolClient = sharing === 'always' ? held?.connection.protocolClient : undefined;
  // pg's `query_timeout` would count for a whole pipeline.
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
    if (shared) session.shared = inOrder ? 'in order' : 'in any order';
    const { connection } = current;
    if (connection.pendingBegin && !inOrder && !options?.undoes) await session.sendPendingBegin();
    const client = connection.client as Partial<MockedClient>;
    const result = await (client[MOCK] ? call && (client[MOCK](call, signal) as Promise<R>) : work(session));
    if (!held && connection.inTransaction) throw leftOpen();
    endTrace?.({ result, rowCount: session.rowCount });
    return result as R;
  } catch (error) {
    // These are made where the socket is read, so their stack would not lead to the caller.
    if (error instanceof ScanError || (error instanceof Error && sqlState(error))) Error.captureStackTrace(error);
    endTrace?.({ error });
    throw error;
  } finally {
    deadline.disarm();
    session?.leave();
    if (held) held.connection.unwatch();
    else if (share) share.leave();
    else if (handle) checkIn(handle);
  }
}

/**
 * Carries out one call: takes a connection or waits for its turn on a shared one, arms the signal and timeout,
 * traces, and leaves the connection clean or destroyed.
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

/** `perform` for those who hold a handle. Without a `call`, the work is pgstruct's own affair: a stand-in skips it. */
export function performIn<R>(
  handle: Handle,
  call: Call | undefined,
  options: PerformOptions | undefined,
  work: Work<R>,
): Promise<R> {
  return run(handle, call, options, work);
}

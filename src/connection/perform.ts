import type { Pool } from 'pg';
import { ScanError } from '../errors.js';
import { hasQueryTimeout } from '../wire/index.js';
import { armDeadline, shareDeadline } from './deadline.js';
import { sqlState } from './error-kinds.js';
import { checkIn, checkOut, defaultsOf, type Handle, handleOf, leftOpen } from './handle.js';
import type { Queue } from './queue.js';
import { Session } from './session.js';
import { traceCall } from './trace.js';
import type { Call, CallOptions, Db } from './types.js';

/**
 * The seam for the mock. A client with a method under this key is given each `Call` in place of the SQL that would
 * carry it out, and its answer is the call's result.
 */
export const STAND_IN = Symbol.for('pgstruct.standIn');

/** A client that answers calls itself. */
export interface StandIn {
  [STAND_IN](call: Call, signal: AbortSignal | undefined): Promise<unknown>;
}

/** What a call does once it has its turn. */
export type Work<R> = (session: Session) => Promise<R>;

export interface PerformOptions extends CallOptions {
  /** When the traced work began, if before this call. */
  readonly since?: number | undefined;
}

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
  pipelined = false,
): Promise<R> {
  const held = 'queue' in source ? source : undefined;
  const defaults = defaultsOf(source as Db, held);
  held?.check?.('call');
  // pg's `query_timeout` would count for a whole pipeline.
  const shared = pipelined && held?.connection.direct !== undefined && !hasQueryTimeout(held.connection.direct);
  const limits = [options?.timeout ?? defaults?.timeout, options?.signal, held?.signal] as const;
  const deadline = shared ? shareDeadline(held.connection, ...limits) : armDeadline(...limits);
  const { signal } = deadline;
  const endTrace = call && traceCall(call, options?.since);
  let handle: Handle | undefined;
  let entered: Queue | undefined;
  try {
    held?.connection.watch();
    const current = held ?? (await checkOut(source as Pool, signal));
    handle = current;
    const queue = current.queue.current();
    const turn = queue.enter(signal, shared ? groupOf(signal ?? queue) : undefined);
    if (turn) await turn;
    entered = queue;
    if (turn) current.check?.('turn');

    const session = new Session(current, queue, signal);
    session.prepare = options?.prepare ?? current.prepare ?? defaults?.prepare ?? false;
    session.shared = shared;
    const { connection } = current;
    const client = connection.client as Partial<StandIn>;
    const result = await (client[STAND_IN] ? call && (client[STAND_IN](call, signal) as Promise<R>) : work(session));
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
    entered?.leave();
    if (held) held.connection.unwatch();
    else if (handle) checkIn(handle);
  }
}

/**
 * Carries out one call: takes a connection or waits for its turn on a shared one, arms the signal and timeout,
 * traces, and leaves the connection clean or destroyed. A `pipelined` call may share its turn with others that are.
 */
export function perform<R>(
  db: Db,
  call: Call,
  options: CallOptions | undefined,
  work: Work<R>,
  pipelined?: boolean,
): Promise<R> {
  try {
    return run(handleOf(db) ?? (db as Pool), call, options, work, pipelined);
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

import type { Pool } from 'pg';
import { ScanError } from '../errors.js';
import { sqlState } from './classify.js';
import type { Lane } from './lane.js';
import type { LinkSession } from './link-session.js';
import { checkIn, checkOut, defaultsOf, inTransaction, leftOpen, type Scope, scopeOf } from './scope.js';
import { CallSession } from './session.js';
import { armStop } from './stop.js';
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

/** What a call does once it has the connection to itself. */
export type Work<R> = (session: LinkSession) => Promise<R>;

export interface PerformOptions extends CallOptions {
  /** When the traced work began, if before this call. */
  readonly since?: number | undefined;
}

function hasWaiters({ link, pool }: Scope, lane: Lane): boolean {
  const onlyConnection = pool?.options?.max === 1 && pool.waitingCount > 0;
  return onlyConnection || lane.hasWaiters || (link.js?._queryQueue.length ?? 0) > 0;
}

async function run<R>(
  source: Scope | Pool,
  call: Call | undefined,
  options: PerformOptions | undefined,
  work: Work<R>,
): Promise<R> {
  const held = 'lane' in source ? source : undefined;
  const defaults = defaultsOf(source as Db, held);
  held?.check?.('call');
  const stop = armStop(options?.timeout ?? defaults?.timeout, options?.signal, held?.signal);
  const { signal } = stop;
  const endTrace = call && traceCall(call, options?.since);
  let scope: Scope | undefined;
  let entered: Lane | undefined;
  try {
    held?.link.watch();
    const current = held ?? (await checkOut(source as Pool, signal));
    scope = current;
    const lane = current.lane.current();
    const turn = lane.enter(signal);
    if (turn) await turn;
    entered = lane;
    if (turn) current.check?.('turn');

    const prepare = options?.prepare ?? current.prepare ?? defaults?.prepare ?? false;
    const session = new CallSession(current.link, { signal, prepare, hasWaiters: () => hasWaiters(current, lane) });
    const client = current.link.client as Partial<StandIn>;
    const result = await (client[STAND_IN] ? call && (client[STAND_IN](call, signal) as Promise<R>) : work(session));
    if (!held && inTransaction(current.link)) throw leftOpen();
    endTrace?.({ result, rowCount: session.rowCount });
    return result as R;
  } catch (error) {
    // These are made where the socket is read, so their stack would not lead to the caller.
    if (error instanceof ScanError || (error instanceof Error && sqlState(error))) Error.captureStackTrace(error);
    endTrace?.({ error });
    throw error;
  } finally {
    stop.disarm();
    entered?.leave();
    if (held) held.link.unwatch();
    else if (scope) checkIn(scope);
  }
}

/**
 * Carries out one call: takes a connection or waits for its turn on a shared one, arms the signal and timeout,
 * traces, and leaves the connection clean or destroyed.
 */
export function perform<R>(db: Db, call: Call, options: CallOptions | undefined, work: Work<R>): Promise<R> {
  try {
    return run(scopeOf(db) ?? (db as Pool), call, options, work);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** `perform` for those who hold a scope. Without a `call`, the work is pgstruct's own affair: a stand-in skips it. */
export function performIn<R>(
  scope: Scope,
  call: Call | undefined,
  options: PerformOptions | undefined,
  work: Work<R>,
): Promise<R> {
  return run(scope, call, options, work);
}

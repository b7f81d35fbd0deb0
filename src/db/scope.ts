// Turns any `db` into a scope: a connection, and the lane in which to queue for it.
import type { Pool, PoolClient } from 'pg';
import { PgStructError } from '../errors.js';
import { type AnyClient, assertDb, isPool } from './driver.js';
import type { Lane } from './lane.js';
import { type CallDefaults, type Link, linkOf } from './link.js';
import { raceSignal } from './stop.js';
import { tracePoolWait } from './trace.js';
import type { Db } from './types.js';

export interface Scope {
  readonly link: Link;
  readonly lane: Lane;
  /** The pool that the connection was taken from, if pgstruct took it. */
  readonly pool?: Pool | undefined;
  /** Stops every call in the scope. */
  readonly signal?: AbortSignal | undefined;
  /** The default of `prepare` in the scope. */
  readonly prepare?: boolean | undefined;
  /** Throws if the scope takes no more work. Asked when a call is made, and again when its turn has come. */
  readonly check?: ((when: 'call' | 'turn') => void) | undefined;
}

const scopes = new WeakMap<object, Scope>();
const poolDefaults = new WeakMap<object, CallDefaults>();

/** Makes a handle usable as `db`. */
export function setScope(handle: Db, scope: Scope): void {
  scopes.set(handle, scope);
}

export function setPoolDefaults(pool: Pool, defaults: CallDefaults): void {
  poolDefaults.set(pool, defaults);
}

function clientScope(client: AnyClient): Scope {
  const link = linkOf(client);
  const check = (): void => {
    const { js, reservedFor } = link;
    if (reservedFor) throw new PgStructError('CONNECTION_BUSY', reservedFor);
    // pg would queue the statement for ever.
    if (js && !js._connected && !js._connecting && !js._ending) {
      throw new PgStructError('CONNECTION_FAILED', 'This pg.Client is not connected. Call its connect() first.');
    }
  };
  const scope = { link, lane: link.lane, check };
  scopes.set(client, scope);
  return scope;
}

/** The scope of a client or handle; `undefined` for a pool, from which one has to be checked out. */
export function scopeOf(db: Db): Scope | undefined {
  assertDb(db);
  return scopes.get(db) ?? (isPool(db) ? undefined : clientScope(db));
}

export function defaultsOf(db: Db, scope: Scope | undefined): CallDefaults | undefined {
  return scope ? scope.link.defaults : poolDefaults.get(db);
}

/** pg reports some failures to connect with no code, and those of several addresses with no message. */
export function connectFailure(cause: unknown): unknown {
  const { code, message } = (cause ?? {}) as { code?: unknown; message?: unknown };
  if (code !== undefined && message) return cause;
  const reasons = (cause instanceof AggregateError ? cause.errors : [cause]).map((error) => error?.message ?? error);
  return new PgStructError('CONNECTION_FAILED', `No connection to PostgreSQL could be had: ${reasons.join('; ')}`, {
    cause,
  });
}

/** Takes a connection from a pool. The caller must `checkIn`. */
export async function checkOut(pool: Pool, signal: AbortSignal | undefined): Promise<Scope> {
  const endTrace = tracePoolWait();
  const connecting = pool.connect();
  let client: PoolClient;
  try {
    client = await raceSignal(connecting, signal);
  } catch (cause) {
    // pg-pool cannot take a waiter out of its queue, so the connection is given back when it comes.
    connecting.then((late) => late.release()).catch(() => {});
    const error = connectFailure(cause);
    endTrace?.({ error });
    throw error;
  }
  const link = linkOf(client as unknown as AnyClient);
  link.watch();
  endTrace?.({});
  return { link, lane: link.lane, pool };
}

/** Whether a transaction is open, as far as the client can tell without asking. */
export function inTransaction({ client }: Link): boolean {
  const status = client.getTransactionStatus?.();
  return status === 'T' || status === 'E';
}

/** Gives a connection back to its pool, which keeps it only if it is clean. */
export function checkIn({ link }: Scope): void {
  const dirty = link.tainted || link.lostError !== undefined || inTransaction(link);
  (link.client as unknown as PoolClient).release(dirty || undefined);
  link.unwatch();
}

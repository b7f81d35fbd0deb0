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
  /** Once one of these is aborted, no handle can reach the connection any more. */
  readonly ends?: readonly (AbortSignal | undefined)[] | undefined;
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

/** Gives a pool's calls their defaults, which must be known before there is a connection. */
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

/** What `createPool` has set for calls on `db`, whose scope is `scope`. */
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

function connect(pool: Pool): Promise<Scope> {
  return new Promise((resolve, reject) => {
    const take = (client: PoolClient | undefined): void => {
      const link = linkOf(client as unknown as AnyClient);
      link.watch();
      resolve({ link, lane: link.lane, pool });
    };
    // By callback: pg-pool has stopped listening for errors, and one may be next in the very bytes being parsed.
    const promised: unknown = pool.connect((error, client) => (error ? reject(error) : take(client)));
    // A wrapper of a pool may know only the other form.
    if (promised instanceof Promise) promised.then((client) => client && take(client), reject);
  });
}

/** Takes a connection from a pool. The caller must `checkIn`. */
export async function checkOut(pool: Pool, signal: AbortSignal | undefined): Promise<Scope> {
  const endTrace = tracePoolWait();
  const connecting = connect(pool);
  try {
    const scope = await raceSignal(connecting, signal);
    endTrace?.({});
    return scope;
  } catch (cause) {
    // pg-pool cannot take a waiter out of its queue, so the connection is given back when it comes.
    connecting.then(checkIn).catch(() => {});
    const error = connectFailure(cause);
    endTrace?.({ error });
    throw error;
  }
}

/** The error for a pool's connection that is in a transaction which nobody here began. */
export function leftOpen(): PgStructError {
  return new PgStructError(
    'TRANSACTION_LEFT_OPEN',
    "A pool's connection was left in a transaction, by this call's SQL or by its last user, so that was rolled back.\n" +
      'Use transact or begin, and end every transaction before you release a client.',
  );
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

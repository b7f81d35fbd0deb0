import { types } from 'node:util';
import type { Pool, PoolClient } from 'pg';
import { invalidArgument, PgStructError } from '../errors.js';
import { sharedMap, sharedValue } from '../shared.js';
import { PrivateFields } from '../values/index.js';
import { type AnyClient, isUnconnected, newestWaiter, withdrawWaiter } from '../wire/index.js';
import { type CallDefaults, type Connection, connectionOf } from './connection.js';
import { raceSignal } from './deadline.js';
import { refuseOtherLibrary } from './other-libraries.js';
import type { Queue } from './queue.js';
import { tracePoolWait } from './trace.js';
import type { Db } from './types.js';

/** The connection behind a `db` that is not a pool, and the rules for calls on it. */
export interface Handle {
  readonly connection: Connection;
  readonly queue: Queue;
  /** The pool that the connection was taken from, if pgstruct took it. */
  readonly pool?: Pool | undefined;
  /** Stops every call on the handle. */
  readonly signal?: AbortSignal | undefined;
  /** Once one of these is aborted, no handle can reach the connection any more. */
  readonly ends?: readonly (AbortSignal | undefined)[] | undefined;
  /** The default of `prepare` on the handle. */
  readonly prepare?: boolean | undefined;
  /** Whether a write on the handle takes a savepoint. Without it, the pool's default applies. */
  readonly savepoints?: boolean | undefined;
  /** Throws if the handle accepts no more work. It runs when a call is made, and again if the call had to queue. */
  readonly check?: ((when: 'call' | 'start') => void) | undefined;
}

/**
 * Stores an object's handle in a private field. A WeakMap would keep each finished transaction in memory until a full
 * garbage collection.
 */
class WithHandle extends PrivateFields {
  readonly #handle: Handle;

  constructor(db: object, handle: Handle) {
    super(db);
    this.#handle = handle;
  }

  static of(db: object): Handle | undefined {
    return #handle in db ? db.#handle : undefined;
  }
}

const Handled = sharedValue('class with a handle', WithHandle);
const clientHandles = sharedMap<object, Handle>('handles');
const poolDefaults = sharedMap<object, CallDefaults>('pool defaults');

/** Makes an object of pgstruct's own usable as `db`. Call it once. */
export function setHandle(db: Db, handle: Handle): void {
  new Handled(db, handle);
}

/** Gives a pool's calls their defaults, which must be known before there is a connection. */
export function setPoolDefaults(pool: Pool, defaults: CallDefaults): void {
  poolDefaults.set(pool, defaults);
}

function clientHandle(client: AnyClient): Handle {
  refuseOtherLibrary(client);
  const connection = connectionOf(client);
  const check = (): void => {
    const { js, reservedFor } = connection;
    if (reservedFor) throw new PgStructError('CONNECTION_BUSY', reservedFor);
    if (js && isUnconnected(js)) {
      throw new PgStructError('CONNECTION_FAILED', 'This pg.Client is not connected. Call its connect() first.');
    }
  };
  const handle = { connection, queue: connection.queue, check };
  clientHandles.set(client, handle);
  return handle;
}

/** Returns the handle of `db`, or `undefined` for a pool, which needs `checkOut`. Throws if `db` is no database. */
export function handleOf(db: Db): Handle | undefined {
  if (typeof db?.query !== 'function') {
    refuseOtherLibrary(db);
    const got = types.isPromise(db) ? 'a promise (is an await missing?)' : db === null ? 'null' : typeof db;
    throw invalidArgument(
      `Expected a database (a pg Pool, a Client or a Transaction), but got ${got}. Check the order of the arguments.`,
    );
  }
  // By shape, because the pool may come from another copy of pg.
  const { connect, totalCount } = db as Partial<Pool>;
  if (typeof connect === 'function' && typeof totalCount === 'number') return undefined;
  return Handled.of(db) ?? clientHandles.get(db) ?? clientHandle(db as AnyClient);
}

/** What `createPool` has set for calls on `db`, whose handle is `handle`. */
export function defaultsOf(db: Db, handle: Handle | undefined): CallDefaults | undefined {
  return handle ? handle.connection.defaults : poolDefaults.get(db);
}

/** pg reports some failures to connect with no code, and those of several addresses with no message. */
export function connectFailure(cause: unknown): unknown {
  const { code, message, errors } = (cause ?? {}) as { code?: unknown; message?: unknown; errors?: unknown };
  if (code !== undefined && message) return cause;
  const reasons = (Array.isArray(errors) ? errors : [cause]).map((error) => error?.message ?? error);
  return new PgStructError('CONNECTION_FAILED', `No connection to PostgreSQL could be had: ${reasons.join('; ')}`, {
    cause,
  });
}

/** `checkOut` with no signal and no trace. */
export function connect(pool: Pool): Promise<Handle> {
  return new Promise((resolve, reject) => {
    const take = (client: PoolClient | undefined): void => {
      const connection = connectionOf(client as unknown as AnyClient);
      connection.pool = pool;
      connection.watch();
      resolve({ connection, queue: connection.queue, pool });
    };
    // Use the callback form. pg-pool has just removed its error listener, and an error may be the next message in the
    // bytes being parsed, so a promise would resolve too late.
    const promised: unknown = pool.connect((error, client) => (error ? reject(error) : take(client)));
    // A wrapper around a pool may support only the promise form.
    if (types.isPromise(promised)) (promised as Promise<PoolClient>).then((client) => client && take(client), reject);
  });
}

/** Takes a connection from a pool. The caller must `checkIn`. */
export async function checkOut(pool: Pool, signal: AbortSignal | undefined): Promise<Handle> {
  const endTrace = tracePoolWait();
  const ahead = signal && newestWaiter(pool);
  const connecting = connect(pool);
  const waiter = signal && newestWaiter(pool);
  try {
    const handle = await raceSignal(connecting, signal);
    endTrace?.({});
    return handle;
  } catch (cause) {
    if (waiter && waiter !== ahead) withdrawWaiter(pool, waiter, cause);
    // A connection that is already being opened or checked for this call is given back when it comes.
    connecting.then(checkIn).catch(() => {});
    const error = connectFailure(cause);
    endTrace?.({ error });
    throw error;
  }
}

/** The error for a pooled connection that is in a transaction which pgstruct did not begin. */
export function leftOpen(): PgStructError {
  return new PgStructError(
    'TRANSACTION_LEFT_OPEN',
    "A pool's connection was left in a transaction, by this call's SQL or by its last user, so that was rolled back.\n" +
      'Use transact or begin, and end every transaction before you release a client.',
  );
}

/** Gives a connection back to its pool, which keeps it only if it is clean. */
export function checkIn({ connection }: Handle): void {
  const dirty = connection.dirty || connection.lostError !== undefined || connection.inTransaction;
  (connection.client as unknown as PoolClient).release(dirty || undefined);
  connection.unwatch();
}

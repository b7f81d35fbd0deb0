import { createHash } from 'node:crypto';
import {
  armDeadline,
  type CallOptions,
  type Connection,
  type Db,
  defaultsOf,
  handleOf,
  onAnyAbort,
  performIn,
  type Reserved,
  reserve,
  type Session,
} from '../connection/index.js';
import { invalidArgument, PgStructError } from '../errors.js';
import { sharedMap } from '../shared.js';

/** A 64-bit integer, or a string, which stands for the first 8 bytes of its SHA-256 as a signed big-endian integer. */
export type LockKey = number | bigint | string;

/** A held advisory lock. `await using` releases it. */
export interface Lock extends AsyncDisposable {
  /**
   * Releases a session lock, and rejects with `LOCK_LOST` if it was no longer held. A transaction's lock stays until
   * the transaction ends. Safe to call twice.
   */
  release(): Promise<void>;
}

interface HeldLock extends Lock {
  readonly lost: AbortSignal;
}

/** The session locks that pgstruct holds on each connection; a key is there once for each hold. */
const sessionLocks = sharedMap<Connection, bigint[]>('session locks');

function toInteger(key: LockKey): bigint {
  if (typeof key === 'string') return createHash('sha256').update(key).digest().readBigInt64BE();
  if (Number.isSafeInteger(key) || (typeof key === 'bigint' && BigInt.asIntN(64, key) === key)) return BigInt(key);
  throw invalidArgument('A lock key must be a string, a safe integer or a bigint that fits in 64 bits.');
}

function lockLost(cause: unknown): PgStructError {
  return new PgStructError(
    'LOCK_LOST',
    'The advisory lock was lost with its connection, so others may have held it meanwhile.\n' +
      'Behind a transaction pooler, take the lock inside transact.',
    { cause },
  );
}

/** Calls one of the server's advisory lock functions. The waiting ones give void, which is printed as nothing. */
async function callLockFunction(session: Session, name: string, id: bigint): Promise<boolean> {
  const [result] = await session.script(`SELECT pg_catalog.${name}('${id}'::pg_catalog.int8)`);
  return result?.rows[0]?.[0] !== 'f';
}

async function takeSessionLock(session: Session, name: string, id: bigint, held: bigint[]): Promise<boolean> {
  try {
    const taken = await callLockFunction(session, name, id);
    if (taken) held.push(id);
    return taken;
  } catch (error) {
    // A cancel can land just after the grant, and a session lock outlives a failed statement.
    if (!held.includes(id)) {
      await session.cleanUp(
        `SELECT pg_catalog.pg_advisory_unlock('${id}'::pg_catalog.int8) FROM pg_catalog.pg_locks
         WHERE locktype = 'advisory' AND pid = pg_catalog.pg_backend_pid() AND granted AND objsubid = 1
           AND (classid::pg_catalog.int8 << 32) | objid::pg_catalog.int8 = '${id}'`,
      );
    }
    throw error;
  }
}

/** A transaction's lock, which has nothing to hold on to: the transaction has the connection, and its end frees it. */
function transactionLock({ lost }: Reserved): HeldLock {
  const release = async (): Promise<void> => {};
  return { lost, release, [Symbol.asyncDispose]: release };
}

function sessionLock(reserved: Reserved, key: LockKey, id: bigint, held: bigint[]): HeldLock {
  const { connection, queue } = reserved.handle;
  let releasing: Promise<void> | undefined;
  const unlock = async (session: Session): Promise<boolean> => {
    const wasHeld = await callLockFunction(session, 'pg_advisory_unlock', id);
    held.splice(held.indexOf(id), 1);
    return wasHeld;
  };
  const letGo = async (): Promise<void> => {
    unlisten();
    let wasHeld: boolean;
    try {
      wasHeld = await performIn({ connection, queue }, { kind: 'unlock', key }, undefined, unlock);
    } catch (error) {
      if (connection.lostError) throw lockLost(connection.lostError);
      // A pool's connection is closed, which frees the lock. On the caller's own, they can try again.
      if (reserved.pooled) connection.destroy(error);
      else releasing = undefined;
      throw error;
    } finally {
      await reserved.release();
    }
    // The mock answers with `undefined`.
    if (wasHeld === false) throw lockLost(undefined);
  };
  // A dead connection must not keep its place in the pool until somebody thinks of the lock.
  const unlisten = onAnyAbort([reserved.lost], () => reserved.release());
  const release = (): Promise<void> => {
    if (releasing) return releasing.catch(() => {});
    releasing = letGo();
    return releasing;
  };
  return { lost: reserved.lost, release, [Symbol.asyncDispose]: release };
}

async function take(db: Db, key: LockKey, kind: 'lock' | 'tryLock', options: CallOptions = {}) {
  const id = toInteger(key);
  const prefix = kind === 'lock' ? 'pg_advisory' : 'pg_try_advisory';
  const deadline = armDeadline(options.timeout ?? defaultsOf(db, handleOf(db))?.timeout, options.signal);
  const within = { signal: deadline.signal, timeout: 0 };
  let reserved: Reserved | undefined;
  let result: HeldLock | undefined;
  try {
    reserved = await reserve(db, within);
    const held = sessionLocks.get(reserved.handle.connection) ?? [];
    sessionLocks.set(reserved.handle.connection, held);
    let forSession = true;
    const taken = await performIn(reserved.handle, { kind, key }, within, async (session) => {
      forSession = (await session.status()) === 'idle';
      if (forSession) return takeSessionLock(session, `${prefix}_lock`, id, held);
      // Under a savepoint, so that giving up the wait leaves the transaction usable.
      return session.atomically(() => callLockFunction(session, `${prefix}_xact_lock`, id));
    });
    if (!taken) return undefined;
    if (!forSession) return transactionLock(reserved);
    result = sessionLock(reserved, key, id, held);
    return result;
  } finally {
    deadline.disarm();
    if (result === undefined) await reserved?.release();
  }
}

/**
 * Waits for an advisory lock. In a transaction it is held until that ends. Otherwise it is a session lock, held
 * until `release`, and on a pool it keeps a connection to itself for that long.
 */
export async function lock(db: Db, key: LockKey, options?: CallOptions): Promise<Lock> {
  return (await take(db, key, 'lock', options)) as Lock;
}

/** Like `lock`, but gives `undefined` at once if another session holds the lock. */
export function tryLock(db: Db, key: LockKey, options?: CallOptions): Promise<Lock | undefined> {
  return take(db, key, 'tryLock', options);
}

/**
 * Runs `callback` under an advisory lock. Its signal is aborted if the lock's connection is lost, and the call then
 * rejects with `LOCK_LOST` even if the callback returns. `timeout` limits the wait for the lock; `signal` does too,
 * and is passed on to the callback's.
 */
export async function withLock<T>(
  db: Db,
  key: LockKey,
  callback: (signal: AbortSignal) => T | Promise<T>,
  options?: CallOptions,
): Promise<T> {
  if (typeof callback !== 'function') throw invalidArgument('Call it as withLock(db, key, callback, options?).');
  const held = (await take(db, key, 'lock', options)) as HeldLock;
  const controller = new AbortController();
  const unlisten = onAnyAbort([held.lost, options?.signal, handleOf(db)?.signal], (reason) =>
    controller.abort(held.lost.aborted ? lockLost(reason) : reason),
  );
  let result: T;
  try {
    result = await callback(controller.signal);
  } catch (error) {
    await held.release().catch(() => {});
    throw held.lost.aborted ? lockLost(error) : error;
  } finally {
    unlisten();
  }
  await held.release();
  if (held.lost.aborted) throw lockLost(held.lost.reason);
  return result;
}

import type { Pool } from 'pg';
import { backOff, type Db, type Reserved, reserve } from '../../connection/index.js';
import { begin, tryLock } from '../../transaction/index.js';
import { queryJson, withSession } from '../connection.js';
import { MigrationError } from '../errors.js';

/** Background migrations have a lock of their own, so that hours of them do not hold up the next release. */
export type LockName = 'foreground' | 'background';

// Releases exclude each other only while these stay the same. The class is "pgst" in ASCII.
const LOCK_CLASS = 0x70677374;
const LOCK_IDS: Readonly<Record<LockName, number>> = { foreground: 1, background: 2 };

/** The server grants a session the same lock twice, so runs that share a client are kept apart here. */
const connectionsInUse = new WeakSet<object>();

/** The locks are taken all at once or not at all. */
export interface LockRequest {
  readonly names: readonly LockName[];
  /** In milliseconds; 0 for no limit. */
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  readonly onWait: () => void;
}

/** The connection on which the lock's holder works. */
export interface Runner {
  readonly db: Reserved;
  /** Throws if the lock is known to be lost. */
  readonly assertHeld: () => void;
  /** Whether the server can notice, during a statement, that its client has gone. */
  readonly canWatchClient: boolean;
  /** Call it before running a migration: a pool then gets a new connection in place of this one. */
  readonly spoil: () => void;
}

type Undo = () => unknown;

/** An SQL condition: whether any session of this database holds the lock. */
export function isHeldSql(name: LockName): string {
  return `EXISTS (SELECT FROM pg_catalog.pg_locks
    WHERE locktype = 'advisory' AND granted AND classid = ${LOCK_CLASS} AND objid = ${LOCK_IDS[name]} AND objsubid = 1
      AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()))`;
}

/**
 * Runs `work` as the only runner. It polls, and holds no connection between tries: a session that blocks on the lock
 * has a snapshot, which the holder's CREATE INDEX CONCURRENTLY would wait for in turn.
 */
export async function asSoleRunner<T>(db: Db, request: LockRequest, work: (runner: Runner) => Promise<T>): Promise<T> {
  const deadline = performance.now() + (request.timeout || Number.POSITIVE_INFINITY);
  for (let attempt = 0; ; attempt++) {
    const undo: Undo[] = [];
    try {
      const runner = await tryToLead(db, request, undo);
      if (runner) return await work(runner);
    } finally {
      // What is committed stays so whether or not this goes well, and a lock goes with its connection.
      for (const step of undo.reverse()) await Promise.resolve(step()).catch(() => {});
    }
    if (performance.now() >= deadline) {
      throw new MigrationError(
        'MIGRATION_LOCKED',
        `Another runner has held the migration lock for over ${request.timeout} ms. Try again, or allow more time. ` +
          `Its session is in pg_locks, with classid ${LOCK_CLASS}.`,
      );
    }
    if (attempt === 0) request.onWait();
    await backOff(attempt, request.signal);
  }
}

async function tryToLead(db: Db, { names, signal, timeout }: LockRequest, undo: Undo[]): Promise<Runner | undefined> {
  const within = { signal, timeout: 0 };
  let spoiled = false;
  const connect = async (): Promise<Reserved> => {
    const reserved = await reserve(db, { signal, timeout });
    undo.push(() => reserved.release({ destroy: reserved.pooled && spoiled }));
    return reserved;
  };

  const first = await connect();
  const { connection, proxied, canWatchClient } = await inspect(first, signal);
  if (connectionsInUse.has(connection)) return undefined;
  connectionsInUse.add(connection);
  undo.push(() => connectionsInUse.delete(connection));

  // A transaction pooler would lend a session's lock to strangers, and never free it. There, a transaction that
  // stays open holds the lock, and a second connection does the work.
  const apart = proxied && first.pooled && (db as Pool).options?.max !== 1;
  const holder = apart ? await holdOpen(first, signal, undo) : first;
  for (const name of names) {
    const lock = await tryLock(holder, (BigInt(LOCK_CLASS) << 32n) | BigInt(LOCK_IDS[name]), within);
    if (!lock) return undefined;
    undo.push(() => lock.release());
  }
  return {
    db: apart ? await connect() : first,
    assertHeld: () => first.lost.throwIfAborted(),
    canWatchClient,
    spoil: () => {
      spoiled = true;
    },
  };
}

function inspect(reserved: Reserved, signal: AbortSignal | undefined) {
  return withSession(reserved, signal, async (session) => {
    const [pid, canWatchClient] = await queryJson<[number, boolean]>(
      session,
      "SELECT pg_catalog.json_build_array(pg_catalog.pg_backend_pid(), pg_catalog.version() ~* 'linux')",
    );
    // A pooler greets its clients with a process id of its own making.
    const greeted = await session.withClient(async (client) => (client as { processID?: unknown }).processID);
    return { connection: session.connection, proxied: typeof greeted === 'number' && greeted !== pid, canWatchClient };
  });
}

async function holdOpen(reserved: Reserved, signal: AbortSignal | undefined, undo: Undo[]): Promise<Db> {
  // At this level an idle transaction has no snapshot for CREATE INDEX CONCURRENTLY to wait for.
  const transaction = await begin(reserved, { isolation: 'read committed', timeout: 0 });
  undo.push(() => transaction.rollback());
  await withSession(transaction, signal, (session) =>
    session.script(`SELECT pg_catalog.set_config(name, '0', true) FROM pg_catalog.pg_settings
      WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout')`),
  );
  return transaction;
}

import type { TableInfo } from '../catalog/index.js';
import { backOff, type Session, sqlState } from '../connection/index.js';

/** The first half of the advisory lock's key, "pgst" in ASCII. The second is the table's OID. */
const LOCK_SPACE = 0x70677374;

const OWN_RETRIES = 30;
/** In a caller's transaction the cycle may run through locks that it took earlier, and then no retry can help. */
const GUEST_RETRIES = 2;

/** Waits until no other write that takes turns on this table is under way. The turn lasts as long as the transaction. */
export async function takeTurns(session: Session, table: TableInfo): Promise<void> {
  await session.query(`SELECT pg_advisory_xact_lock(${LOCK_SPACE}, ${table.oid | 0})`);
}

/** Whose transaction an attempt runs in. */
export interface Footing {
  /** Whether the transaction is the write's own, and not the caller's. */
  readonly owned: boolean;
  /** Whether each attempt is a new transaction, and not a savepoint in one that keeps its snapshot. */
  readonly fresh: boolean;
}

/**
 * Runs `attempt`, which must undo itself when it fails, again after a deadlock or a serialization failure. Rows are
 * written in input order, for identity values' sake, so two writes can deadlock. The victims are told to take turns,
 * lest they meet again.
 */
export async function retrying<T>(
  session: Session,
  { owned, fresh }: Footing,
  attempt: (inTurn: boolean) => Promise<T>,
): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await attempt(owned && retries > 0);
    } catch (error) {
      const state = sqlState(error);
      if (state !== '40P01' && state !== '40001') throw error;
      // Under one snapshot, only a row that moved to another partition makes a 40001 that goes away.
      const limit = owned && (fresh || state === '40P01') ? OWN_RETRIES : GUEST_RETRIES;
      if (retries >= limit) throw error;
      await backOff(retries, session.signal);
    }
  }
}

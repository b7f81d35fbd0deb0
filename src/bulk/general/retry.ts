import { backOff, type Session, sqlState } from '../../connection/index.js';

const OWN_RETRIES = 30;
/** In a caller's transaction, the deadlock may involve locks that it took earlier, and then no retry can help. */
const RETRIES_UNDER_SAVEPOINT = 2;

/** Whose transaction an attempt runs in. */
export interface RetryContext {
  /** Whether the transaction is the write's own, and not the caller's. */
  readonly ownsTransaction: boolean;
  /** Whether each attempt is a new transaction, and not a savepoint in one that keeps its snapshot. */
  readonly fresh: boolean;
  /** Whether the input can be read again after this error. By default it can. */
  readonly canRepeat?: (error: unknown) => boolean;
}

/**
 * Runs `attempt` again after a deadlock or a serialization failure. It must undo itself when it fails. Rows are written
 * in input order, so that identity values follow it, and so two writes can deadlock. A retry is told to take the table's
 * advisory lock, so that they do not deadlock again.
 */
export async function retrying<T>(
  session: Session,
  { ownsTransaction, fresh, canRepeat }: RetryContext,
  attempt: (takesLock: boolean) => Promise<T>,
): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await attempt(ownsTransaction && retries > 0);
    } catch (error) {
      const state = sqlState(error);
      if (state !== '40P01' && state !== '40001') throw error;
      // Within one snapshot, a retry cures a 40001 only if its cause is a row that moved to another partition.
      const limit = ownsTransaction && (fresh || state === '40P01') ? OWN_RETRIES : RETRIES_UNDER_SAVEPOINT;
      if (retries >= limit || canRepeat?.(error) === false) throw error;
      await backOff(retries, session.signal);
    }
  }
}

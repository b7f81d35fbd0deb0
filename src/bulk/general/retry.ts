import { backOff, type Session, sqlState } from '../../connection/index.js';

const OWN_RETRIES = 30;
/** In a caller's transaction the cycle may run through locks that it took earlier, and then no retry can help. */
const RETRIES_UNDER_SAVEPOINT = 2;

/** Whose transaction an attempt runs in. */
export interface RetryContext {
  /** Whether the transaction is the write's own, and not the caller's. */
  readonly ownsTransaction: boolean;
  /** Whether each attempt is a new transaction, and not a savepoint in one that keeps its snapshot. */
  readonly fresh: boolean;
  /** Whether the rows can still be had after this error. By default they can. */
  readonly canRepeat?: (error: unknown) => boolean;
}

/**
 * Runs `attempt`, which must undo itself when it fails, again after a deadlock or a serialization failure. Rows are
 * written in input order, for identity values' sake, so two writes can deadlock. The victims are told to take turns,
 * lest they meet again.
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
      // Under one snapshot, only a row that moved to another partition makes a 40001 that goes away.
      const limit = ownsTransaction && (fresh || state === '40P01') ? OWN_RETRIES : RETRIES_UNDER_SAVEPOINT;
      if (retries >= limit || canRepeat?.(error) === false) throw error;
      await backOff(retries, session.signal);
    }
  }
}

import { AbortError, PgStructError } from '../errors.js';
import { isConnectionError, sqlState } from './classify.js';
import { cleanUp } from './interrupt.js';
import type { Link } from './link.js';
import type { LinkSession } from './link-session.js';

/** Whether the error proves that nothing was committed: the server refused, or was never asked. */
function isCertain(link: Link, error: unknown): boolean {
  if (link.lostError || isConnectionError(error)) return false;
  // Only on pg's own client does an abort wait for the server's answer.
  if (error instanceof AbortError) return link.js !== undefined;
  return error instanceof PgStructError || sqlState(error) !== undefined;
}

/** Runs what commits. If its answer never comes, nobody here can know whether it did. */
export async function committing<T>(session: LinkSession, commit: () => Promise<T>): Promise<T> {
  session.assertUsable();
  try {
    return await commit();
  } catch (cause) {
    if (isCertain(session.link, cause)) throw cause;
    throw new PgStructError(
      'COMMIT_UNKNOWN',
      'The answer to COMMIT never came, so the outcome is unknown: all of the work is stored, or none.\n' +
        'Look at the data before you try again.',
      { cause },
    );
  }
}

/** The error for a commit that a failed statement has made impossible. Its cause is that statement's error. */
export function transactionAborted(link: Link): PgStructError {
  return new PgStructError(
    'TRANSACTION_ABORTED',
    'The transaction was rolled back, not committed, because a statement in it had failed.\n' +
      'Let that error through, or run the statement in a nested transact so that it can fail alone.',
    { cause: link.lastFailure },
  );
}

/** Commits, and rejects unless the server says that it did. */
export async function commit(session: LinkSession): Promise<void> {
  const [result] = await committing(session, () => session.script('COMMIT'));
  if (result?.command === 'ROLLBACK') throw transactionAborted(session.link);
}

/** Undoes a transaction, or with `savepoint` the part of one since then. Never rejects. */
export async function rollBack(link: Link, signal: AbortSignal | undefined, savepoint: string | undefined) {
  if (link.client.getTransactionStatus?.() === 'I' && link.js?.readyForQuery !== false) return;
  await cleanUp(link, signal, savepoint === undefined ? 'ROLLBACK' : `ROLLBACK TO ${savepoint}; RELEASE ${savepoint}`);
  link.lastFailure = undefined;
}

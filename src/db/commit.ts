import { PgStructError } from '../errors.js';
import { isConnectionError } from './classify.js';
import type { Link } from './link.js';
import type { LinkSession } from './link-session.js';

/** Runs what commits. If the connection goes meanwhile, nobody here can know whether it did. */
export async function committing<T>(session: LinkSession, commit: () => Promise<T>): Promise<T> {
  session.assertUsable();
  try {
    return await commit();
  } catch (cause) {
    if (!session.link.lostError && !isConnectionError(cause)) throw cause;
    throw new PgStructError(
      'COMMIT_UNKNOWN',
      'The connection was lost during COMMIT, so the outcome is unknown: all of the work is stored, or none.\n' +
        'Look at the data before you try again.',
      { cause },
    );
  }
}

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
export async function rollBack(session: LinkSession, savepoint: string | undefined): Promise<void> {
  if (session.link.client.getTransactionStatus?.() === 'I' && session.link.js?.readyForQuery !== false) return;
  await session.cleanUp(savepoint === undefined ? 'ROLLBACK' : `ROLLBACK TO ${savepoint}; RELEASE ${savepoint}`);
}

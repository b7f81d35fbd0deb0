import { AbortError, PgStructError } from '../errors.js';
import { isBusy } from '../wire/index.js';
import { cleanUp } from './cancel.js';
import type { Connection } from './connection.js';
import { isConnectionError, sqlState } from './error-kinds.js';
import type { Savepoint } from './savepoint.js';

/** Whether the error proves that nothing was committed: the server refused, or was never asked. */
function isCertain(connection: Connection, error: unknown): boolean {
  if (connection.lostError || isConnectionError(error)) return false;
  // Only on pg's own client does an abort wait for the server's answer.
  if (error instanceof AbortError) return connection.js !== undefined;
  return error instanceof PgStructError || sqlState(error) !== undefined;
}

/** Awaits a request that commits. Rejects with `COMMIT_UNKNOWN` if the server's answer never arrives. */
export async function committing<T>(connection: Connection, commit: Promise<T>): Promise<T> {
  try {
    return await commit;
  } catch (cause) {
    if (isCertain(connection, cause)) throw cause;
    throw new PgStructError(
      'COMMIT_UNKNOWN',
      'The answer to COMMIT never came, so the outcome is unknown: all of the work is stored, or none.\n' +
        'Look at the data before you try again.',
      { cause },
    );
  }
}

/** The error for a commit that a failed statement has made impossible. Its cause is that statement's error. */
export function transactionAborted(connection: Connection): PgStructError {
  return new PgStructError(
    'TRANSACTION_ABORTED',
    'The transaction was rolled back, not committed, because a statement in it had failed.\n' +
      'Let that error through, or run the statement in a nested transact so that it can fail alone.',
    { cause: connection.lastFailure },
  );
}

/** Rolls back the transaction, or only to `savepoint` if one is given. Never rejects. */
export async function rollBack(connection: Connection, signal: AbortSignal | undefined, savepoint?: Savepoint) {
  if (savepoint) return savepoint.rollBack(signal);
  connection.pendingBegin = false;
  connection.latestSavepoint = undefined;
  if (connection.client.getTransactionStatus?.() === 'I' && !isBusy(connection.js)) return;
  await cleanUp(connection, signal, 'ROLLBACK');
  connection.lastFailure = undefined;
}

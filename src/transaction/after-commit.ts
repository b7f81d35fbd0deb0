import { type Db, handleOf, MOCK, performIn } from '../connection/index.js';
import { invalidArgument, type PgStructError, warnOfFailure } from '../errors.js';
import { finished, stackOf } from './stack.js';

function begunByHand(): PgStructError {
  return invalidArgument(
    'afterCommit cannot see the end of a transaction that was begun with a BEGIN statement. Use transact or begin.',
  );
}

/** Runs the callbacks one after another. It never rejects, because a caller would take that for a rollback. */
export async function runAfterCommit(callbacks: readonly (() => unknown)[]): Promise<void> {
  for (const callback of callbacks) {
    try {
      await callback();
    } catch (error) {
      warnOfFailure(
        'PGSTRUCT_AFTER_COMMIT_FAILED',
        'An afterCommit callback failed. The work before it is stored.',
        error,
      );
    }
  }
}

/**
 * Runs `callback` once the outermost transaction of `db` has committed; that commit waits for it. The callback is dropped
 * if its transaction or savepoint rolls back, or if the commit's outcome is unknown. If it fails, a process warning says
 * so, and the commit still succeeds.
 *
 * Outside a transaction the callback runs at once, and the returned promise waits for it. In a transaction that was begun
 * with a BEGIN statement, or is finished, this throws.
 */
export function afterCommit(db: Db, callback: () => unknown): Promise<void> {
  const handle = handleOf(db);
  if (typeof callback !== 'function') throw invalidArgument('Call it as afterCommit(db, callback).');
  if (handle === undefined) return runAfterCommit([callback]);
  handle.check?.('call');
  const { connection } = handle;
  const stack = stackOf(connection);
  if (stack[0] ? stack[0].nested : connection.inTransaction) throw begunByHand();

  // The callback belongs to the transaction in which a statement on `db` would run now.
  const queue = handle.queue.current();
  const levels = stack.filter((level) => level.queue === queue);
  if (levels.length > 0) {
    const level = levels.findLast(({ ending }) => ending === undefined);
    if (level === undefined) throw finished();
    level.callbacks.push(callback);
    return Promise.resolve();
  }
  if (stack.length === 0 && (connection.js || MOCK in connection.client)) return runAfterCommit([callback]);
  // Another caller's transaction has the client, or the client does not tell whether it is in one.
  const asking = performIn(handle, undefined, undefined, async (session) => {
    if ((await session.status()) !== 'idle') throw begunByHand();
  });
  return asking.then(() => runAfterCommit([callback]));
}

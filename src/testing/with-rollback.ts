import { type Db, type Handle, handleOf, MOCK, performIn } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { checkOptions } from '../options.js';
import { type BeginOptions, begin, type Transaction, transact } from '../transaction/index.js';
import { uniqueName } from '../wire/index.js';
import { CommitGuard, commitTrapSql } from './commit-guard.js';

const RULES = { isolation: { accepts: (value: unknown) => typeof value === 'string', expected: 'a string' } };

async function runGuarded<T>(outer: Transaction, callback: (tx: Transaction) => T | Promise<T>): Promise<T> {
  const own = handleOf(outer) as Handle;
  const script = (sql: string) => performIn(own, undefined, undefined, (session) => session.script(sql));
  await script(commitTrapSql());
  // The handle is a savepoint, so that its own commit is only a release.
  const handle = await begin(outer);
  const start = uniqueName();
  await script(`SAVEPOINT ${start}`);
  const guard = new CommitGuard(own.connection.client, start);
  try {
    return await callback(handle);
  } finally {
    // This waits for calls that the callback did not await, which must pass the guard like any other.
    await handle.rollback().catch(() => {});
    await guard.remove();
  }
}

/**
 * Runs `callback` in a transaction that is always rolled back, and settles as the callback does. Commits made through
 * the handle, by `commit`, `transact` or hand-written SQL, last only until then. What cannot be undone is refused
 * with `NOT_REVERSIBLE`. As in any rollback, sequences are not set back.
 */
export async function withRollback<T>(
  db: Db,
  callback: (tx: Transaction) => T | Promise<T>,
  options?: Pick<BeginOptions, 'isolation'>,
): Promise<T> {
  if (typeof callback !== 'function') throw invalidArgument('Call it as withRollback(db, callback, options?).');
  const { isolation } = checkOptions('withRollback', options, RULES, invalidArgument);
  const run = async (outer: Transaction): Promise<T> => {
    // The mock stores nothing, and its user expects one begin and one rollback.
    const mocked = MOCK in (handleOf(outer) as Handle).connection.client;
    const result = await (mocked ? callback(outer) : runGuarded(outer, callback));
    await outer.rollback();
    return result;
  };
  return transact(db, run, { isolation, retries: 0 });
}

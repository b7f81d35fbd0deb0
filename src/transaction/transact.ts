import {
  armDeadline,
  backOff,
  checkRetries,
  type Db,
  type Deadline,
  defaultsOf,
  handleOf,
  isRetryable,
  onAnyAbort,
  pointAtCaller,
  type Queue,
  type Reserved,
  reserve,
} from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { type BeginOptions, type CheckedOptions, checkBeginOptions } from './options.js';
import { OpenTransaction, type Transaction } from './transaction.js';

const DEFAULT_RETRIES = 3;

/** Options of `transact`. */
export interface TransactionOptions extends BeginOptions {
  /** How often the callback may be run again after a serialization failure or deadlock. Default: 3. */
  readonly retries?: number | undefined;
}

/**
 * Begins a transaction, or a savepoint if `db` is in one. The caller must commit or roll back, which `await using`
 * does by itself; a pool's connection is held until then, or until the signal, the timeout or its loss.
 */
export async function begin(db: Db, options: BeginOptions = {}): Promise<Transaction> {
  const checked = checkBeginOptions(options, begin);
  const deadline = armDeadline(options.timeout, options.signal, handleOf(db)?.signal);
  let reserved: Reserved;
  try {
    reserved = await reserve(db, { signal: deadline.signal, timeout: options.timeout });
  } catch (error) {
    deadline.disarm();
    throw error;
  }
  let unlisten = (): void => {};
  const { connection } = reserved.handle;
  const resumeSharing = connection.defaults?.multiplexer?.pauseDuring(connection);
  const disarm = (): void => {
    resumeSharing?.();
    deadline.disarm();
    unlisten();
  };
  const queue = reserved.handle.queue.current();
  const transaction = await OpenTransaction.open({
    reserved,
    queue,
    deadline: { signal: deadline.signal, disarm },
    checked,
  });
  // On a client of the caller's, a rollback behind their back would let their next statement commit by itself.
  if (reserved.pooled)
    unlisten = onAnyAbort([deadline.signal, reserved.lost], () => transaction.rollback().catch(() => {}));
  return transaction;
}

/**
 * Rejects as soon as a pool's transaction cannot succeed, without waiting for a callback that sleeps. A callback can
 * reach the caller's own client by other handles too, so there the transaction must outlast it.
 */
function untilInterrupted<T>(running: Promise<T>, transaction: OpenTransaction): Promise<T> {
  return new Promise((resolve, reject) => {
    const unlisten = onAnyAbort(transaction.ends, (reason) => transaction.endedByHand || reject(reason));
    running.then(resolve, reject).finally(unlisten);
  });
}

interface CallbackRun<T> {
  readonly callback: (tx: Transaction) => T | Promise<T>;
  readonly checked: CheckedOptions;
  readonly signal: AbortSignal | undefined;
  transaction?: OpenTransaction;
}

async function runCallback<T>(reserved: Reserved, queue: Queue, attempt: CallbackRun<T>): Promise<T> {
  const { callback, checked, signal } = attempt;
  const deadline: Deadline = { signal, disarm() {} };
  const beginsLate = reserved.pooled && reserved.handle.connection.defaults?.multiplexer !== undefined;
  const transaction = await OpenTransaction.open({ reserved, queue, deadline, checked, beginsLate });
  attempt.transaction = transaction;
  let result: T;
  try {
    const running = (async () => callback(transaction))();
    result = await untilInterrupted(running, transaction);
  } catch (error) {
    await transaction.rollback().catch(() => {});
    throw error;
  }
  await (transaction.endedByHand ? transaction.outcome() : transaction.commitOnly());
  return result;
}

async function runAttempt<T>(db: Db, attempt: CallbackRun<T>): Promise<T> {
  const reserved = await reserve(db, { signal: attempt.signal, timeout: attempt.checked.options.timeout });
  const { queue, check } = reserved.handle;
  if (reserved.pooled) return runCallback(reserved, queue, attempt);
  try {
    return await queue.current().nest(attempt.signal, (inner) => {
      check?.('start');
      return runCallback(reserved, inner, attempt);
    });
  } finally {
    await reserved.release();
  }
}

/**
 * Runs `callback` in a transaction: commits when it returns, and rolls back and rethrows when it throws. Inside
 * another transaction it is a savepoint, and several at once run in turn. The outermost transaction runs the
 * callback again after a serialization failure or deadlock, so keep other side effects out of it, or set `retries: 0`.
 */
export async function transact<T>(
  db: Db,
  callback: (tx: Transaction) => T | Promise<T>,
  options: TransactionOptions = {},
): Promise<T> {
  const handle = handleOf(db);
  if (typeof callback !== 'function') throw invalidArgument('Call it as transact(db, callback, options?).');
  const { retries = DEFAULT_RETRIES } = options;
  checkRetries(retries);
  const checked = checkBeginOptions(options, transact);
  const multiplexer = defaultsOf(db, handle)?.multiplexer;
  const deadline = armDeadline(options.timeout, options.signal, handle?.signal);
  try {
    for (let tried = 0; ; tried++) {
      const attempt: CallbackRun<T> = { callback, checked, signal: deadline.signal };
      try {
        const result = await (multiplexer?.withoutSharing(() => runAttempt(db, attempt)) ?? runAttempt(db, attempt));
        // Only now is the connection free for other callers, and for the callbacks themselves.
        const callbacks = attempt.transaction?.runCallbacks();
        if (callbacks) await callbacks;
        return result;
      } catch (error) {
        if (!attempt.transaction?.repeatable || tried >= retries || !isRetryable(error)) throw error;
      }
      await backOff(tried, deadline.signal);
    }
  } catch (error) {
    throw error === deadline.signal?.reason ? pointAtCaller(error) : error;
  } finally {
    deadline.disarm();
  }
}

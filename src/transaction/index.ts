import './async-dispose.js';

export { afterCommit } from './after-commit.js';
export { type Lock, type LockKey, lock, tryLock, withLock } from './locks.js';
export type { BeginOptions } from './options.js';
export { begin, type TransactionOptions, transact } from './transact.js';
export type { Transaction } from './transaction.js';

import './async-dispose.js';

export { type Lock, type LockKey, lock, tryLock, withLock } from './locks.js';
export { begin, type TransactionOptions, transact } from './transact.js';
export type { BeginOptions, Transaction } from './transaction.js';

export { codeOf, isConnectionError, isRetryable, isUniqueViolation, sqlState } from './classify.js';
export { type Lock, type LockKey, lock, tryLock, withLock } from './locks.js';
export { Lru } from './lru.js';
export { perform, STAND_IN, type StandIn } from './perform.js';
export { type Pinned, pin } from './pin.js';
export { createPool, type ManagedPool, type PoolOptions, type PoolStats } from './pool.js';
export { feedText } from './read/plain-read.js';
export type { Reading, RowSink, TypedColumn } from './read/types.js';
export { backOff } from './stop.js';
export { readInBatches } from './stream.js';
export { type LogTracesOptions, logTraces, type TraceEvent } from './trace.js';
export { begin, type TransactionOptions, transact } from './transact.js';
export type { BeginOptions, Transaction } from './transaction.js';
export type {
  Call,
  CallOptions,
  Db,
  ParsedResult,
  ResultColumn,
  Session,
  Statement,
  TextResult,
  TextRow,
  WireValue,
} from './types.js';
export { checkParameterCount } from './wire/request.js';

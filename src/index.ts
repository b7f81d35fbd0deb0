export type { BuiltStatement } from './build/index.js';
export { buildInsert, buildUpsert } from './build/index.js';
export type {
  Counts,
  DeleteResult,
  Outcome,
  Progress,
  Reject,
  Row,
  WriteOptions,
  WriteResult,
} from './bulk/index.js';
export {
  bulkDelete,
  bulkInsert,
  bulkUpdate,
  bulkUpsert,
  insert,
  update,
  upsert,
} from './bulk/index.js';
export type { CallOptions, Db, TraceEvent } from './connection/index.js';
export {
  isCheckViolation,
  isConnectionError,
  isForeignKeyViolation,
  isInvalidInput,
  isRetryable,
  isUniqueViolation,
  logTraces,
} from './connection/index.js';
export { copyInsert, copyUpsert } from './copy/index.js';
export type { Class, ColumnOptions, FieldDecorator, TableOptions } from './decorators/index.js';
export { Column, Composite, Embedded, Ignore, Joined, Json, mapClass, Table } from './decorators/index.js';
export {
  AbortError,
  MappingError,
  NoRowsError,
  PgStructError,
  ScanError,
  TooManyRowsError,
  WriteError,
} from './errors.js';
export type { Listener, ListenOptions, ManagedPool, PoolOptions, PoolStats } from './pool/index.js';
export { createPool, listen } from './pool/index.js';
export type { Params, SelectOptions, Sql, StreamOptions } from './scan/index.js';
export {
  exec,
  scanAll,
  select,
  selectColumn,
  selectFirst,
  selectOne,
  selectRecords,
  selectValue,
  stream,
  streamRecords,
} from './scan/index.js';
export type { SchemaProblem } from './schema/index.js';
export { checkSchema } from './schema/index.js';
export type { BeginOptions, Lock, LockKey, Transaction, TransactionOptions } from './transaction/index.js';
export { afterCommit, begin, lock, transact, tryLock, withLock } from './transaction/index.js';
export type { ColumnInfo, Scanner } from './values/index.js';
export { JSON_NULL, scanners } from './values/index.js';
export type { Fragment, WildcardOptions } from './wildcard/index.js';
export { Fields, sql, Wildcard } from './wildcard/index.js';

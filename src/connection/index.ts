export { SETTLE_MS } from './cancel.js';
export { committing, rollBack, transactionAborted } from './commit.js';
export { type CallDefaults, Connection, connectionOf } from './connection.js';
export { copyIn, type SendChunk } from './copy-in.js';
export {
  armDeadline,
  armGrace,
  backOff,
  checkMilliseconds,
  checkRetries,
  type Deadline,
  MAX_TIMEOUT,
  onAnyAbort,
  pointAtCaller,
  raceSignal,
} from './deadline.js';
export {
  codeOf,
  isCheckViolation,
  isConnectionError,
  isError,
  isForeignKeyViolation,
  isInvalidInput,
  isRetryable,
  isUniqueViolation,
  sqlState,
} from './error-kinds.js';
export { connectFailure, defaultsOf, type Handle, handleOf, setHandle, setPoolDefaults } from './handle.js';
export { Multiplexer } from './multiplexer.js';
export { MOCK, type MockedClient, perform, performIn } from './perform.js';
export { Queue } from './queue.js';
export { passQuery, type Queries, Reserved, reserve } from './reserve.js';
export { rolledBack } from './rolled-back.js';
export { Savepoint, tryAndUndo } from './savepoint.js';
export { type Atomic, Session } from './session.js';
export { checkSetting, settingError } from './settings.js';
export { type Holder, unlessStalled, untilIdle } from './stall.js';
export { logTraces, type TraceEvent } from './trace.js';
export type { Call, CallOptions, Db, ParsedResult, Statement, WriteOperation } from './types.js';

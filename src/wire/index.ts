export {
  cellsOf,
  Description,
  Execution,
  type ResultColumn,
  type RowListener,
  type TextResult,
  type TextRow,
} from './answers.js';
export { sendCancelRequest } from './cancel-request.js';
export {
  type AnyClient,
  cancelNative,
  closeSocket,
  failCopy,
  hasQueryTimeout,
  hasQueued,
  isBusy,
  isClosed,
  isGreetedBy,
  isJsClient,
  isNativeClient,
  isUnconnected,
  type JsClient,
  newestQuery,
  onMessage,
  type QueuedQuery,
  runningQuery,
  withdraw,
} from './client.js';
export { Exchange } from './exchange.js';
export { pauseReading, resumeReading } from './pause.js';
export { refuseOldPg } from './pg-version.js';
export { notPgError, plainQuery } from './plain-query.js';
export { clientClassOf, newestWaiter, withdrawWaiter } from './pool-internals.js';
export {
  checkMessageSize,
  checkParameterCount,
  checkSqlText,
  MAX_PARAMETERS,
  Request,
  uniqueName,
  type WireValue,
} from './request.js';
export { type EndSpan, inSpan, startSpan, submit } from './spans.js';

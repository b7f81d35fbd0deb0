export { apply, isDivisible } from './apply.js';
export { blame, isAboutARow, type Replay } from './blame.js';
export { type BuiltStatement, buildInsert, buildUpsert } from './build.js';
export { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert, insert } from './calls.js';
export { cellError } from './cell-error.js';
export { assertRow } from './cell-reader.js';
export type { SentField, WritePlan } from './plan.js';
export { withPlan } from './plan-cache.js';
export { progressTo, type Report } from './progress.js';
export { callOf, requestFor, type WriteRequest } from './request.js';
export { retrying, takeTurns } from './retry.js';
export { cellColumn, givenSql, ORDINAL, type Source } from './source.js';
export { Staging } from './staging.js';
export { type AnyResult, emptyResult, Tally } from './tally.js';
export type {
  Columns,
  Counts,
  DeleteResult,
  InsertOptions,
  Outcome,
  Progress,
  Returning,
  Row,
  Target,
  UpsertOptions,
  WriteOptions,
  WriteResult,
} from './types.js';

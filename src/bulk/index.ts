export { type BuiltStatement, buildInsert, buildUpsert } from './build/statements.js';
export { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert } from './calls.js';
export { SHORT } from './general/at-once.js';
export { writePart } from './general/chunks.js';
export type { Job } from './general/job.js';
export { isAboutARow } from './general/locate-error.js';
export { checkEmptyInput, tooManyDeleted } from './general/refusals.js';
export type { AnyResult } from './general/row-counter.js';
export { Staging } from './general/staging.js';
export { write, writeNothing } from './general/write.js';
export { type InspectedPlan, inspectWrite } from './inspect.js';
export { insert, update, upsert } from './one-row.js';
export { callOf, type Extras, isCollection, requestFor, type WriteRequest } from './options.js';
export { assertRow, type Unread } from './plan/cell-reader.js';
export { isDivisible, type SentField, type WritePlan } from './plan/plan.js';
export { strayKeyCheck } from './plan/stray-keys.js';
export { writeIfClean } from './rejects/clean.js';
export { Intake, type Put } from './rejects/intake.js';
export { Misspelt } from './rejects/misspelt.js';
export { BadRow, tooManyRejected } from './rejects/rejects.js';
export { cellError } from './rows/cell-error.js';
export { arrayRows, CapturedRows, type Rows } from './rows/rows.js';
export { cellColumn } from './rows/source.js';
export type {
  Columns,
  Counts,
  DeleteMissing,
  DeleteResult,
  FieldPath,
  InsertOptions,
  Outcome,
  Progress,
  Reject,
  Rejecting,
  RejectingResult,
  Returning,
  Row,
  Synced,
  Target,
  UpsertOptions,
  WriteOptions,
  WriteResult,
} from './types.js';

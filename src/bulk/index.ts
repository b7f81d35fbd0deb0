export { type BuiltStatement, buildInsert, buildUpsert } from './build/statements.js';
export { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert } from './calls.js';
export { type InspectedPlan, inspectWrite } from './inspect.js';
export { insert, update, upsert } from './one-row.js';
export { isDivisible, type SentField, type WritePlan } from './plan/plan.js';
export { writeIfClean } from './rejects/clean.js';
export { Intake, type Put } from './rejects/intake.js';
export { Misspelt } from './rejects/misspelt.js';
export { BadRow, tooManyRejected } from './rejects/rejects.js';
export { callOf, type Extras, isCollection, requestFor, type WriteRequest } from './request.js';
export { cellError } from './rows/cell-error.js';
export { assertRow, type Unread } from './rows/cell-reader.js';
export { arrayRows, CapturedRows, type Rows } from './rows/rows.js';
export { strayKeyCheck } from './rows/stray-keys.js';
export { SHORT } from './run/at-once.js';
export { isAboutARow } from './run/blame.js';
export { writePart } from './run/chunks.js';
export type { Job } from './run/job.js';
export { checkEmptyInput, tooManyDeleted } from './run/refusals.js';
export { Staging } from './run/staging.js';
export type { AnyResult } from './run/tally.js';
export { write, writeNothing } from './run/write.js';
export { cellColumn } from './sql/source.js';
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

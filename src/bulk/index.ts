export { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert } from './calls.js';
export { writePart } from './general/chunks.js';
export type { Job } from './general/job.js';
export { isAboutARow } from './general/locate-error.js';
export { checkEmptyInput, duplicateKey, tooManyDeleted } from './general/refusals.js';
export { advisoryLockStep } from './general/sql/steps.js';
export { Staging } from './general/staging.js';
export { insert, update, upsert } from './one-row.js';
export {
  callOf,
  type Details,
  type Extras,
  isCollection,
  iterableRows,
  pickFields,
  requestFor,
  type WriteRequest,
} from './options.js';
export { assertRow, cellReader, type Unread } from './plan/cell-reader.js';
export { isDivisible, makePlan, notUpdatable, type SentField, type WritePlan } from './plan/plan.js';
export { Intake, type Put } from './rejects/intake.js';
export { Misspelt } from './rejects/misspelt.js';
export { BadRow, tooManyRejected } from './rejects/rejects.js';
export { writeIfClean, writeRejecting } from './rejects/write.js';
export type { AnyResult } from './result.js';
export { chooseRoute } from './route.js';
export { cellError, placeError } from './rows/cell-error.js';
export { arrayRows, CapturedRows, type Rows, SHORT } from './rows/rows.js';
export { cellColumn } from './rows/source.js';
export { write, writeNothing } from './run.js';
export type * from './types.js';

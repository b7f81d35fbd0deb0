export { isPreparable } from './kind.js';
export { survivesAssignment } from './parameter-check.js';
export { Prepared } from './prepared.js';
export { type Binary, hasTextFloats, type Query, type QueryResult, type RowSink, type TypedColumn } from './query.js';
export { type QueryCall, runInSession, runQuery } from './run.js';
export { isOutdated } from './send.js';
export { readInBatches } from './stream.js';

export { isPreparable } from './kind.js';
export { type Binary, hasTextFloats, type Query, type RowSink, type TypedColumn } from './query.js';
export { runInSession, runQuery } from './run.js';
export { readInBatches } from './stream.js';

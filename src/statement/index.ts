export { feedText } from './plain.js';
export type { Query, RowSink, TypedColumn } from './query.js';
export { runQuery } from './run.js';
export { readInBatches } from './stream.js';

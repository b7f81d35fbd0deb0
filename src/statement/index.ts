export { feedText } from './plain.js';
export type { Binary, Query, RowSink, TypedColumn } from './query.js';
export { runQuery } from './run.js';
export { readInBatches } from './stream.js';

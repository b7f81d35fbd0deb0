export { isPreparable } from './kind.js';
export {
  type Binary,
  hasTextFloats,
  type KnownTypes,
  type OwnWrite,
  type Query,
  type QueryResult,
  type RowSink,
  type TypedColumn,
} from './query.js';
export { type QueryCall, runInSession, runQuery } from './run.js';
export { readInBatches } from './stream.js';
export { runWrite } from './write.js';

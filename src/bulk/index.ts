export { type BuiltStatement, buildInsert, buildUpsert } from './build.js';
export { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert, insert } from './calls.js';
export type { Counts, DeleteResult, Outcome, Progress, Row, WriteOptions, WriteResult } from './types.js';

export { type BuiltStatement, buildInsert, buildUpsert } from './statements.js';

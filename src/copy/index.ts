export { copyInsert, copyUpsert } from './calls.js';

export { copy, copyInsert, copyUpsert } from './calls.js';
export { Feed } from './feed.js';

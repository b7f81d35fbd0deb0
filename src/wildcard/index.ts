export type { WildcardOptions } from './options.js';
export type { ResolvedColumn } from './result-names.js';
export { resolveColumn } from './result-names.js';
export { type Fragment, isFragment, sql } from './sql.js';
export { PARAMETER, Template } from './template.js';
export { Fields, isColumnList, Wildcard } from './wildcard.js';

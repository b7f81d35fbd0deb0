export type { WildcardOptions } from './options.js';
export type { ResolvedColumn } from './result-names.js';
export { resolveColumn } from './result-names.js';
export { Fields, Wildcard } from './wildcard.js';

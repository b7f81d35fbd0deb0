export { Input } from './bytes/input.js';
export { loadInput } from './load-file.js';
export type { LoadOptions } from './types.js';

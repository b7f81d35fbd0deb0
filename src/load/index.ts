export { Input } from './bytes/input.js';
export { PLACE } from './errors.js';
export { loadInput, throwWithLine } from './load-file.js';
export type { LoadOptions, LoadReject } from './types.js';

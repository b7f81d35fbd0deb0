export { Input } from './bytes/input.js';
export { PLACE } from './errors.js';
export { type Need, needsOf } from './needs.js';
export { type Listener, loadInput, throwWithLine } from './run.js';
export type { LoadOptions, LoadReject } from './types.js';

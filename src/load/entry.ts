// The entry `pgstruct/load`.
export { loadFile } from './load-file.js';
export type { LoadOptions, LoadReject } from './types.js';

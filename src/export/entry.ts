// The entry `pgstruct/export`.
export { exportFile } from './export-file.js';
export type { ExportOptions, ExportResult } from './types.js';

export { runExport } from './export-file.js';
export { columnList, Findings, lossWarnings } from './findings.js';
export type { ExportOptions } from './types.js';

export type { SchemaProblem } from './check.js';
export { checkClass, checkSchema } from './check.js';
export type { GenerateOptions } from './generate.js';
export { generateClasses } from './generate.js';
export { withOwnTable } from './own-table.js';
export { valueKind } from './value-kind.js';

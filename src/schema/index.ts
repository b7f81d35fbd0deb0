export type { SchemaProblem } from './check.js';
export { checkSchema } from './check.js';
export type { GenerateOptions } from './generate.js';
export { generateClasses } from './generate.js';

export { blankHashComments } from './divide.js';
export { findTemplate } from './doubts.js';
export {
  type BuiltInPlaceholders,
  fillPlaceholders,
  hasPlaceholders,
  holdsTime,
  type Placeholders,
  toPlaceholders,
} from './placeholders.js';
export { nameOf, withSchemaPresent } from './schema.js';
export { isBlankByDesign, type Script, storedScript } from './script.js';
export { type Origin, readSections, type Sections } from './sections.js';
export { prepareScript } from './statements.js';
export type { Batch } from './transactions.js';
export { droppedBy, madeBy, wordsOfSql } from './undoing.js';

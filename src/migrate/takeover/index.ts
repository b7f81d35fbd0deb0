export { requireHistoryInReach } from './lost-history.js';
export { createSchemaInUrl, requireRightSchema, schemaInUrl } from './search-path.js';
export { findTakeover, otherHistoryError, type Takeover } from './takeover.js';
export { readToolTables, type ToolTable } from './tool-tables.js';

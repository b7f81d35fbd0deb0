export { requireHistoryInReach } from './lost-history.js';
export { findTakeover, otherHistoryError, type Takeover } from './takeover.js';
export { readToolTables, type ToolTable } from './tool-tables.js';

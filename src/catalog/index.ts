export {
  findTable,
  missingTableMessage,
  readTable,
  type TableColumn,
  type TableInfo,
  tableLabel,
  type UniqueIndex,
  type Violation,
  violatedColumns,
} from './table.js';
export { STAMP_PARTS, type StampPart, unchangedSql } from './table-stamp.js';
export { compositesIn, readTypes, TypeCatalog } from './types.js';

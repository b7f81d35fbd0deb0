export { columnsIn, findTable, missingTableMessage, readTable, tableLabel } from './table.js';
export { type Constraint, callsReaders, hasDeferrable, hasOtherClashes, readConstraints } from './table-constraints.js';
export type { RowTrigger, StampPart, TableColumn, TableInfo, UniqueIndex } from './table-info.js';
export { pagesSql } from './table-query.js';
export { STAMP_PARTS, unchangedSql } from './table-stamp.js';
export { type Violation, violatedColumns } from './table-violation.js';
export { compositesIn, readTypes, TypeCatalog, userTypesIn } from './types.js';

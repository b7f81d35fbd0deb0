export { columnsIn, findTable, missingTableMessage, readTable, tableLabel } from './table.js';
export { type Constraint, callsReaders, hasDeferrable, hasOtherClashes, readConstraints } from './table-constraints.js';
export { FINGERPRINT_PARTS, unchangedSql } from './table-fingerprint.js';
export type { FingerprintPart, RowTrigger, TableColumn, TableInfo, UniqueIndex } from './table-info.js';
export { pagesSql } from './table-query.js';
export { type Violation, violatedColumns } from './table-violation.js';
export { compositesIn, readTypes, TypeCatalog, userTypesIn } from './types.js';

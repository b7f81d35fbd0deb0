export { columnsIn, findTable, missingTableMessage, readTable, tableLabel } from './table.js';
export {
  CHECK_PASSED_SQL,
  type CheckedTable,
  checkTable,
  forgetCheck,
  isCurrent,
  isMisfit,
  lastCheck,
  type Settings,
  TableCheck,
  tableChanged,
} from './table-cache.js';
export { type Constraint, callsReaders, hasDeferrable, hasOtherClashes, readConstraints } from './table-constraints.js';
export type { NamedConstraint, RowTrigger, TableColumn, TableInfo, UniqueIndex } from './table-info.js';
export { describedColumns, type Violation, violatedColumns } from './table-violation.js';
export { compositesIn, readTypes, TypeCatalog, userTypesIn } from './types.js';

// What an INSERT or an UPDATE stores in a table's columns.
import type { RowTrigger } from '../../catalog/index.js';
import type { Catalog, CatalogColumn, CatalogTable } from './catalog.js';
import { doubtful, type Expr, never, opaque } from './model.js';
import { type Fields, nodesIn, type Tree } from './tree.js';

/** Whether a trigger may store something else in a column than the statement gives. */
export function maySet(triggers: readonly RowTrigger[], event: 'insert' | 'update', column: string): boolean {
  // One that seems to set nothing may be built in, and take its column from an argument.
  return triggers.some(
    ({ timing, events, rewrites }) =>
      timing === 'before' && events.includes(event) && (!rewrites?.length || rewrites.includes(column)),
  );
}

const isRewritten = (table: CatalogTable, event: 'insert' | 'update', { name }: CatalogColumn): boolean =>
  table.hasRules || maySet(table.triggers, event, name);

/** The value of a column for which the statement says `DEFAULT`, or which an INSERT leaves out. */
export const defaultOf = ({ hasDefault }: CatalogColumn): Expr => (hasDefault ? never() : { kind: 'null' });

/** What a column holds once `value` is written to it. */
export function stored(table: CatalogTable, event: 'insert' | 'update', column: CatalogColumn, value: Expr): Expr {
  if (column.notNull) return never([value]);
  if (isRewritten(table, event, column)) return doubtful('a trigger or a rule may change it', [value]);
  // A constraint may refuse the NULL, so that none is returned.
  return column.nullable && column.tiedTo.length === 0 ? value : opaque([value], [value]);
}

/** The names of the columns that an INSERT gives values, in their order. Absent if the number is not known. */
export function insertedColumns(insert: Fields, table: CatalogTable, count: number | undefined): string[] | undefined {
  if (insert.cols) return insert.cols.map((each) => each.ResTarget?.name as string);
  if (insert.selectStmt === undefined) return [];
  return count === undefined ? undefined : table.columns.slice(0, count).map(({ name }) => name);
}

/** A message for each NOT NULL column that an INSERT in the statement is sure to leave without a value. */
export function missingValues(tree: Tree, catalog: Catalog): string[] {
  return nodesIn(tree, 'InsertStmt').flatMap((insert) => {
    const table = catalog.table(insert.relation);
    const rows = insert.selectStmt?.SelectStmt?.valuesLists?.map((row) => row.List?.items ?? []) ?? [];
    const given = table?.isLocal && insertedColumns(insert, table, rows[0]?.length);
    if (!given) return [];
    const isMissing = ({ name, hasDefault }: CatalogColumn): boolean => {
      const at = given.indexOf(name);
      if (at < 0) return !hasDefault;
      return rows.some((row) => row[at]?.A_Const?.isnull || (row[at]?.SetToDefault && !hasDefault));
    };
    return table.columns
      .filter((column) => column.declaredNotNull && isMissing(column) && !isRewritten(table, 'insert', column))
      .map(({ name }) => `The INSERT gives no value for "${name}", which is NOT NULL in "${table.name}". Give it one.`);
  });
}

// Whether a table's triggers or defaults could tell one statement for all rows from one statement for each. In the first,
// every row is written before the first AFTER trigger runs, and rows of one kind go together: updates ahead of inserts.
import { columnsIn, type RowTrigger, type TableColumn, type TableInfo } from '../../catalog/index.js';
import type { Action } from '../options.js';
import { withParts } from './columns-read.js';
import type { Key } from './key.js';

/** The row triggers that a write may fire. */
export function triggersFiredBy(table: TableInfo, action: Action): readonly RowTrigger[] {
  // A row that moves to another partition is deleted and inserted, and a view's trigger may do anything to its base table.
  if (table.kind === 'view' && table.rowTriggers.length > (table.baseTable?.rowTriggers.length ?? 0))
    return table.rowTriggers;
  if ((table.baseTable ?? table).hasChildren && (action === 'update' || action === 'upsert')) return table.rowTriggers;
  const events = action === 'upsert' ? ['insert', 'update'] : [action];
  return table.rowTriggers.filter((trigger) => trigger.events.some((event) => events.includes(event)));
}

/** The columns that the key's parts and its predicate name. */
export function keyColumnsOf(table: TableInfo, { columns, expressions, predicateSql }: Key): TableColumn[] {
  const computed = columnsIn(table.columns, [...expressions.map(({ sql }) => sql), predicateSql ?? ''].join(' '));
  return [...new Set([...columns.map(({ column }) => column), ...computed])];
}

/** Whether a row may be stored under another key than the one that it gives. */
export function mayRewriteKey(table: TableInfo, action: Action, key: Key): boolean {
  const names = withParts(table, keyColumnsOf(table, key)).map(({ name }) => name);
  return triggersFiredBy(table, action).some(
    ({ timing, assigns }) => timing === 'before' && (assigns?.some((name) => names.includes(name)) ?? true),
  );
}

/** Whether the rows need a statement each, because one statement for all could store something else. */
export function needsPerRow(table: TableInfo, action: Action, key: Key | undefined): boolean {
  if ((action === 'insert' || action === 'upsert') && table.defaultsReadTable) return true;
  if (key && action !== 'delete' && mayRewriteKey(table, action, key)) return true;
  const reaching = triggersFiredBy(table, action).filter(({ assigns }) => assigns === undefined);
  if (action !== 'insert') return reaching.length > 0;
  // One INSERT takes its rows in order, and shows those that it has written to the next one's BEFORE trigger.
  return reaching.some(({ timing, seesStatement }) => timing === 'after' || (timing === 'before' && !seesStatement));
}

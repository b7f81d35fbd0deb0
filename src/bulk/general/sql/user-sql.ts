// Puts the caller's SQL where `stored` and `excluded` mean what they should, and none of our own names is in its way.
import type { TableColumn } from '../../../catalog/index.js';
import { quoteIdentifier } from '../../../sql/index.js';
import { columnsRead, excludedColumns } from '../../plan/columns-read.js';
import type { WritePlan } from '../../plan/plan.js';
import type { Shapes } from '../../rows/shapes.js';
import { ORDINAL } from '../../rows/source.js';
import { proposedRowSql } from './key.js';

const storedRowSql = (columns: readonly TableColumn[]): string =>
  `(SELECT ${columns.map(({ name }) => `t.${quoteIdentifier(name)}`).join(', ')}) stored`;

/** Evaluates an expression on the stored row `t` and the input row `s`. */
export function onBothRowsSql(plan: WritePlan, shapes: Shapes, sql: string): string {
  const columns = columnsRead(plan.table, sql);
  // If the expression does not mention the row, the server calls even a volatile function only once.
  return `(SELECT ${sql}\nFROM ${storedRowSql(columns)}, (${proposedRowSql(plan, shapes, columns, excludedColumns(plan.table, sql))}) excluded WHERE s.${ORDINAL} >= 0)`;
}

/** A condition on the stored row `t`, whose columns it names bare or after `stored`. */
export function scopeSql(plan: WritePlan, sql: string): string {
  // Left bare, it can use an index and prune partitions.
  if (!/\bstored\b/i.test(sql)) return `(${sql}\n)`;
  return `(SELECT ${sql}\nFROM ${storedRowSql(columnsRead(plan.table, sql))})`;
}

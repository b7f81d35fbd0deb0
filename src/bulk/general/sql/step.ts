import type { Statement } from '../../../connection/index.js';
import { quoteIdentifier } from '../../../sql/index.js';
import type { WritePlan } from '../../plan/plan.js';
import { ORDINAL } from '../../rows/source.js';

/** What happened to a row. One that was only `found` is returned, and counts as skipped. */
export type RowEvent = 'inserted' | 'updated' | 'deleted' | 'found';

/** One statement of a write. */
export interface Step extends Statement {
  /**
   * What its answer tells. Without it, nothing.
   * - An event: that happened to as many rows as it counts. With `returning` it gives an index and the columns for each.
   * - `events`: it gives an index, the columns and an event for each row; without `returning`, numbers and events.
   * - `dropped`: it gives the index of each dropped duplicate, and that of the row that is kept in its place.
   * - `duplicates`: it counts the rows that it drops for a duplicate.
   * - `missing`: it gives the number of stored rows that it deleted for not being in the input.
   * - `changes before`, `changes after`: around that deletion, the server's counts of changed rows for each table.
   */
  readonly gives?: RowEvent | 'events' | 'dropped' | 'duplicates' | 'missing' | 'changes before' | 'changes after';
}

/** The returned columns of the stored row `t`, each after a comma. */
export function returnedSql(plan: WritePlan): string {
  return (plan.returning ?? []).map(({ column }, i) => `, t.${quoteIdentifier(column.name)} AS "#out${i}"`).join('');
}

/** The input rows in a WITH. Like our other names there, it must not hide a table that the caller's SQL reads. */
export const SOURCE = '"#source"';

/** The column in which a branch of a statement tells each row's event. */
export const EVENT = '"#event"';

/** A part of a statement that writes or finds rows. */
export interface Branch {
  /** Its rows, which with `returning` have the columns `ORDINAL` and those of `returnedSql`. */
  readonly from: string;
  /** Absent if it is in the column `EVENT`. */
  readonly event?: RowEvent | undefined;
}

/** The main query of a step that gives `events`. The server runs the branches in this order. */
export function eventsSql(plan: WritePlan, branches: readonly Branch[]): string {
  const columns = plan.returning?.map((_, i) => `, "#out${i}"`).join('');
  const selects = branches.map(({ from, event }) => {
    const what = event ? `'${event}' AS ${EVENT}` : EVENT;
    if (columns !== undefined) return `SELECT ${ORDINAL}${columns}, ${what} FROM ${from}`;
    return `SELECT count(*), ${what} FROM ${from}${event ? '' : ' GROUP BY 2'}`;
  });
  return selects.join('\nUNION ALL ');
}

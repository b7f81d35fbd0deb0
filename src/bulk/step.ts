import { quoteIdentifier } from '../sql/index.js';
import type { WritePlan } from './plan.js';

/** What happened to a row. The last three make the whole write fail. */
export type RowEvent = 'inserted' | 'updated' | 'deleted' | 'identity given' | 'drawn key taken' | 'several matches';

/** A statement that writes rows of a source, whose parameters it takes. */
export interface Step {
  readonly text: string;
  /**
   * If set, this happened to as many rows as the statement counts, and with `returning` it gives a row index and the
   * columns for each. If not, it gives a row index, the columns and a `RowEvent` for each row; or, without
   * `returning`, the least row index, the number of rows and the event, for each event.
   */
  readonly event?: RowEvent;
  /** Whether it can report an event that calls for a rollback. */
  readonly mayFail?: boolean;
}

/** The returned columns of the stored row `t`, each after a comma. */
export function returnedSql(plan: WritePlan): string {
  return (plan.returning ?? []).map(({ column }, i) => `, t.${quoteIdentifier(column.name)} AS "#out${i}"`).join('');
}

/** One branch of `reportSql`. `rowIndex` and `event` are expressions on the rows of `from`. */
export interface Report {
  readonly from: string;
  readonly rowIndex: string;
  readonly event: string;
  /** Whether `from` has the columns of `returnedSql`. */
  readonly returned: boolean;
}

/** The main query of a step without an `event`. The server runs the branches in this order. */
export function reportSql(plan: WritePlan, reports: readonly Report[]): string {
  const branches = reports.map(({ from, rowIndex, event, returned }) => {
    const columns = (plan.returning ?? []).map((_, i) => `, ${returned ? `"#out${i}"` : 'NULL'}`).join('');
    return `SELECT ${rowIndex} AS index${columns}, ${event} AS event FROM ${from}`;
  });
  const all = branches.join('\nUNION ALL ');
  return plan.returning ? all : `SELECT min(index), count(*), event FROM (${all}) events GROUP BY event`;
}

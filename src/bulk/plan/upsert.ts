import type { NamedConstraint, TableColumn } from '../../catalog/index.js';
import { withParts } from './columns-read.js';
import { needsOverride, type SentField, type WritePlan } from './plan.js';

/**
 * Whether `INSERT … ON CONFLICT DO UPDATE` does what an upsert means, for rows that give these fields.
 *
 * That statement proposes a new row even for a key that is stored. So proposing must leave no trace: it must run no
 * trigger, draw no value from a sequence, and not fail for a column that the update would have left as it is.
 */
export function canUseOnConflict(plan: WritePlan, given: readonly SentField[]): boolean {
  const { table, options, key } = plan;
  if (!key?.arbitrable || !key.unique || table.hasRules || table.rowSecurity || table.hasStatementTriggers)
    return false;
  if (options.skipUnchanged || options.updateWhere || options.set) return false;
  if (table.rowTriggers.some(({ timing, events }) => timing === 'before' && events.includes('insert'))) return false;
  const sent = given.filter(({ column }) => !column.generatedSql);
  if (!sent.every((field) => field.inserted && !needsOverride(field, options))) return false;

  const omitted = table.columns.filter(
    (column) => !column.generatedSql && !sent.some((each) => each.column === column),
  );
  if (omitted.some((column) => column.volatileDefault || (column.notNull && !column.defaultSql))) return false;
  return !table.constraints.some((constraint) => mayRefuseDefaults(plan, constraint, omitted));
}

/** Whether a CHECK is likely to refuse the proposed row for its omitted columns, as `CHECK (a < b)` or `a IS NOT NULL` is. */
function mayRefuseDefaults(
  { table }: WritePlan,
  constraint: NamedConstraint,
  omitted: readonly TableColumn[],
): boolean {
  const { checkSql, columns } = constraint;
  if (checkSql === undefined) return false;
  const named = table.columns.filter(({ name }) => columns.includes(name));
  const read = new Set(withParts(table, named));
  return omitted.some((column) => read.has(column)) && (read.size > 1 || /null|coalesce/i.test(checkSql));
}

/** Whether ON CONFLICT can return `xmax`, which is 0 for an inserted row. A partitioned table does not show that column. */
export const showsOutcome = ({ table }: WritePlan): boolean => table.kind === 'table' && table.canSelect;

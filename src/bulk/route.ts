// The one place that chooses how a write reaches the table. Every route stores the same rows and gives the same result.
//
//   direct   one plain statement, for a short write of like rows to an ordinary table
//   copy     COPY straight into the table, for a long insert
//   general  everything else: several statements in a transaction, behind a schema check
import { mayRewriteKey, triggersFiredBy } from './plan/order.js';
import { isDivisible, needsOverride, type SentField, sequencesInConflict, type WritePlan } from './plan/plan.js';
import { canUseOnConflict, showsOutcome } from './plan/upsert.js';
import type { Summary } from './rows/summary.js';

export type Route = 'direct' | 'copy' | 'general';

/** Chooses the route for a short input by its summary, or for a `'long'` one of `copyInsert` or `copyUpsert`. */
export function chooseRoute(plan: WritePlan, input: Summary | 'long'): Route {
  if (input === 'long') return takesCopy(plan) ? 'copy' : 'general';
  const { given, rows, shape, hasPlainKeys } = input;
  if (given === undefined || !hasPlainKeys) return 'general';
  const [count, takesRows] = rows.length === 1 ? ['one', takesOneRow] : ['many', takesManyRows];
  const isDirect = plan.isDirect.ensure(count + shape, () => isOrdinary(plan, given) && takesRows(plan, given));
  return isDirect ? 'direct' : 'general';
}

/** COPY is refused on views and under row-level security, ignores rules, and can neither skip nor return rows. */
function takesCopy(plan: WritePlan): boolean {
  const { table, options } = plan;
  if (plan.action !== 'insert' || options.onConflict || options.returning || !isDivisible(plan)) return false;
  // COPY runs AFTER triggers only once all rows are in.
  return plan.perRow !== 'always' && table.kind !== 'view' && !table.rowSecurity && !table.hasRules;
}

/** What the direct route needs of the table, the key and the options, however many rows there are. */
function isOrdinary(plan: WritePlan, given: readonly SentField[]): boolean {
  const { action, table, key, options } = plan;
  if (table.kind === 'view' || table.remote || table.hasRules) return false;
  if (options.deleteMissing || options.advanceSequences || given.some((field) => !field.takesParameter)) return false;
  // If a trigger can skip a row, an empty result does not say that the row is missing.
  if (action !== 'delete' && triggersFiredBy(table, action).some(({ maySkip }) => maySkip)) return false;
  if (sequencesInConflict(plan, (field) => given.includes(field)).length > 0) return false;
  if (key === undefined) return true;
  if (key.predicateSql || key.expressions.length > 0 || key.columns.some(({ column }) => column.generatedSql))
    return false;
  // A delete takes every row that has the key. Any other write needs an index to ensure that there is at most one.
  return (key.unique && key.arbitrable) || (action === 'delete' && !options.returning);
}

function takesOneRow(plan: WritePlan, given: readonly SentField[]): boolean {
  const { action, table, key, options, returning } = plan;
  if (action === 'insert' || key === undefined) return true;
  if (plan.excluded.some(({ generatedSql }) => generatedSql)) return false;
  if (action === 'delete') return true;
  const isConditional = options.skipUnchanged || (action === 'upsert' && options.updateWhere);
  // To return a row that it leaves unchanged, the statement locks it. A caller who wants no row is spared that write.
  const mustLock = isConditional && (action === 'upsert' || plan.returnsUnchanged);
  if (mustLock && (!table.canLock || (options.skipUnchanged && !returning))) return false;
  if (action === 'update') return plan.returnsUnchanged || plan.fields.some((field) => isSet(field, given));
  if (mayRewriteKey(table, 'insert', key)) return false;
  // Without its key, the row of an upsert is new only if a sequence or the like supplies that key.
  const lacking = key.columns.filter(({ column }) => !given.some((field) => field.column === column));
  if (lacking.length === 0) return true;
  return lacking.some(({ column }) => column.volatileDefault) && !given.some((field) => needsOverride(field, options));
}

/** Several rows of an update or delete are not among these: they are locked first, by a statement of its own. */
function takesManyRows(plan: WritePlan, given: readonly SentField[]): boolean {
  const { action, options, returning } = plan;
  if (plan.perRow === 'always' || given.length === 0) return false;
  // Returned rows are matched with the input by their position, so none may be missing.
  if (action === 'insert') return !options.duplicates && !(options.onConflict && returning);
  if (action !== 'upsert' || !given.some(({ updated }) => updated)) return false;
  return showsOutcome(plan) && canUseOnConflict(plan, given);
}

const isSet = (field: SentField, given: readonly SentField[]): boolean =>
  field.updated && (field.setSql !== undefined || given.includes(field));

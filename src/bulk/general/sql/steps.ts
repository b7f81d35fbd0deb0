// All the statements that write one source. None needs the answer to another, so they share a round trip.

import type { TableInfo } from '../../../catalog/index.js';
import type { Key } from '../../plan/key.js';
import { comparesStoredKeys, mindsDuplicates, needsAdvisoryLock, userSqlOf, type WritePlan } from '../../plan/plan.js';
import { MAX_GROUPS } from '../../rows/shapes.js';
import { ORDINAL, type Source } from '../../rows/source.js';
import { checksFor, duplicateCheck, predicateChecks } from './checks.js';
import { insertSteps } from './insert.js';
import { droppedSql, keyedSql, winnersSql, withinSql } from './key.js';
import { CURRENT, loopSteps } from './loop.js';
import { advanceSteps, sequenceChecks } from './sequences.js';
import type { Step } from './step.js';
import { changeFor, deleteStep, lockStep, updateSteps } from './update.js';
import { lookUpStep, mayPropose, proposeStep } from './upsert.js';

/**
 * The forms of an upsert. `look up` finds the stored rows first. `propose` tries ON CONFLICT where that is safe, and is
 * `look up` elsewhere. `merge` is a `look up` that also updates a row with which its insert conflicts.
 */
export type UpsertForm = 'propose' | 'look up' | 'merge';

/** The first half of the advisory lock's key, "pgst" in ASCII. The second is the table's OID. */
const LOCK_SPACE = 0x70677374;

/** If a table is hardly larger than a large batch, scanning it is faster than looking up each row. */
const LOOK_UPS_PER_PAGE = 40;
const MIN_ROWS_FOR_SCAN = 2000;

/** With more rows, or more than one table, the planner's estimate can reach the cost at which JIT starts. */
const MAX_ROWS_WITH_JIT = 100;

// Compiling takes seconds for a statement with a scan of each partition, and gains nothing for look-ups in an index.
const JIT_OFF: Step = {
  text: `SELECT set_config('pgstruct.jit', current_setting('jit'), true), set_config('jit', 'off', true)`,
};
const JIT_AS_BEFORE: Step = { text: `SELECT set_config('jit', current_setting('pgstruct.jit'), true)` };

export const withoutJit = (steps: readonly Step[]): Step[] => [JIT_OFF, ...steps, JIT_AS_BEFORE];

/** Takes the table's advisory lock, which is held until the transaction ends. */
export function advisoryLockStep(table: TableInfo): Step {
  if (table.baseTable) return advisoryLockStep(table.baseTable);
  return { text: `SELECT pg_advisory_xact_lock(${LOCK_SPACE}, ${table.oid | 0})` };
}

/** Gives the dropped duplicates. From a staging table it deletes them, and gives their indexes only for `returning`. */
export function droppedStep(plan: WritePlan, key: Key, source: Source): Step {
  const dropped = droppedSql(plan, key, source);
  if (source.staging === undefined) return { text: dropped, values: source.values, gives: 'dropped' };
  const text = `DELETE FROM ${source.staging} s USING (${dropped}) l WHERE s.${ORDINAL} = l.${ORDINAL}`;
  return plan.returning ? { text: `${text} RETURNING l.*`, gives: 'dropped' } : { text, gives: 'duplicates' };
}

const loops = ({ perRow }: WritePlan, { count }: Source): boolean => perRow === 'always' && count > 1;

/** The most rows of `source` that `stepsFor` is sure to take, if it cannot take them all. */
export function rowLimit(plan: WritePlan, source: Source): number | undefined {
  // Only the loop can compare keys as they are stored, so its error is final.
  if (loops(plan, source) && !plan.table.canRunBlocks && !comparesStoredKeys(plan)) return 1;
  return source.shapes.fitOneStatement ? undefined : MAX_GROUPS;
}

/** Whether it is a view with a trigger of its own. An UPDATE of such a view locks no row. */
const hasInsteadTrigger = (table: TableInfo): boolean => table.kind === 'view' && table.hadTriggers;

function keylessSteps(plan: WritePlan, source: Source): Step[] {
  return loops(plan, source)
    ? loopSteps(plan, source, source.sql, keylessSteps)
    : insertSteps(plan, source, source.sql);
}

function keyedSteps(plan: WritePlan, key: Key, source: Source, form: UpsertForm): Step[] {
  const { action, options, table, returning } = plan;
  const steps: Step[] = [];
  let mayRepeat = mindsDuplicates(plan) && !source.distinct && source.count > 1;
  if (mayRepeat && (options.duplicates === 'error' || source.staging)) {
    steps.push(options.duplicates === 'error' ? duplicateCheck(plan, key, source) : droppedStep(plan, key, source));
    mayRepeat = false;
  }
  // For a dropped duplicate, an upsert returns the stored row of its key.
  if (mayRepeat && ((action === 'upsert' && returning) || plan.countsDuplicates))
    steps.push(droppedStep(plan, key, source));
  let rows = (mayRepeat ? winnersSql : keyedSql)(plan, key, source);
  const eachRow = () =>
    loopSteps(plan, source, rows, (each, row) =>
      keyedSteps(each, { ...key, variable: CURRENT, within: undefined }, row, form === 'merge' ? form : 'look up'),
    );
  if (action === 'insert')
    return [...steps, ...(loops(plan, source) ? eachRow() : insertSteps(plan, source, mayRepeat ? rows : source.sql))];

  // Look-ups go row by row, so triggers then fire in this order.
  if (table.hasTriggers && source.count > 1) rows = `SELECT * FROM (${rows}) s ORDER BY ${ORDINAL}`;
  const change = changeFor(plan, source.shapes);
  const keyed = { plan, key, source, rows, change };
  const checks = checksFor(keyed);
  if (action === 'upsert' && form === 'propose' && change && mayPropose(plan, source.shapes)) {
    return [...steps, ...checks, proposeStep(mayRepeat ? keyed : { ...keyed, rows: source.sql }, change)];
  }

  // An upsert needs no lock step: its look-ups lock what they find, and its insert waits for a concurrent one.
  const locksAsItGoes = action === 'upsert' && !(options.skipUnchanged && !returning);
  const waitsByItself = locksAsItGoes || (source.count < 2 && !hasInsteadTrigger(table));
  if (table.canLock && (change || action === 'delete') && !waitsByItself) steps.push(lockStep(keyed));
  if (loops(plan, source)) return [...steps, ...eachRow()];
  steps.push(...checks);
  if (action === 'upsert') steps.push(lookUpStep(keyed, form === 'merge'));
  else if (action === 'delete') steps.push(deleteStep(keyed));
  else steps.push(...updateSteps(keyed));
  return steps;
}

/** Those of `stepsFor` that a row can make fail, with no loop. */
export function rowSteps(plan: WritePlan, source: Source, form: UpsertForm): Step[] {
  const together: WritePlan = { ...plan, perRow: 'never' };
  return plan.key ? keyedSteps(together, plan.key, source, form) : keylessSteps(together, source);
}

/**
 * The statements that write `source`, which must have no `rowLimit`. They must run in one transaction. `pages` is
 * the size of the table, where that is known.
 */
export function stepsFor(plan: WritePlan, source: Source, form: UpsertForm, pages = Number.POSITIVE_INFINITY): Step[] {
  const { table } = plan;
  const before = [...advanceSteps(plan, source, 'before'), ...sequenceChecks(plan, source)];
  const after = advanceSteps(plan, source, 'after');
  if (plan.key === undefined) return [...before, ...keylessSteps(plan, source), ...after];
  const isWorthAScan =
    !table.hasTriggers && source.count > MIN_ROWS_FOR_SCAN && source.count >= pages * LOOK_UPS_PER_PAGE;
  const key = { ...plan.key, indexed: plan.key.indexed && !isWorthAScan, within: withinSql(plan, plan.key, source) };
  // Where its rows cannot be locked, `set` and `updateWhere` could read a row that another call is about to change.
  const readsUnlocked = hasInsteadTrigger(table) && !table.canLock && userSqlOf(plan) !== '';
  const steps = [
    ...(needsAdvisoryLock(plan) || readsUnlocked ? [advisoryLockStep(table)] : []),
    ...predicateChecks(plan, key),
    ...keyedSteps(plan, key, source, form),
  ];
  const isSmall = source.count <= MAX_ROWS_WITH_JIT && key.indexed && !table.hasChildren && table.kind === 'table';
  return [...before, ...(isSmall ? steps : withoutJit(steps)), ...after];
}

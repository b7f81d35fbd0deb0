import { tableLabel } from '../../../catalog/index.js';
import { WriteError } from '../../../errors.js';
import { differSql, storedSql } from '../../plan/column-sql.js';
import type { Key } from '../../plan/key.js';
import type { SentField, WritePlan } from '../../plan/plan.js';
import { SET, type Shapes, setsAny } from '../../rows/shapes.js';
import { anyGivenSql, cellColumn, cellOrSql, givenSql, ORDINAL, type Source } from '../../rows/source.js';
import { matchSql } from './key.js';
import { type Branch, eventsSql, returnedSql, SOURCE, type Step } from './step.js';
import { onBothRowsSql } from './user-sql.js';

/** How the stored row `t` is to change for the input row `s`. */
export interface Change {
  /** The fields that at least one row sets. */
  readonly fields: readonly SentField[];
  /** Whether the row is to be rewritten at all. Absent if it always is. */
  readonly condition: string | undefined;
  /** One for each UPDATE. A column that a row leaves out is set to itself, unless that would fire an `UPDATE OF` trigger. */
  readonly groups: readonly { readonly fields: readonly SentField[]; readonly conditions: readonly string[] }[];
}

/** The rows of an update, upsert or delete, and what they change. */
export interface KeyedRows {
  readonly plan: WritePlan;
  readonly key: Key;
  readonly source: Source;
  /** A SELECT of the rows to write, with their keys. */
  readonly rows: string;
  readonly change: Change | undefined;
}

/** The value that the field is to have. */
function newValueSql(plan: WritePlan, shapes: Shapes, field: SentField): string {
  if (field.setSql) return onBothRowsSql(plan, shapes, storedSql(`${field.setSql}\n`, field.column));
  return cellOrSql(shapes, field, `t.${field.columnSql}`, SET);
}

/** The same, for an assignment. An unchanged value keeps its domain, so that a `NOT VALID` check is not run on it. */
export function assignedSql(plan: WritePlan, shapes: Shapes, field: SentField): string {
  const { type, typeSql, canNameType } = field.column;
  if (field.setSql || type.kind !== 'domain' || !canNameType || !shapes.varies(field, SET))
    return newValueSql(plan, shapes, field);
  return `CASE WHEN ${givenSql(shapes, field, SET)} THEN s.${cellColumn(field)}::${typeSql} ELSE t.${field.columnSql} END`;
}

export const storedValueSql = (field: SentField): string => `t.${field.columnSql}`;

/** Whether `updateWhere` holds, if it is given. */
function allowedSql(plan: WritePlan, shapes: Shapes): string | undefined {
  const { updateWhere } = plan.options;
  return updateWhere ? onBothRowsSql(plan, shapes, `(${updateWhere}\n) IS TRUE`) : undefined;
}

/** Gives `undefined` if no row has anything to set. */
export function changeFor(plan: WritePlan, shapes: Shapes): Change | undefined {
  const fields = plan.fields.filter((field) => field.updated && (field.setSql || shapes.some(field, SET)));
  if (fields.length === 0) return undefined;
  checkStaysOnItsServer(plan, fields);

  let condition: string | undefined;
  if (plan.options.skipUnchanged)
    condition = differSql(fields, storedValueSql, (field) => newValueSql(plan, shapes, field));
  else if (!fields.some((field) => field.setSql || shapes.every(field, SET)))
    condition = anyGivenSql(shapes, fields, SET);
  const allowed = allowedSql(plan, shapes);
  // `updateWhere` is evaluated first, since it may be what keeps the SQL of `set` from failing.
  if (allowed) condition = `(CASE WHEN ${allowed} THEN ${condition ?? true} ELSE false END)`;

  const kinds = shapes.updateGroups();
  const watched = plan.watched.filter((group) => !group.some((field) => field.setSql));
  const groups = kinds.map(({ shape }) => {
    const silent = watched.filter((group) => !setsAny(shape, group));
    const tests = watched.map((group) => `${silent.includes(group) ? 'NOT ' : ''}${anyGivenSql(shapes, group, SET)}`);
    return {
      fields: fields.filter((field) => !silent.some((group) => group.includes(field))),
      conditions: kinds.length > 1 ? tests : [],
    };
  });
  return { fields, condition, groups: groups.filter((group) => group.fields.length > 0) };
}

/** PostgreSQL would not refuse this: it would leave the row on a server where no query looks for it. */
function checkStaysOnItsServer({ table, key, owner }: WritePlan, fields: readonly SentField[]): void {
  const moving = fields.find(
    ({ column }) =>
      table.partitionColumns.includes(column.name) && !key?.columns.some((each) => each.column === column),
  );
  if (!table.remote || moving === undefined) return;
  throw new WriteError(
    'NOT_UPDATABLE',
    `${owner}.${moving.name} cannot be updated: it decides the partition of "${tableLabel(table)}", ` +
      'and PostgreSQL cannot move a row out of a foreign partition.\nAdd it to the option key, or leave it out of update.',
    { field: moving.name, column: moving.column.name },
  );
}

/** The UPDATEs of a change, for the keyed rows `from` that meet `condition`, up to where RETURNING would follow. */
function updatesSql({ plan, key, source: { shapes } }: KeyedRows, change: Change, from: string): string[] {
  return change.groups.map(({ fields, conditions }) => {
    const assignments = fields.map((field) => `${field.columnSql} = ${assignedSql(plan, shapes, field)}`).join(', ');
    const where = [matchSql(key), ...conditions, change.condition].filter(Boolean).join(' AND ');
    return `UPDATE ${plan.tableSql} AS t SET ${assignments}\nFROM ${from} s WHERE ${where}`;
  });
}

const returningSql = (plan: WritePlan): string => `\nRETURNING s.${ORDINAL}${returnedSql(plan)}`;

/** The UPDATEs as parts of a statement whose keyed rows are named `SOURCE`. */
export function updateBranches(keyed: KeyedRows, change: Change): (Branch & { cte: string })[] {
  return updatesSql(keyed, change, SOURCE).map((update, i) => ({
    cte: `"#updated${i}" AS (${update}${returningSql(keyed.plan)})`,
    from: `"#updated${i}"`,
    event: 'updated',
  }));
}

function updateStep(keyed: KeyedRows, change: Change): Step {
  const [{ plan, rows }, { values }] = [keyed, keyed.source];
  if (change.groups.length === 1) {
    const [update] = updatesSql(keyed, change, `(${rows})`);
    return { text: `${update}${plan.returning ? returningSql(plan) : ''}`, values, gives: 'updated' };
  }
  const branches = updateBranches(keyed, change);
  const text = `WITH ${SOURCE} AS (${rows}),\n${branches.map(({ cte }) => cte).join(',\n')}\n${eventsSql(plan, branches)}`;
  return { text, values, gives: 'events' };
}

/**
 * Gives the stored row of an `update` that may leave it as it is. It goes ahead of the UPDATE and locks the row, so that
 * both statements judge the same version. A policy that forbids the update also hides the row from the lock.
 */
function foundStep({ plan, key, source: { shapes, values }, rows, change }: KeyedRows): Step {
  const lock = change && plan.table.canLock ? ' FOR NO KEY UPDATE OF t' : '';
  // Without a lock, only the UPDATE can judge a row that is to change.
  const isLeft = change?.condition && !lock ? `NOT ${change.condition}` : undefined;
  const conditions = [matchSql(key), allowedSql(plan, shapes), isLeft].filter(Boolean).join(' AND ');
  const text = `SELECT s.${ORDINAL}${returnedSql(plan)} FROM (${rows}) s JOIN ${plan.tableSql} t ON ${conditions}${lock}`;
  return { text, values, gives: 'found' };
}

/** The statements of an update. */
export function updateSteps(keyed: KeyedRows): Step[] {
  const { plan, change } = keyed;
  const steps = change ? [updateStep(keyed, change)] : [];
  const mayLeave = !change || plan.options.skipUnchanged || plan.table.rowTriggers.some(({ maySkip }) => maySkip);
  return plan.returnsUnchanged && mayLeave ? [foundStep(keyed), ...steps] : steps;
}

/** The statement of a delete. */
export function deleteStep({ plan, key, source: { values }, rows }: KeyedRows): Step {
  const text = `DELETE FROM ${plan.tableSql} AS t USING (${rows}) s WHERE ${matchSql(key)}`;
  return { text: `${text}${plan.returning ? returningSql(plan) : ''}`, values, gives: 'deleted' };
}

/**
 * Locks the stored rows that are about to change. A statement that waits for another transaction sees that one's changes
 * only in the rows that it waited for. With the waiting done here, the write's own snapshot has all of them.
 */
export function lockStep({ plan, key, source: { values }, rows, change }: KeyedRows): Step {
  const where = change?.condition ? ` WHERE ${change.condition}` : '';
  const lock = `FOR ${plan.action === 'delete' ? '' : 'NO KEY '}UPDATE OF t`;
  return {
    text: `SELECT count(*) FROM (SELECT FROM (${rows}) s JOIN ${plan.tableSql} t ON ${matchSql(key)}${where} ${lock}) locked`,
    values,
  };
}

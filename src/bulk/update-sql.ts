import { tableLabel } from '../catalog/index.js';
import { WriteError } from '../errors.js';
import type { Key } from './key.js';
import { matchSql, winnersSql } from './key-sql.js';
import type { SentField, WritePlan } from './plan.js';
import type { Shapes } from './shapes.js';
import { cellColumn, givenSql, ifGivenSql, ORDINAL, type Source } from './source.js';
import { type Report, type RowEvent, reportSql, returnedSql, type Step } from './step.js';

/** How the stored row `t` is to change. */
export interface Change {
  /** What follows SET. */
  readonly assignments: string;
  /** Whether the row is to be rewritten at all. Absent if it always is. */
  readonly condition: string | undefined;
}

/** Where the new values come from. */
export interface Incoming {
  readonly value: (field: SentField) => string;
  /** An expression for the row's shape, if not that of `s`. */
  readonly shape?: string;
}

const FROM_SOURCE: Incoming = { value: (field) => `s.${cellColumn(field)}` };

/** Gives `undefined` if no row has anything to set. */
export function changeFor(
  plan: WritePlan,
  shapes: Shapes,
  { value, shape }: Incoming = FROM_SOURCE,
): Change | undefined {
  const fields = plan.fields.filter((field) => field.updated && shapes.some(field));
  if (fields.length === 0) return undefined;
  checkStaysOnItsServer(plan, fields);
  const stored = (field: SentField) => `t.${field.columnSql}`;
  const next = (field: SentField) => ifGivenSql(shapes, field, value(field), stored(field), shape);
  const record = (of: (field: SentField) => string) =>
    `ROW(${fields.map((field) => `(${of(field)})::${field.column.base.bareSql}`).join(', ')})`;

  let condition: string | undefined;
  // Images, not `=`: json has no equality, and 1.0 equals 1.00.
  if (plan.options.skipUnchanged) condition = `pg_catalog.record_image_ne(${record(stored)}, ${record(next)})`;
  else if (fields.every((field) => shapes.varies(field))) {
    condition = `(${fields.map((field) => givenSql(shapes, field, shape)).join(' OR ')})`;
  }
  return { assignments: fields.map((field) => `${field.columnSql} = ${next(field)}`).join(', '), condition };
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

/** An UPDATE of the table, aliased `t`, from the keyed rows `from`, up to where RETURNING would follow. */
export function updateSql(plan: WritePlan, key: Key, change: Change, from: string): string {
  const where = [matchSql(key), change.condition].filter(Boolean).join(' AND ');
  return `UPDATE ${plan.tableSql} AS t SET ${change.assignments}\nFROM ${from} s WHERE ${where}`;
}

/** Reports the input rows that are in the CTE `name` more than once. */
export function severalMatches(name: string): Report {
  const from = `${name} GROUP BY ${ORDINAL} HAVING count(*) > 1`;
  return { from, rowIndex: ORDINAL, event: `'several matches'`, returned: false };
}

function matchingStep(plan: WritePlan, statement: string, event: RowEvent, mustBeSingle: boolean): Step {
  const returning = `${statement}\nRETURNING s.${ORDINAL}${returnedSql(plan)}`;
  if (!mustBeSingle) return { text: plan.returning ? returning : statement, event };
  const reports = [
    { from: 'matched', rowIndex: ORDINAL, event: `'${event}'`, returned: true },
    severalMatches('matched'),
  ];
  return { text: `WITH matched AS (${returning})\n${reportSql(plan, reports)}`, mayFail: true };
}

/** The statement of an update, if any row has something to set. */
export function updateSteps(plan: WritePlan, key: Key, source: Source, dedupe: boolean): Step[] {
  const change = changeFor(plan, source.shapes);
  if (change === undefined) return [];
  const statement = updateSql(plan, key, change, `(${winnersSql(plan, source, dedupe)})`);
  return [matchingStep(plan, statement, 'updated', !key.unique)];
}

/** The statement of a delete. A key may match many rows, unless each is to be returned at its input row's index. */
export function deleteSteps(plan: WritePlan, key: Key, source: Source, dedupe: boolean): Step[] {
  const rows = winnersSql(plan, source, dedupe);
  const statement = `DELETE FROM ${plan.tableSql} AS t USING (${rows}) s WHERE ${matchSql(key)}`;
  return [matchingStep(plan, statement, 'deleted', !key.unique && plan.returning !== undefined)];
}

import { conflictTargetSql, winnersSql } from './key-sql.js';
import type { SentField, WritePlan } from './plan.js';
import { hasHiddenDefault, type ShapeGroup, type Shapes } from './shapes.js';
import { cellColumn, defaultSql, givenSql, ifGivenSql, ORDINAL, type Source } from './source.js';
import { returnedSql, type Step } from './step.js';

/**
 * An INSERT's RETURNING and ON CONFLICT cannot see the input row, and conflicts and triggers make it unsafe to count
 * positions. But the server takes one row at a time through all of these, so a transaction-local setting that is made
 * as a row is read still tells of that row there.
 */
export const note = {
  set: (name: 'row' | 'shape', value: string): string => `set_config('pgstruct.${name}', ${value}, true) IS NOT NULL`,
  get: (name: 'row' | 'shape'): string => `current_setting('pgstruct.${name}')`,
};

/** Whether the order of insertion can show in the stored values. */
export function orderShows(plan: WritePlan, shapes: Shapes): boolean {
  const { table, fields } = plan;
  if (table.hasTriggers || table.kind !== 'table') return true;
  return table.columns.some(
    (column) =>
      column.volatileDefault &&
      !fields.some((field) => field.column === column && field.inserted && shapes.every(field)),
  );
}

function isInGroup(plan: WritePlan, shapes: Shapes, field: SentField, group: ShapeGroup): boolean {
  return field.inserted && (hasHiddenDefault(plan, field) ? group.shape[field.index] === '1' : shapes.some(field));
}

function groupConditions(plan: WritePlan, shapes: Shapes, { shape, run }: ShapeGroup): string[] {
  if (run) return [`${ORDINAL} >= ${run.from}`, `${ORDINAL} < ${run.to}`];
  return plan.fields
    .filter((field) => hasHiddenDefault(plan, field) && shapes.varies(field))
    .map((field) => `${shape[field.index] === '1' ? '' : 'NOT '}${givenSql(shapes, field)}`);
}

/** The rows of one INSERT. */
export interface Insertion {
  readonly shapes: Shapes;
  readonly group: ShapeGroup;
  /** A SELECT of source rows. */
  readonly rows: string;
  readonly sort: boolean;
  /** Conditions made with `note.set`. */
  readonly notes: readonly string[];
  /** Fields that none of these rows gives, though others do. */
  readonly without?: readonly SentField[];
}

/** An INSERT into the table, aliased `t`, up to where ON CONFLICT would follow. */
export function insertSql(plan: WritePlan, { shapes, group, rows, sort, notes, without }: Insertion): string {
  const fields = plan.fields.filter((field) => isInGroup(plan, shapes, field, group) && !without?.includes(field));
  const values = fields.map((field) => {
    const cell = `s.${cellColumn(field)}`;
    // An undefined cell is NULL already.
    if (field.column.defaultSql === undefined || hasHiddenDefault(plan, field)) return cell;
    return ifGivenSql(shapes, field, cell, defaultSql(field.column));
  });
  const conditions = groupConditions(plan, shapes, group);
  let from = rows;
  if (conditions.length > 0 || sort || notes.length > 0) {
    const where = conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '';
    // OFFSET keeps the notes from being made ahead of a sort or a join.
    from = `SELECT * FROM (${rows}) s${where}${sort ? ` ORDER BY ${ORDINAL}` : ''} OFFSET 0`;
  }
  const columns = fields.length > 0 ? ` (${fields.map((field) => field.columnSql).join(', ')})` : '';
  const overriding = plan.options.overrideIdentity ? ' OVERRIDING SYSTEM VALUE' : '';
  const noting = notes.length > 0 ? ` WHERE ${notes.join(' AND ')}` : '';
  return `INSERT INTO ${plan.tableSql} AS t${columns}${overriding}\nSELECT ${values.join(', ')} FROM (${from}) s${noting}`;
}

/** The statements of an insert: one, unless rows differ in a field whose default is hidden. */
export function insertSteps(plan: WritePlan, source: Source, dedupe: boolean): Step[] {
  const { key, options, returning } = plan;
  const { shapes } = source;
  const target = key && (options.key || options.keyWhere) ? ` ${conflictTargetSql(plan, key)}` : '';
  const onConflict = options.onConflict ? `\nON CONFLICT${target} DO NOTHING` : '';
  const returns = returning ? `\nRETURNING ${note.get('row')}${returnedSql(plan)}` : '';
  const insertion = {
    shapes,
    rows: winnersSql(plan, source, dedupe),
    sort: (source.staged || dedupe) && (options.onConflict !== undefined || orderShows(plan, shapes)),
    notes: returning ? [note.set('row', `${ORDINAL}::text`)] : [],
  };
  return shapes.groups().map((group) => ({
    text: `${insertSql(plan, { ...insertion, group })}${onConflict}${returns}`,
    event: 'inserted',
  }));
}

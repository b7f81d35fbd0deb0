import { conflictTargetSql, defaultSql } from '../../plan/column-sql.js';
import type { SentField, WritePlan } from '../../plan/plan.js';
import { hasHiddenDefault, type ShapeGroup, type Shapes } from '../../rows/shapes.js';
import { cellColumn, cellOrSql, givenSql, ORDINAL, type Source } from '../../rows/source.js';
import { eventsSql, returnedSql, SOURCE, type Step } from './step.js';

type Note = 'row' | 'event' | 'kept' | 'key';

/**
 * An INSERT's RETURNING and ON CONFLICT cannot see the input row, and conflicts and triggers make it unsafe to count
 * positions. But the server takes one row at a time through all of these. So a transaction-local setting that is made
 * when a row is read still describes that row in those clauses.
 */
export const note = {
  set: (name: Note, value: string): string => `set_config('pgstruct.${name}', ${value}, true) IS NOT NULL`,
  get: (name: Note): string => `current_setting('pgstruct.${name}', true)`,
};

/** Notes the index of each row, for `NOTED_ROW`. */
export const NOTE_ROW = note.set('row', `${ORDINAL}::text`);
export const NOTED_ROW = `nullif(${note.get('row')}, '')::int8`;

/** Whether the order of insertion can show in the stored values. */
export function orderShows({ table }: WritePlan, shapes: Shapes): boolean {
  return table.hasTriggers || table.kind === 'view' || table.remote || shapes.drawnColumns() > 0;
}

function groupConditions(plan: WritePlan, shapes: Shapes, { shape, run }: ShapeGroup): string[] {
  if (run) return [`${ORDINAL} >= ${run.from}`, `${ORDINAL} < ${run.to}`];
  return plan.fields
    .filter((field) => hasHiddenDefault(field) && shapes.varies(field))
    .map((field) => `${shape[field.index] === '0' ? 'NOT ' : ''}${givenSql(shapes, field)}`);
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
  const isInGroup = (field: SentField) =>
    hasHiddenDefault(field) ? group.shape[field.index] !== '0' : shapes.some(field);
  const fields = plan.fields.filter((field) => field.inserted && isInGroup(field) && !without?.includes(field));
  const values = fields.map((field) =>
    // An undefined cell is NULL already.
    field.column.defaultSql === undefined || hasHiddenDefault(field)
      ? `s.${cellColumn(field)}`
      : cellOrSql(shapes, field, defaultSql(field.column)),
  );
  const conditions = groupConditions(plan, shapes, group);
  let from = rows;
  if (conditions.length > 0 || sort || notes.length > 0) {
    const where = conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '';
    // OFFSET keeps the planner from making those settings ahead of a sort or a join.
    from = `SELECT * FROM (${rows}) s${where}${sort ? ` ORDER BY ${ORDINAL}` : ''} OFFSET 0`;
  }
  const columns = fields.length > 0 ? ` (${fields.map((field) => field.columnSql).join(', ')})` : '';
  const overriding = plan.options.overrideIdentity ? ' OVERRIDING SYSTEM VALUE' : '';
  const noting = notes.length > 0 ? ` WHERE ${notes.join(' AND ')}` : '';
  return `INSERT INTO ${plan.tableSql} AS t${columns}${overriding}\nSELECT ${values.join(', ')} FROM (${from}) s${noting}`;
}

/** The statement of an insert. `rows` is the source's SELECT, with or without its dropped duplicates. */
export function insertSteps(plan: WritePlan, source: Source, rows: string): Step[] {
  const { key, options, returning, table } = plan;
  const { shapes, values } = source;
  const target = key && (options.key || options.keyWhere || options.index) ? ` ${conflictTargetSql(plan, key)}` : '';
  const onConflict = options.onConflict ? `\nON CONFLICT${target} DO NOTHING` : '';
  const returns = returning ? `\nRETURNING ${NOTED_ROW} AS ${ORDINAL}${returnedSql(plan)}` : '';
  const isShuffled = source.staging !== undefined || rows !== source.sql;
  const sort = isShuffled && (options.onConflict !== undefined || orderShows(plan, shapes));
  const groups = shapes.insertGroups();
  const insert = (group: ShapeGroup, from: string) =>
    `${insertSql(plan, { shapes, group, rows: from, sort, notes: returning ? [NOTE_ROW] : [] })}${onConflict}${returns}`;
  // PostgreSQL allows few rules inside WITH.
  if (groups.length === 1 || table.hasRules) {
    return groups.map((group) => ({ text: insert(group, rows), values, gives: 'inserted' }));
  }
  const inserts = groups.map(
    (group, i) => `"#inserted${i}" AS (${insert(group, `TABLE ${SOURCE}`)}${returns ? '' : ' RETURNING 1'})`,
  );
  const events = eventsSql(
    plan,
    groups.map((_, i) => ({ from: `"#inserted${i}"`, event: 'inserted' })),
  );
  return [{ text: `WITH ${SOURCE} AS (${rows}),\n${inserts.join(',\n')}\n${events}`, values, gives: 'events' }];
}

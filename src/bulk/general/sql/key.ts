// Finds each input row's key, its duplicates and its stored row, all by the server's own equality.
import { columnsIn, type TableColumn } from '../../../catalog/index.js';
import { quoteIdentifier } from '../../../sql/index.js';
import { baseType } from '../../../values/index.js';
import { comparableSql, defaultSql, storedSql, takesParameter } from '../../plan/column-sql.js';
import type { Key } from '../../plan/key.js';
import type { WritePlan } from '../../plan/plan.js';
import type { Shapes } from '../../rows/shapes.js';
import { cellOrSql, givenSql, ORDINAL, type Source } from '../../rows/source.js';

/** False for a row that can equal no other: its key is NULL, will come from a sequence, or is outside a partial index. */
export const HAS_KEY = '"#keyed"';
const WINNER = '"#winner"';

/** The column with one part of a keyed row's key. */
export const keyColumn = (position: number): string => `"#key${position}"`;
const keyList = (key: Key): string =>
  [...key.columns, ...key.expressions].map((_, position) => keyColumn(position)).join(', ');
const makesRows = (plan: WritePlan): boolean => plan.action === 'insert' || plan.action === 'upsert';
const fieldOf = (plan: WritePlan, column: TableColumn) => plan.fields.find((field) => field.column === column);

/** What the column would hold if the row `s` were inserted. Unless it `draws`, a volatile default counts as NULL. */
export function proposedSql(plan: WritePlan, shapes: Shapes, column: TableColumn, draws = false): string {
  const field = fieldOf(plan, column);
  if (column.generatedSql !== undefined && (field === undefined || makesRows(plan))) {
    return storedSql(onProposedRow(plan, shapes, column.generatedSql, column), column);
  }
  const fallback = column.volatileDefault && !draws ? `NULL::${column.base.sql}` : defaultSql(column);
  return field ? cellOrSql(shapes, field, fallback) : fallback;
}

/** A SELECT of these columns of the row that `s` would become. */
export function proposedRowSql(
  plan: WritePlan,
  shapes: Shapes,
  columns: readonly TableColumn[],
  drawn: readonly TableColumn[] = [],
): string {
  const values = columns.map((column) => {
    const collate = column.collation ? ` COLLATE ${column.collation}` : '';
    return `(${proposedSql(plan, shapes, column, drawn.includes(column))})${collate} AS ${quoteIdentifier(column.name)}`;
  });
  return `SELECT ${values.join(', ')}`;
}

/** Evaluates an expression over the table's columns on the row that `s` would become. */
export function onProposedRow(plan: WritePlan, shapes: Shapes, expression: string, generated?: TableColumn): string {
  const columns = columnsIn(plan.table.columns, expression).filter((column) => !(generated && column.generatedSql));
  return `(SELECT ${expression}\nFROM (${proposedRowSql(plan, shapes, columns)}) proposed)`;
}

/** Whether part of the row's key will come from a sequence or another volatile default. */
export function drawsKeySql(plan: WritePlan, key: Key, shapes: Shapes): string | undefined {
  const drawn = key.columns.flatMap(({ column }) => {
    const field = fieldOf(plan, column);
    if (!column.volatileDefault || column.generatedSql || (field?.inserted && shapes.every(field))) return [];
    return [field?.inserted ? `NOT ${givenSql(shapes, field)}` : 'true'];
  });
  return drawn.length === 0 ? undefined : `(${drawn.join(' OR ')})`;
}

/** The source's rows with their keys. */
export function keyedSql(plan: WritePlan, key: Key, { sql, shapes }: Source): string {
  const conditions: string[] = [];
  const keys = key.columns.map(({ column, collate }, position) => {
    const value = proposedSql(plan, shapes, column);
    const field = fieldOf(plan, column);
    if (!key.nullsNotDistinct) conditions.push(`num_nulls(${value}) = 0`);
    else if (column.volatileDefault && field) conditions.push(givenSql(shapes, field));
    return `(${value})${collate} AS ${keyColumn(position)}`;
  });
  for (const { sql: expression, collate } of key.expressions) {
    // The predicate may be what keeps the expression from failing.
    const guarded = key.predicateSql ? `CASE WHEN (${key.predicateSql}\n) THEN ${expression} END` : expression;
    const value = onProposedRow(plan, shapes, guarded);
    if (!key.nullsNotDistinct) conditions.push(`num_nulls(${value}) = 0`);
    keys.push(`${value}${collate} AS ${keyColumn(keys.length)}`);
  }
  if (key.predicateSql && makesRows(plan)) conditions.push(`${onProposedRow(plan, shapes, key.predicateSql)} IS TRUE`);
  return `SELECT s.*, ${keys.join(', ')}, ${conditions.join(' AND ') || 'true'} AS ${HAS_KEY} FROM (${sql}) s`;
}

function rankedSql(plan: WritePlan, key: Key, source: Source): string {
  const pick = (plan.options.duplicates ?? 'last') === 'last' ? 'max' : 'min';
  const winner = `${pick}(${ORDINAL}) OVER (PARTITION BY ${keyList(key)}, ${HAS_KEY})`;
  return `SELECT s.*, CASE WHEN ${HAS_KEY} THEN ${winner} ELSE ${ORDINAL} END AS ${WINNER} FROM (${keyedSql(plan, key, source)}) s`;
}

/** The source's rows with their keys, without the dropped duplicates. */
export function winnersSql(plan: WritePlan, key: Key, source: Source): string {
  // The planner estimates that a bare `=` keeps one row in 200, and would plan the joins for too few rows.
  return `SELECT * FROM (${rankedSql(plan, key, source)}) s WHERE coalesce(${ORDINAL} = ${WINNER})`;
}

/** Gives each dropped duplicate's index as `ORDINAL`, and as `winner` the index of the row that is kept in its place. */
export function droppedSql(plan: WritePlan, key: Key, source: Source): string {
  const dropped = `SELECT ${ORDINAL}, ${WINNER} AS winner FROM (${rankedSql(plan, key, source)}) s WHERE ${ORDINAL} <> ${WINNER}`;
  if (source.staging === undefined) return dropped;
  // Finding duplicates takes a sort, so first see by a cheaper hash whether there are any.
  const twice = `SELECT FROM (${keyedSql(plan, key, source)}) s WHERE ${HAS_KEY} GROUP BY ${keyList(key)} HAVING count(*) > 1`;
  return `${dropped} AND EXISTS (${twice})`;
}

/** For each row that shares its key: the `winner` that is kept, whether it `loses`, and the `next` to keep if it fails. */
export function duplicatesSql(plan: WritePlan, key: Key, source: Source): string {
  const order = (plan.options.duplicates ?? 'last') === 'last' ? 'DESC' : 'ASC';
  const keyed = `(${keyedSql(plan, key, source)}) s WHERE ${HAS_KEY}`;
  return `SELECT * FROM (
  SELECT ${ORDINAL}, first_value(${ORDINAL}) OVER same AS winner, row_number() OVER same > 1 AS loses,
    lead(${ORDINAL}) OVER same AS next
  FROM ${keyed} WINDOW same AS (PARTITION BY ${keyList(key)} ORDER BY ${ORDINAL} ${order})
) s WHERE (loses OR next IS NOT NULL) AND EXISTS (SELECT FROM ${keyed} GROUP BY ${keyList(key)} HAVING count(*) > 1)`;
}

/**
 * Means `= given`, but the planner cannot use it for a hash or merge join. It then looks each input row up in the index,
 * instead of reading the whole table and all of its partitions.
 */
function lookUpSql(column: TableColumn, given: string): string {
  const { kind, name } = baseType(column.type);
  if (kind === 'array') return given;
  // A cast of the whole array would hide its element from partition pruning.
  return `ANY (ARRAY[${name === 'varchar' ? `(${given})::text` : given}])`;
}

/** For `Key.within`: that each partition column of the key has one of the values in the source's parameters. */
export function withinSql({ table, fields }: WritePlan, key: Key, { arrays, shapes }: Source): string[] {
  return key.columns.flatMap(({ column, collate }) => {
    const field = fields.find((each) => each.column === column);
    const array = field && shapes.every(field) && !column.generatedSql ? arrays?.[field.index] : undefined;
    const isScalar = /^(base|enum)$/.test(baseType(column.type).kind) && takesParameter(column);
    if (!array || !isScalar || collate || !table.partitionColumns.includes(column.name)) return [];
    if (key.nullsNotDistinct && !column.notNull) return [];
    const equals = `${comparableSql(`t.${quoteIdentifier(column.name)}`, column)} ${column.equalsSql}`;
    // The needless OR keeps this out of the index scan, which would otherwise go through the whole array for each row.
    return `(${equals} ANY (${array}) OR ${equals} (${array})[1])`;
  });
}

/** Each further column would double the length of the condition. */
const MAX_COMBINED = 4;

/** Whether the stored row `t` is the one that the keyed row `s` means. */
export function matchSql(key: Key): string {
  const conditions: string[] = [];
  const nullable: (readonly [equal: string, bothNull: string])[] = [];
  for (const [position, { column, collate }] of key.columns.entries()) {
    const stored = `t.${quoteIdentifier(column.name)}`;
    const given = `${key.variable ?? 's'}.${keyColumn(position)}`;
    const comparable = comparableSql(stored, column);
    const equal = `${comparable} ${column.equalsSql} ${given}${collate}`;
    if (!key.nullsNotDistinct || column.notNull) {
      conditions.push(key.indexed ? `${comparable} ${column.equalsSql} ${lookUpSql(column, given + collate)}` : equal);
      continue;
    }
    // IS NOT DISTINCT FROM can be neither hashed nor looked up in an index. Arrays allow the first.
    if (!key.indexed) conditions.push(`ARRAY[${comparable}] = ARRAY[${given}${collate}]`);
    nullable.push([equal, `${stored} IS NULL AND ${given} IS NULL`]);
  }
  for (const [at, { sql, collate }] of key.expressions.entries()) {
    const [stored, given] = [`(${sql})`, `s.${keyColumn(key.columns.length + at)}${collate}`];
    if (!key.nullsNotDistinct) conditions.push(`${stored} = ${given}`);
    else {
      if (!key.indexed) conditions.push(`ARRAY[${stored}] = ARRAY[${given}]`);
      nullable.push([`${stored} = ${given}`, `${stored} IS NULL AND ${given} IS NULL`]);
    }
  }
  if (nullable.length > 0) {
    // Each combination, spelled out, is one look-up on the whole index.
    const combinations = nullable
      .slice(0, MAX_COMBINED)
      .reduce<string[][]>((all, ways) => all.flatMap((start) => ways.map((way) => [...start, way])), [[]]);
    conditions.push(`(${combinations.map((parts) => parts.join(' AND ')).join(' OR ')})`);
    conditions.push(...nullable.slice(MAX_COMBINED).map((ways) => `(${ways.join(' OR ')})`));
  }
  conditions.push(...(key.within ?? []));
  if (key.nullsNotDistinct || key.predicateSql) conditions.push(`s.${HAS_KEY}`);
  if (key.predicateSql) conditions.push(`(${key.predicateSql}\n)`);
  return conditions.join(' AND ');
}

/** The key of the stored row `t` as one text, or NULL if it has none. `t` must be the only relation in scope. */
export function storedKeyTextSql({ columns, expressions, predicateSql, nullsNotDistinct }: Key): string {
  const parts = [...columns.map(({ column }) => quoteIdentifier(column.name)), ...expressions.map(({ sql }) => sql)];
  const text = `CASE WHEN ${nullsNotDistinct} OR num_nulls(${parts.join(', ')}) = 0 THEN ROW(${parts.join(', ')})::text END`;
  return `CASE WHEN (${predicateSql ?? true}\n) THEN ${text} END`;
}

/** The same, where other relations are in scope. `columns` are those that the key names. */
export function conflictingKeyTextSql(key: Key, columns: readonly TableColumn[]): string {
  const cells = columns.map(({ name }) => `t.${quoteIdentifier(name)}`);
  return `(SELECT ${storedKeyTextSql(key)} FROM (SELECT ${cells.join(', ')}) t)`;
}

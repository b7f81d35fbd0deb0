// Finds each input row's key, its duplicates and its stored row, all by the server's own equality.
import type { TableColumn } from '../catalog/index.js';
import { quoteIdentifier } from '../sql/index.js';
import type { Key } from './key.js';
import type { WritePlan } from './plan.js';
import type { Shapes } from './shapes.js';
import { cellColumn, defaultSql, givenSql, ifGivenSql, ORDINAL, type Source, storedSql } from './source.js';

/** False for a row that can equal no other: its key is NULL, is yet to be drawn, or lies outside a partial index. */
const HAS_KEY = '"#keyed"';
const WINNER = '"#winner"';

const keyColumn = (position: number): string => `"#key${position}"`;
const keyList = (key: Key): string => key.columns.map((_, position) => keyColumn(position)).join(', ');
const makesRows = (plan: WritePlan): boolean => plan.action === 'insert' || plan.action === 'upsert';
const fieldOf = (plan: WritePlan, column: TableColumn) => plan.fields.find((field) => field.column === column);

/** What the column would hold if the row `s` were inserted. A volatile default is not drawn here: it counts as NULL. */
function proposedSql(plan: WritePlan, shapes: Shapes, column: TableColumn): string {
  const field = fieldOf(plan, column);
  if (column.generatedSql !== undefined && field === undefined) {
    return storedSql(onProposedRow(plan, shapes, column.generatedSql, column), column);
  }
  const fallback = column.volatileDefault ? `NULL::${column.base.sql}` : defaultSql(column);
  return field ? ifGivenSql(shapes, field, `s.${cellColumn(field)}`, fallback) : fallback;
}

/** Evaluates an expression over the table's columns on the row that `s` would become. */
function onProposedRow(plan: WritePlan, shapes: Shapes, expression: string, generated?: TableColumn): string {
  // Naming a column that the expression does not use is harmless, so a search of its text is enough.
  const text = expression.toLowerCase().replaceAll('""', '"');
  const columns = plan.table.columns
    .filter((column) => text.includes(column.name.toLowerCase()) && !(generated && column.generatedSql))
    .map((column) => {
      const collate = column.collation ? ` COLLATE ${column.collation}` : '';
      return `(${proposedSql(plan, shapes, column)})${collate} AS ${quoteIdentifier(column.name)}`;
    });
  return `(SELECT ${expression}\nFROM (SELECT ${columns.join(', ')}) proposed)`;
}

/** Whether the server draws part of the row's key as it inserts it, from a sequence or the like. */
export function drawsKeySql(plan: WritePlan, key: Key, shapes: Shapes, shape?: string): string | undefined {
  const drawn = key.columns.flatMap(({ column }) => {
    const field = fieldOf(plan, column);
    if (!column.volatileDefault || column.generatedSql || (field?.inserted && shapes.every(field))) return [];
    return [field?.inserted ? `NOT ${givenSql(shapes, field, shape)}` : 'true'];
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
  if (key.predicateSql && makesRows(plan)) conditions.push(`${onProposedRow(plan, shapes, key.predicateSql)} IS TRUE`);
  return `SELECT s.*, ${keys.join(', ')}, ${conditions.join(' AND ') || 'true'} AS ${HAS_KEY} FROM (${sql}) s`;
}

function rankedSql(plan: WritePlan, key: Key, source: Source): string {
  const pick = (plan.options.duplicates ?? 'last') === 'last' ? 'max' : 'min';
  const winner = `${pick}(${ORDINAL}) OVER (PARTITION BY ${keyList(key)}, ${HAS_KEY})`;
  return `SELECT s.*, CASE WHEN ${HAS_KEY} THEN ${winner} ELSE ${ORDINAL} END AS ${WINNER} FROM (${keyedSql(plan, key, source)}) s`;
}

/** The rows to write: with their keys if the plan has one, and with `dedupe` only the winner of each key. */
export function winnersSql(plan: WritePlan, source: Source, dedupe: boolean): string {
  const { key } = plan;
  const { range } = source;
  let sql = key ? keyedSql(plan, key, source) : source.sql;
  // The planner takes a bare `=` to keep one row in 200, and would plan the joins for that few.
  if (key && dedupe) sql = `SELECT * FROM (${rankedSql(plan, key, source)}) s WHERE coalesce(${ORDINAL} = ${WINNER})`;
  return range ? `SELECT * FROM (${sql}) s WHERE ${ORDINAL} >= ${range.from} AND ${ORDINAL} < ${range.to}` : sql;
}

/** Gives a row if any key is there twice. */
export function anyDuplicateSql(plan: WritePlan, key: Key, source: Source): string {
  return `SELECT FROM (${keyedSql(plan, key, source)}) s WHERE ${HAS_KEY} GROUP BY ${keyList(key)} HAVING count(*) > 1 LIMIT 1`;
}

/** Gives the index of each row that loses to a duplicate, and that of its winner, in input order. */
export function losersSql(plan: WritePlan, key: Key, source: Source): string {
  return `SELECT ${ORDINAL}, ${WINNER} FROM (${rankedSql(plan, key, source)}) s WHERE ${ORDINAL} <> ${WINNER} ORDER BY 1`;
}

/** Each further column would double the length of the condition. */
const MAX_COMBINED = 4;

/** Whether the stored row `t` is the one that the keyed row `s` means. */
export function matchSql(key: Key): string {
  const conditions: string[] = [];
  const nullable: (readonly [equal: string, bothNull: string])[] = [];
  for (const [position, { column, collate }] of key.columns.entries()) {
    const stored = `t.${quoteIdentifier(column.name)}`;
    const given = `s.${keyColumn(position)}`;
    // Domains are set aside, since an enum's operators do not take a domain over it.
    const comparable = column.type.kind === 'domain' ? `${stored}::${column.base.bareSql}` : stored;
    const equal = `${comparable} ${column.equalsSql} ${given}${collate}`;
    if (!key.nullsNotDistinct || column.notNull) {
      conditions.push(equal);
      continue;
    }
    // IS NOT DISTINCT FROM can be neither hashed nor looked up in an index. Arrays allow the first.
    conditions.push(`ARRAY[${comparable}] = ARRAY[${given}${collate}]`);
    nullable.push([equal, `${stored} IS NULL AND ${given} IS NULL`]);
  }
  if (nullable.length > 0) {
    // Each combination, spelled out, is one look-up on the whole index.
    const combinations = nullable
      .slice(0, MAX_COMBINED)
      .reduce<string[][]>((all, ways) => all.flatMap((start) => ways.map((way) => [...start, way])), [[]]);
    conditions.push(`(${combinations.map((parts) => parts.join(' AND ')).join(' OR ')})`);
    conditions.push(...nullable.slice(MAX_COMBINED).map((ways) => `(${ways.join(' OR ')})`));
  }
  if (key.nullsNotDistinct || key.predicateSql) conditions.push(`s.${HAS_KEY}`);
  if (key.predicateSql) conditions.push(`(${key.predicateSql}\n)`);
  return conditions.join(' AND ');
}

/** What follows `ON CONFLICT` to name the key's index. */
export function conflictTargetSql(plan: WritePlan, key: Key): string {
  const columns = key.columns.map(({ column, collate }) => `${quoteIdentifier(column.name)}${collate}`);
  const { keyWhere } = plan.options;
  return `(${columns.join(', ')})${keyWhere === undefined ? '' : ` WHERE ${keyWhere}\n`}`;
}

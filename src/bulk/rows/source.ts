// The input rows as a relation on the server, always aliased `s`. Its columns have names that no table is likely to
// share, because `keyWhere` and defaults are written with bare column names.
import type { TableColumn } from '../../catalog/index.js';
import { baseType, elementType } from '../../values/index.js';
import type { WireValue } from '../../wire/index.js';
import type { SentField } from '../plan/plan.js';
import { GIVEN, type Marks, type Shapes } from './shapes.js';

/** The column with a row's index in the input. */
export const ORDINAL = '"#row"';

/** The column with a row's shape, which is NULL where that is the first row's. */
export const SHAPE = '"#shape"';

/** The column with a field's values, of the column's type without its domains. An `undefined` cell is NULL. */
export const cellColumn = (field: SentField): string => `"#${field.index}"`;

/** In the staging table of a write with `onReject`, the column with a field's cells that are yet to be parsed. */
export const textColumn = (field: SentField): string => `"#text${field.index}"`;

/** Input rows that a statement can select from: parameters, or a staging table. */
export interface Source {
  /** A SELECT with the columns above. It may lack fields that no row gives, and `SHAPE` if all rows are alike. */
  readonly sql: string;
  /** The SELECT `of` once more, as a select list that needs no FROM, by the fields' indexes. Only for rows all alike. */
  readonly bare?: { readonly of: string; readonly cells: readonly string[] } | undefined;
  readonly values: readonly WireValue[];
  /** Its rows' indexes in the input are from `from` up to `to`. */
  readonly from: number;
  readonly to: number;
  /** At least the number of its rows. */
  readonly count: number;
  readonly shapes: Shapes;
  /** Whether the rows that lose to a duplicate are gone. */
  readonly distinct: boolean;
  /** Whether a key seems to be in it twice. That only chooses a statement: the server decides which keys are equal. */
  readonly repeats?: boolean;
  /** The staging table, if it reads one. That gives its rows in no certain order. */
  readonly staging?: string | undefined;
}

const MARK_TESTS: Record<Marks, string> = { '1': `= '1'`, '2': `= '2'`, '12': `<> '0'` };

/** Whether the row `s` has one of `marks` for the field. */
export function givenSql(shapes: Shapes, field: SentField, marks = GIVEN): string {
  if (!shapes.varies(field, marks)) return String(shapes.some(field, marks));
  return `(substr(coalesce(s.${SHAPE}, '${shapes.first}'), ${field.index + 1}, 1) ${MARK_TESTS[marks]})`;
}

/** Whether it has for any of the fields. */
export function anyGivenSql(shapes: Shapes, fields: readonly SentField[], marks = GIVEN): string {
  return `(${fields.map((field) => givenSql(shapes, field, marks)).join(' OR ') || 'false'})`;
}

/** The field's cell where the row has one of `marks` for it, and `otherwise` where it has not. */
export function cellOrSql(shapes: Shapes, field: SentField, otherwise: string, marks = GIVEN): string {
  const cell = `s.${cellColumn(field)}`;
  if (!shapes.varies(field, marks)) return shapes.some(field, marks) ? cell : otherwise;
  return `CASE WHEN ${givenSql(shapes, field, marks)} THEN ${cell} ELSE ${otherwise} END`;
}

const LENGTH_CHECKED = new Set(['varchar', 'bpchar', 'bit', 'varbit']);

/** Reads `text` as a value of `typeSql` the way COPY would, by the type's input function with its modifier. */
export function inputSql(text: string, typeSql: string): string {
  return `(SELECT v FROM json_to_record(json_build_object('v', ${text})) AS cell (v ${typeSql}))`;
}

/** The name of the built-in type that the column's modifier applies to, if it has one. */
function modifiedType(column: TableColumn): string {
  const element = elementType(column.type);
  return element.schema === 'pg_catalog' && column.base.typmod >= 0 ? element.name : '';
}

/** Makes of `value` what the column would store, short of its domains and of the lengths inside an array. */
export function storedSql(value: string, column: TableColumn): string {
  const { sql, bareSql, typmod } = column.base;
  const name = modifiedType(column);
  if (!LENGTH_CHECKED.has(name)) return `(${value})::${sql}`;
  // An explicit cast to varchar(n) truncates, where an assignment raises.
  const bare = `(${value})::${bareSql}`;
  return baseType(column.type).kind === 'array' ? bare : `pg_catalog."${name}"(${bare}, ${typmod}, false)`;
}

/** Whether `cellSql` needs a subquery. The fields of an interval decide what a bare number means, and a cast drops them. */
export function needsInput(column: TableColumn): boolean {
  const name = modifiedType(column);
  return name === 'interval' || (LENGTH_CHECKED.has(name) && baseType(column.type).kind === 'array');
}

/** Makes of a cell, which is text or of the column's type, what COPY would make of it. */
export function cellSql(cell: string, column: TableColumn): string {
  return needsInput(column) ? inputSql(`${cell}::text`, column.base.sql) : storedSql(cell, column);
}

/** The column's default, or NULL, as the column would store it. */
export function defaultSql(column: TableColumn): string {
  return storedSql(column.defaultSql ?? 'NULL', column);
}

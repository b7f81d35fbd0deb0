// The input rows as a relation on the server, always aliased `s`. Its columns have names that no table is likely to
// share, because `keyWhere` and defaults are written with bare column names.
import type { TableColumn } from '../catalog/index.js';
import { baseType, elementType } from '../values/index.js';
import type { WireValue } from '../wire/index.js';
import type { SentField } from './plan.js';
import type { Shapes } from './shapes.js';

/** The column with a row's index in the input. */
export const ORDINAL = '"#row"';

/** The column with a row's shape, which is NULL where that is the first row's. */
export const SHAPE = '"#shape"';

/** The column with a field's values, of the column's type without its domains. An `undefined` cell is NULL. */
export const cellColumn = (field: SentField): string => `"#${field.index}"`;

/** Input rows that a statement can select from: parameters, or a staging table. */
export interface Source {
  /** A SELECT with the columns above. It may lack fields that no row gives, and `SHAPE` if all rows are alike. */
  readonly sql: string;
  readonly values: readonly WireValue[];
  /** The index of its first row in the input. */
  readonly first: number;
  readonly count: number;
  readonly shapes: Shapes;
  /** A staging table is cheap to scan twice, and gives its rows in no certain order. */
  readonly staged: boolean;
  /** Narrows the rows to those with an index from `from` up to `to`, after duplicates are settled. */
  readonly range?: { readonly from: number; readonly to: number };
}

/** The shape of the row `s`. */
export function shapeSql(shapes: Shapes): string {
  return shapes.uniform ? `'${shapes.first}'` : `coalesce(s.${SHAPE}, '${shapes.first}')`;
}

/** Whether the row gives the field. */
export function givenSql(shapes: Shapes, field: SentField, shape = shapeSql(shapes)): string {
  return shapes.varies(field) ? `(substr(${shape}, ${field.index + 1}, 1) = '1')` : String(shapes.some(field));
}

/** `value` where the row gives the field, and `otherwise` where it does not. */
export function ifGivenSql(shapes: Shapes, field: SentField, value: string, otherwise: string, shape?: string): string {
  if (!shapes.varies(field)) return shapes.some(field) ? value : otherwise;
  return `CASE WHEN ${givenSql(shapes, field, shape)} THEN ${value} ELSE ${otherwise} END`;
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

/** Makes of a cell, which is text or of the column's type, what COPY would make of it. */
export function cellSql(cell: string, column: TableColumn): string {
  const name = modifiedType(column);
  // The fields of an interval column decide what a bare number means, and a cast does not pass them on.
  const needsInput = name === 'interval' || (LENGTH_CHECKED.has(name) && baseType(column.type).kind === 'array');
  return needsInput ? inputSql(`${cell}::text`, column.base.sql) : storedSql(cell, column);
}

/** The column's default, or NULL, as the column would store it. */
export function defaultSql(column: TableColumn): string {
  return storedSql(column.defaultSql ?? 'NULL', column);
}

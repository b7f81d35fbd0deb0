// Pieces of SQL about columns and keys that every route shares, so that a value means the same on each.
import type { TableColumn } from '../../catalog/index.js';
import { quoteIdentifier } from '../../sql/index.js';
import { baseType, elementType } from '../../values/index.js';
import type { PlanOptions } from '../options.js';
import type { Key } from './key.js';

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

/** Converts `value` to what the column would store, without checking domains or the lengths inside an array. */
export function storedSql(value: string, column: TableColumn): string {
  const { sql, bareSql, typmod } = column.base;
  const name = modifiedType(column);
  if (!LENGTH_CHECKED.has(name)) return `(${value})::${sql}`;
  // An explicit cast to varchar(n) truncates, where an assignment raises.
  const bare = `(${value})::${bareSql}`;
  return baseType(column.type).kind === 'array' ? bare : `pg_catalog."${name}"(${bare}, ${typmod}, false)`;
}

/** Whether `cellSql` needs a subquery. The fields of an interval decide what a bare number means, and a cast drops them. */
function needsInput(column: TableColumn): boolean {
  const name = modifiedType(column);
  return name === 'interval' || (LENGTH_CHECKED.has(name) && baseType(column.type).kind === 'array');
}

/** Converts a cell, which is text or of the column's type, as COPY would. */
export function cellSql(cell: string, column: TableColumn): string {
  return needsInput(column) ? inputSql(`${cell}::text`, column.base.sql) : storedSql(cell, column);
}

/** The column's default, or NULL, as the column would store it. */
export function defaultSql(column: TableColumn): string {
  return storedSql(column.defaultSql ?? 'NULL', column);
}

/**
 * Whether a parameter of the column's type is stored as COPY would store it. A parameter is parsed without the fields of
 * an interval, and the attributes of a composite type may have changed places since the table was checked.
 */
export function takesParameter(column: TableColumn): boolean {
  return modifiedType(column) !== 'interval' && elementType(column.type).kind !== 'composite';
}

/** A stored value without its domain, since an enum's operators do not take a domain over it. */
export function comparableSql(stored: string, { type, base }: TableColumn): string {
  return type.kind === 'domain' ? `${stored}::${base.bareSql}` : stored;
}

/** Whether two lists of the fields' values differ. It compares bytes, since json has no `=`, and 1.0 equals 1.00. */
export function differSql<Field extends { readonly column: TableColumn }>(
  fields: readonly Field[],
  ...sides: ((field: Field) => string)[]
): string {
  const records = sides.map(
    (of) => `ROW(${fields.map((field) => `(${of(field)})::${field.column.base.bareSql}`).join(', ')})`,
  );
  return `pg_catalog.record_image_ne(${records.join(', ')})`;
}

/** What follows `ON CONFLICT` to name the key's index. */
export function conflictTargetSql(plan: { readonly options: PlanOptions }, key: Key): string {
  if (key.temporal) return `ON CONSTRAINT ${quoteIdentifier(key.temporal)}`;
  const columns = key.columns.map(({ column, collate }) => `${quoteIdentifier(column.name)}${collate}`);
  columns.push(...key.expressions.map(({ sql, collate }) => `(${sql})${collate}`));
  const keyWhere = plan.options.index ? key.predicateSql : plan.options.keyWhere;
  return `(${columns.join(', ')})${keyWhere === undefined ? '' : ` WHERE ${keyWhere}\n`}`;
}

const NEXTVAL = /^\(?(?:pg_catalog\.)?nextval\(('(?:[^']|'')+')::(?:pg_catalog\.)?regclass\)(?:\)::\w+)?$/;

/** The name of the sequence from which a column of numbers takes its default as it is, as a literal. */
export function sequenceOf({ defaultSql = '', type }: TableColumn): string | undefined {
  return /^(int[248]|numeric)$/.test(baseType(type).name) ? NEXTVAL.exec(defaultSql)?.[1] : undefined;
}

// Tells cheaply whether a description of a table still holds. Every ALTER leaves new versions of catalog rows, so
// their positions and transaction ids stand for their content.
import { quoteLiteral, quoteTable, type TableName } from '../sql/index.js';

const each = (what: string, catalog: string, where: string): string =>
  `array(SELECT concat(${what}) FROM pg_catalog.${catalog} WHERE ${where})`;

const VERSION = 'xmin, ctid';

const PARTS = {
  context: (oid: string) => `concat(${oid}::oid, ' ', current_user)`,
  table: (oid: string) => each(VERSION, 'pg_class', `oid = ${oid}`),
  columns: (oid: string) => each(VERSION, 'pg_attribute', `attrelid = ${oid} AND attnum > 0`),
  indexes: (oid: string) => each(`${VERSION}, pg_get_expr(indpred, indrelid)`, 'pg_index', `indrelid = ${oid}`),
  // A table keeps `relhastriggers` when its last trigger is dropped, and the next one then leaves its row as it is.
  triggers: (oid: string) =>
    each(each(VERSION, 'pg_trigger', `tgrelid = ${oid}`), 'pg_class', `oid = ${oid} AND relhastriggers`),
  // Types and defaults as the server prints them, which also changes with settings and with other objects' names.
  printed: (oid: string) =>
    each(
      `format_type(atttypid, atttypmod),
      (SELECT pg_get_expr(adbin, adrelid) FROM pg_catalog.pg_attrdef WHERE adrelid = attrelid AND adnum = attnum),
      (SELECT concat(format_type(typbasetype, -1), pg_get_expr(typdefaultbin, 0)) FROM pg_catalog.pg_type WHERE oid = atttypid),
      CASE WHEN attidentity <> '' THEN pg_get_serial_sequence(${oid}::text, attname) END`,
      'pg_attribute',
      // A dropped identity column keeps its `attidentity`.
      `attrelid = ${oid} AND attnum > 0 AND NOT attisdropped`,
    ),
};

/** One aspect of a table that can change. */
export type StampPart = keyof typeof PARTS;

/** Every aspect. */
export const STAMP_PARTS = Object.keys(PARTS) as readonly StampPart[];

/** The state of a table's catalog rows, and of the session, when it was described. */
export type TableStamp = Readonly<Record<StampPart, string>>;

/** An expression that gives, as JSON, the `TableStamp` of the table that the `regclass` expression `oid` gives. */
export function stampSql(oid: string): string {
  return `json_build_object(${STAMP_PARTS.map((part) => `'${part}', ${PARTS[part](oid)}::text`).join(', ')})`;
}

/** A condition that holds while `name` leads to the table that was stamped, and `parts` of it are as they were. */
export function unchangedSql(name: TableName, stamp: TableStamp, parts: readonly StampPart[]): string {
  const oid = `${quoteLiteral(quoteTable(name))}::pg_catalog.regclass`;
  // A table's first trigger changes its own row.
  const needed = parts.filter((part) => part !== 'triggers' || stamp.triggers !== '{}');
  const now = needed.map((part) => PARTS[part](oid));
  return `concat(${now.join(', ')}) = ${quoteLiteral(needed.map((part) => stamp[part]).join(''))}`;
}

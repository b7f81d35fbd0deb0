// Tells cheaply whether a description of a table still holds. Every ALTER leaves new versions of catalog rows, so
// their positions and transaction ids stand for their content.
import { quoteLiteral, quoteTable, type TableName } from '../sql/quote.js';

const versions = (catalog: string, where: string): string =>
  `array(SELECT concat(xmin, ctid) FROM pg_catalog.${catalog} WHERE ${where})`;

const PARTS = {
  // The settings are those under which the server printed defaults and type names.
  context: (oid: string) =>
    `concat_ws(' ', ${oid}::oid, current_user, current_schemas(false), current_setting('DateStyle'), current_setting('IntervalStyle'))`,
  table: (oid: string) => versions('pg_class', `oid = ${oid}`),
  columns: (oid: string) => versions('pg_attribute', `attrelid = ${oid} AND attnum > 0`),
  indexes: (oid: string) => versions('pg_index', `indrelid = ${oid}`),
  // A table keeps `relhastriggers` when its last trigger is dropped, and the next one then leaves its row as it is.
  triggers: (oid: string) =>
    `coalesce((SELECT concat('on', ${versions('pg_trigger', `tgrelid = ${oid}`)}) FROM pg_catalog.pg_class WHERE oid = ${oid} AND relhastriggers), '{}')`,
  domains: (oid: string) =>
    versions(
      'pg_type',
      `typtype = 'd' AND oid = ANY (array(SELECT atttypid FROM pg_catalog.pg_attribute WHERE attrelid = ${oid}))`,
    ),
};

/** One aspect of a table that can change. */
export type StampPart = keyof typeof PARTS;

/** The state of a table's catalog rows, and of the session, when it was described. */
export type TableStamp = Readonly<Record<StampPart, string>>;

/** An expression that gives the `TableStamp`, as JSON, of the table whose OID the expression `oid` gives. */
export function stampSql(oid: string): string {
  const pairs = Object.entries(PARTS).map(([part, sql]) => `'${part}', ${sql(oid)}::text`);
  return `json_build_object(${pairs.join(', ')})`;
}

/** A condition that holds while `name` leads to the table that was stamped, and `parts` of it are as they were. */
export function unchangedSql(name: TableName, stamp: TableStamp, parts: readonly StampPart[]): string {
  const oid = `${quoteLiteral(quoteTable(name))}::pg_catalog.regclass`;
  // A part that was empty can fill only by a change to the table's own row, or to a column's.
  const needed = parts.filter((part) => part === 'indexes' || stamp[part] !== '{}');
  const now = needed.map((part) => PARTS[part](oid));
  return `concat(${now.join(', ')}) = ${quoteLiteral(needed.map((part) => stamp[part]).join(''))}`;
}

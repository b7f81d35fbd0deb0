// Tells cheaply whether a description of a table still holds. Every ALTER leaves new versions of catalog rows, so
// their positions and transaction ids stand for their content.
import { quoteLiteral, quoteTable, type TableName } from '../sql/index.js';
import type { FingerprintPart, TableInfo } from './table-info.js';
import { compositesIn } from './types.js';

const each = (what: string, catalog: string, where: string): string =>
  `array(SELECT concat(${what}) FROM pg_catalog.${catalog} WHERE ${where})`;

const VERSION = 'xmin, ctid';

/** The `regclass` expression for an OID. */
export const regclassSql = (oid: number): string => `'${oid}'::pg_catalog.regclass`;

/** A WITH clause for `tree`: the table, and its partitions and inheriting tables at any depth. It locks none of them. */
export const treeSql = (oid: string): string => `WITH RECURSIVE tree (oid) AS (
  SELECT ${oid}::oid
  UNION
  SELECT unnest(array(SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = tree.oid)) FROM tree
)`;

/** The sequence of an identity column. `pg_get_serial_sequence` would fail in a schema that is closed to the role. */
export const sequenceSql = (attribute: string): string => `(
  SELECT objid::pg_catalog.regclass FROM pg_catalog.pg_depend
  WHERE ${attribute}.attidentity <> '' AND refclassid = 1259 AND refobjid = ${attribute}.attrelid
    AND refobjsubid = ${attribute}.attnum AND classid = 1259 AND deptype = 'i' AND objsubid = 0)`;

// Each list is sorted, since the server may read a catalog by another plan each time.
const PARTS: Record<FingerprintPart, (oid: string) => string> = {
  context: (oid: string) => `concat(${oid}::oid, ' ', current_user)`,
  table: (oid: string) => each(VERSION, 'pg_class', `oid = ${oid}`),
  // With the system's columns, which take less time to read than to leave out.
  columns: (oid: string) => each(VERSION, 'pg_attribute', `attrelid = ${oid} ORDER BY attnum`),
  indexes: (oid: string) =>
    each(
      `${VERSION}, indexrelid::regclass, pg_get_expr(indexprs, indrelid), pg_get_expr(indpred, indrelid)`,
      'pg_index',
      `indrelid = ${oid} ORDER BY indexrelid`,
    ),
  triggers: (oid: string) => each(VERSION, 'pg_trigger', `tgrelid = ${oid} ORDER BY tgname`),
  // Replacing its function leaves the row of a trigger or default as it is.
  functions: (oid: string) => {
    const triggers = `SELECT tgfoid FROM pg_catalog.pg_trigger WHERE tgrelid = ANY (array(${treeSql(oid)} TABLE tree))`;
    const defaults = `SELECT refobjid FROM pg_catalog.pg_depend WHERE classid = 2604 AND refclassid = 1255
      AND objid = ANY (array(SELECT oid FROM pg_catalog.pg_attrdef WHERE adrelid = ${oid}))`;
    const used = `array(${triggers} AND NOT tgisinternal) || array(${defaults})`;
    return each(VERSION, 'pg_proc', `oid = ANY (${used}) AND probin IS NULL ORDER BY oid`);
  },
  // A new partition changes nothing, unless it is foreign or has triggers.
  children: (oid: string) => {
    const tree = 'ANY (array(SELECT oid FROM tree))';
    const triggers = each(VERSION, 'pg_trigger', `tgrelid = ${tree} AND NOT tgisinternal ORDER BY oid`);
    return `(${treeSql(oid)} SELECT ${triggers} || ${each('ftrelid', 'pg_foreign_table', `ftrelid = ${tree} ORDER BY 1`)})`;
  },
  rules: (oid: string) => each(VERSION, 'pg_rewrite', `ev_class = ${oid} ORDER BY rulename`),
  // Types and defaults as the server prints them, which also changes with settings and with other objects' names.
  printed: (oid: string) =>
    each(
      `format_type(atttypid, atttypmod),
      (SELECT pg_get_expr(adbin, adrelid) FROM pg_catalog.pg_attrdef WHERE adrelid = attrelid AND adnum = attnum),
      (SELECT concat(format_type(typbasetype, -1), pg_get_expr(typdefaultbin, 0)) FROM pg_catalog.pg_type WHERE oid = atttypid),
      ${sequenceSql('pg_attribute')}`,
      'pg_attribute',
      // A dropped identity column keeps its `attidentity`.
      `attrelid = ${oid} AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    ),
};

const FINGERPRINT_PARTS = Object.keys(PARTS) as readonly FingerprintPart[];

/** An expression that gives, as JSON, the `TableFingerprint` of the table that the `regclass` expression `oid` gives. */
export function fingerprintSql(oid: string): string {
  return `json_build_object(${FINGERPRINT_PARTS.map((part) => `'${part}', ${PARTS[part](oid)}::text`).join(', ')})`;
}

/** Whether the part can change while the others stay. A table's first trigger or child also changes its own row. */
function canChange(table: TableInfo, part: FingerprintPart): boolean {
  if (part === 'triggers') return table.hadTriggers;
  if (part === 'functions') return table.fingerprint.functions !== '{}';
  if (part === 'children') return table.hasChildren;
  return part !== 'rules' || table.kind === 'view' || table.hasRules;
}

/** Only the context looks up `named`. The server takes much longer to compare a `regclass` than a bare literal. */
function fingerprintHoldsSql(named: string, table: TableInfo): string {
  const needed = FINGERPRINT_PARTS.filter((part) => canChange(table, part));
  const then = quoteLiteral(needed.map((part) => table.fingerprint[part]).join(''));
  const holds = `concat(${needed.map((part) => PARTS[part](part === 'context' ? named : `'${table.oid}'`)).join(', ')}) = ${then}`;
  const { baseTable } = table;
  return baseTable ? `${holds} AND ${fingerprintHoldsSql(regclassSql(baseTable.oid), baseTable)}` : holds;
}

const namedSql = (name: TableName): string => `pg_catalog.to_regclass(${quoteLiteral(quoteTable(name))})`;

/** An expression for the table that `name` leads to and the current role, as a fingerprint has them in `context`. */
export const contextSql = (name: TableName): string => PARTS.context(namedSql(name));

/** A condition that holds while `name` leads to this table, and the table and its composite types are as they were. */
export function unchangedSql(name: TableName, table: TableInfo): string {
  const layouts = compositesIn(table.columns.map(({ type }) => type)).map(({ oid, attributes }) => {
    const relation = `(SELECT typrelid FROM pg_catalog.pg_type WHERE oid = '${oid}')`;
    const where = `attrelid = ${relation} AND attnum > 0 AND NOT attisdropped ORDER BY attnum`;
    const then = attributes.map(({ name, type, typmod }) => `${name} ${type.oid} ${typmod}`).join();
    return `array_to_string(${each(`attname, ' ', atttypid, ' ', atttypmod`, 'pg_attribute', where)}, ',') = ${quoteLiteral(then)}`;
  });
  return [fingerprintHoldsSql(namedSql(name), table), ...layouts].join(' AND ');
}

import type { Session } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { quoteLiteral, quoteTable, type TableName } from '../sql/index.js';
import { nearMatch } from '../suggest.js';
import type { PgType } from '../values/index.js';
import { stampSql, type TableStamp } from './table-stamp.js';
import { readTypes } from './types.js';

/** Pieces of SQL in here are as the server prints them, and so hold for the search path that they were read under. */
export interface TableColumn {
  readonly name: string;
  readonly type: PgType;
  readonly typmod: number;
  /** The type as declared: `character varying(20)`, or a domain's name. */
  readonly typeSql: string;
  /** The type under any domains, with its modifier and without. */
  readonly base: { readonly sql: string; readonly bareSql: string; readonly typmod: number };
  /** By the column's own constraint or by a domain's. */
  readonly notNull: boolean;
  /** The column's default, or else its domain's. For an identity column, the call that draws from its sequence. */
  readonly defaultSql: string | undefined;
  /** Whether the default may differ from one row to the next. */
  readonly volatileDefault: boolean;
  /** False for an identity column whose sequence the role may not call by name. */
  readonly canCallDefault: boolean;
  readonly identity: 'always' | 'by default' | undefined;
  /** The expression of a generated column. */
  readonly generatedSql: string | undefined;
  /** Quoted; absent for a type that has none. */
  readonly collation: string | undefined;
  /** The type's own `=`, which the search path may not reach. */
  readonly equalsSql: string;
  readonly canInsert: boolean;
}

/** A valid unique index, or the index of a unique or primary key constraint. */
export interface UniqueIndex {
  readonly name: string;
  readonly primary: boolean;
  /** Without `INCLUDE` columns. An expression has no `name`. */
  readonly columns: readonly { readonly name: string | undefined; readonly collation: string | undefined }[];
  readonly predicateSql: string | undefined;
  readonly nullsNotDistinct: boolean;
  readonly deferrable: boolean;
}

/** A table or view as the current role sees it. */
export interface TableInfo extends TableName {
  readonly oid: number;
  readonly schema: string;
  readonly kind: 'table' | 'partitioned table' | 'foreign table' | 'view' | 'materialized view';
  /** In the table's order, without dropped ones. */
  readonly columns: readonly TableColumn[];
  /** The primary key first. */
  readonly uniqueIndexes: readonly UniqueIndex[];
  /** The columns that decide a row's partition, at any level. */
  readonly partitionColumns: readonly string[];
  /** Whether it has, or once had, partitions or inheriting tables. */
  readonly hasChildren: boolean;
  /** Whether it, or a partition of it, is a foreign table. */
  readonly remote: boolean;
  /** Without those that carry out constraints. */
  readonly hasTriggers: boolean;
  readonly hasRules: boolean;
  readonly hasChecks: boolean;
  readonly referencesItself: boolean;
  /** Whether row-level security applies to the role. */
  readonly rowSecurity: boolean;
  /** Whether the role may read the whole table, and not just some columns. */
  readonly canSelect: boolean;
  readonly canMakeTemporaryTables: boolean;
  readonly stamp: TableStamp;
}

const RELATION_KINDS = `('r', 'p', 'f', 'v', 'm')`;

const collationSql = (oid: string): string => `(
  SELECT format('%s.%I', o.collnamespace::regnamespace, o.collname) FROM pg_catalog.pg_collation o WHERE o.oid = ${oid})`;

// The catalog has no flag for a volatile default, so the functions are picked out of its parse tree.
const COLUMNS_SQL = `
SELECT a.attname AS name, a.atttypid::int8 AS type, a.atttypmod AS typmod,
  format_type(a.atttypid, a.atttypmod) AS "typeSql",
  json_build_object('sql', format_type(b.oid, b.typmod), 'bareSql', format_type(b.oid, -1), 'typmod', b.typmod) AS base,
  a.attnotnull OR b.required AS "notNull",
  CASE
    WHEN q.name IS NOT NULL THEN format('pg_catalog.nextval(%L::pg_catalog.regclass)', q.name)
    WHEN a.attgenerated = '' THEN coalesce(pg_get_expr(d.adbin, c.oid), pg_get_expr(y.typdefaultbin, 0))
  END AS "defaultSql",
  a.attidentity <> '' OR EXISTS (
    SELECT FROM regexp_matches(coalesce(d.adbin, y.typdefaultbin)::text, 'funcid ([0-9]+)', 'g') AS called
    WHERE (SELECT p.provolatile FROM pg_catalog.pg_proc p WHERE p.oid = called[1]::oid) = 'v'
  ) AS "volatileDefault",
  a.attidentity = '' OR coalesce(has_sequence_privilege(q.name, 'USAGE, UPDATE'), false) AS "canCallDefault",
  CASE a.attidentity WHEN 'a' THEN 'always' WHEN 'd' THEN 'by default' END AS identity,
  CASE WHEN a.attgenerated <> '' THEN pg_get_expr(d.adbin, c.oid) END AS "generatedSql",
  ${collationSql('a.attcollation')} AS collation,
  format('OPERATOR(%s.=)', coalesce((
    SELECT o.oprnamespace::regnamespace::text FROM pg_catalog.pg_operator o
    WHERE o.oprname = '=' AND o.oprleft = b.oid AND o.oprright = b.oid ORDER BY o.oid LIMIT 1
  ), 'pg_catalog')) AS "equalsSql",
  has_column_privilege(c.oid, a.attnum, 'INSERT') AS "canInsert"
FROM pg_catalog.pg_attribute a
JOIN pg_catalog.pg_type y ON y.oid = a.atttypid
LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
CROSS JOIN LATERAL (
  SELECT CASE WHEN a.attidentity <> '' THEN pg_get_serial_sequence(c.oid::regclass::text, a.attname) END AS name
) q
CROSS JOIN LATERAL (
  WITH RECURSIVE chain (oid, typmod, required, depth) AS (
    SELECT a.atttypid, a.atttypmod, false, 0
    UNION ALL
    SELECT u.typbasetype, greatest(chain.typmod, u.typtypmod), chain.required OR u.typnotnull, chain.depth + 1
    FROM chain, LATERAL (SELECT * FROM pg_catalog.pg_type WHERE oid = chain.oid AND typtype = 'd' LIMIT 1) u
  )
  SELECT * FROM chain ORDER BY depth DESC LIMIT 1
) b
WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
ORDER BY a.attnum`;

// PostgreSQL 14 has no indnullsnotdistinct, so it is looked up by name.
const INDEXES_SQL = `
SELECT (SELECT relname FROM pg_catalog.pg_class WHERE oid = i.indexrelid) AS name, i.indisprimary AS primary,
  array(
    SELECT json_build_object(
      'name', (SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum = k.number),
      'collation', ${collationSql('k.collated')})
    FROM unnest(i.indkey[0:i.indnkeyatts - 1], i.indcollation) AS k (number, collated)
  ) AS columns,
  pg_get_expr(i.indpred, c.oid) AS "predicateSql",
  coalesce((to_jsonb(i) ->> 'indnullsnotdistinct')::bool, false) AS "nullsNotDistinct",
  NOT i.indimmediate AS deferrable
FROM pg_catalog.pg_index i
WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid
ORDER BY i.indisprimary DESC, i.indexrelid`;

// A column in a partition key, even inside an expression, depends on its own table.
const TREE_SQL = `
WITH RECURSIVE tree (oid) AS (
  SELECT c.oid
  UNION
  SELECT unnest(array(SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = tree.oid)) FROM tree
)
SELECT
  EXISTS (SELECT FROM pg_catalog.pg_foreign_table WHERE ftrelid = ANY (array(SELECT oid FROM tree))) AS remote,
  array(
    SELECT (SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = p.objid AND attnum = p.objsubid)
    FROM pg_catalog.pg_depend p
    WHERE p.classid = c.tableoid AND p.objid = ANY (array(SELECT oid FROM tree)) AND p.objsubid > 0
      AND p.refclassid = p.classid AND p.refobjid = p.objid AND p.deptype = 'i'
  ) AS "partitionColumns"`;

const tableSql = (oid: string): string => `
SELECT json_strip_nulls(to_json(described)) FROM (
  SELECT c.oid::int8 AS oid, (SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = c.relnamespace) AS schema,
    c.relname AS name,
    CASE c.relkind WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned table' WHEN 'f' THEN 'foreign table'
      WHEN 'v' THEN 'view' ELSE 'materialized view' END AS kind,
    array(SELECT to_json(x) FROM (${COLUMNS_SQL}) x) AS columns,
    array(SELECT to_json(x) FROM (${INDEXES_SQL}) x) AS "uniqueIndexes",
    tree.*,
    c.relhassubclass AS "hasChildren",
    EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal) AS "hasTriggers",
    EXISTS (SELECT FROM pg_catalog.pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1') AS "hasRules",
    c.relchecks > 0 AS "hasChecks",
    EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE conrelid = c.oid AND confrelid = c.oid) AS "referencesItself",
    row_security_active(c.oid) AS "rowSecurity",
    has_table_privilege(c.oid, 'SELECT') AS "canSelect",
    has_database_privilege(current_database(), 'TEMPORARY') AS "canMakeTemporaryTables",
    ${stampSql(oid)} AS stamp
  FROM pg_catalog.pg_class c, LATERAL (${TREE_SQL}) tree
  WHERE c.oid = ${oid} AND c.relkind IN ${RELATION_KINDS}
) described`;

type TableJson = Omit<TableInfo, 'columns'> & { columns: (Omit<TableColumn, 'type'> & { type: number })[] };

/** Describes a table or view, or gives `undefined` if the name leads to none. It takes no lock that lasts. */
export async function findTable(session: Session, name: TableName): Promise<TableInfo | undefined> {
  const { rows } = await session.query(tableSql(`pg_catalog.to_regclass(${quoteLiteral(quoteTable(name))})`));
  const json = rows[0]?.[0];
  if (!json) return undefined;
  const table = JSON.parse(json) as TableJson;
  const types = await readTypes(
    session,
    table.columns.map((column) => column.type),
  );
  return { ...table, columns: table.columns.map((column, index) => ({ ...column, type: types[index] as PgType })) };
}

/** As `findTable`, but a missing table is an error with the code `UNKNOWN_TABLE`, which suggests the near match. */
export async function readTable(session: Session, name: TableName): Promise<TableInfo> {
  const table = await findTable(session, name);
  if (table) return table;
  throw new PgStructError('UNKNOWN_TABLE', await missingTableMessage(session, name));
}

/** A table or view by name, and whether the search path reaches it. */
export interface ListedTable extends TableName {
  readonly schema: string;
  readonly visible: boolean;
}

/** Every table and view outside the system's schemas and other sessions' temporary ones, sorted. */
async function listTables(session: Session): Promise<ListedTable[]> {
  const { rows } = await session.query(`
    SELECT n.nspname, c.relname, pg_table_is_visible(c.oid)
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ${RELATION_KINDS} AND n.nspname NOT IN ('pg_catalog', 'information_schema')
      AND NOT pg_is_other_temp_schema(n.oid)
    ORDER BY 1, 2`);
  return rows.map(([schema, name, visible]) => ({
    schema: schema as string,
    name: name as string,
    visible: visible === 't',
  }));
}

/** A table's name for messages: `users` or `app.users`. */
export function tableLabel({ schema, name }: TableName): string {
  return schema === undefined ? name : `${schema}.${name}`;
}

/** Says that a table does not exist, and which one may have been meant. */
export async function missingTableMessage(session: Session, wanted: TableName): Promise<string> {
  const tables = await listTables(session);
  const message = `The table "${tableLabel(wanted)}" does not exist.`;
  const inReach = tables.filter((table) =>
    wanted.schema === undefined ? table.visible : table.schema === wanted.schema,
  );
  const namesake = tables.find((table) => table.name === wanted.name);
  if (namesake) {
    const why = wanted.schema === undefined ? ' Its schema is not on the search path.' : '';
    return `${message} Did you mean "${tableLabel(namesake)}"?${why}`;
  }
  const near = nearMatch(
    wanted.name,
    inReach.map((table) => table.name),
  );
  return near === undefined ? message : `${message} Did you mean "${tableLabel({ ...wanted, name: near })}"?`;
}

/** What a server error says of the constraint or column that refused a row. */
export interface Violation {
  readonly schema?: string | undefined;
  readonly table?: string | undefined;
  readonly column?: string | undefined;
  readonly constraint?: string | undefined;
}

/** The columns that a violation is about. None if it happened in another table, as it can through a trigger. */
export async function violatedColumns(session: Session, table: TableInfo, violation: Violation): Promise<string[]> {
  if (violation.schema === undefined || violation.table === undefined) return [];
  const { rows } = await session.query(
    `SELECT a.attname
    FROM pg_catalog.pg_class c
    JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid
    WHERE n.nspname = $1 AND c.relname = $2
      AND (c.oid = $3 OR $3 IN (SELECT relid::oid FROM pg_partition_ancestors(c.oid)))
      AND (a.attname = $4
        OR a.attnum IN (SELECT unnest(conkey) FROM pg_catalog.pg_constraint WHERE conrelid = c.oid AND conname = $5)
        OR a.attnum IN (
          SELECT unnest(i.indkey[0:i.indnkeyatts - 1])
          FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class x ON x.oid = i.indexrelid
          WHERE i.indrelid = c.oid AND x.relname = $5))`,
    [violation.schema, violation.table, String(table.oid), violation.column ?? null, violation.constraint ?? null],
  );
  return rows.map(([name]) => name as string);
}

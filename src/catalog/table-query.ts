// The one query that describes a table.
import { bodiesSql } from './table-defaults.js';
import { fingerprintSql, regclassSql, sequenceSql, treeSql } from './table-fingerprint.js';
import type { TableInfo } from './table-info.js';

export const RELATION_KINDS = `('r', 'p', 'f', 'v', 'm')`;

const collationSql = (oid: string): string => `(
  SELECT format('%s.%I', o.collnamespace::regnamespace, o.collname) FROM pg_catalog.pg_collation o WHERE o.oid = ${oid})`;

/** The OIDs of the functions that an expression calls. The catalog has no list, so they are picked out of its parse tree. */
const callsSql = (tree: string): string =>
  `array(SELECT called[1]::oid FROM regexp_matches(${tree}::text, 'funcid ([0-9]+)', 'g') AS called)`;

const DEFAULT_CALLS_SQL = callsSql('coalesce(d.adbin, y.typdefaultbin)');

const COLUMNS_SQL = `
SELECT a.attname AS name, a.attnum AS number, a.atttypid::int8 AS type, a.atttypmod AS typmod,
  format_type(a.atttypid, a.atttypmod) AS "typeSql",
  json_build_object('sql', format_type(b.oid, b.typmod), 'bareSql', format_type(b.oid, -1), 'typmod', b.typmod) AS base,
  a.attnotnull OR b.required AS "notNull",
  CASE
    WHEN q.name IS NOT NULL THEN format('pg_catalog.nextval(%L::pg_catalog.regclass)', q.name)
    WHEN a.attgenerated = '' THEN coalesce(pg_get_expr(d.adbin, c.oid), pg_get_expr(y.typdefaultbin, 0))
  END AS "defaultSql",
  a.attidentity <> '' OR EXISTS (
    SELECT FROM pg_catalog.pg_proc p WHERE p.oid = ANY (${DEFAULT_CALLS_SQL}) AND p.provolatile = 'v'
  ) AS "volatileDefault",
  ${bodiesSql(`oid = ANY (${DEFAULT_CALLS_SQL})`)} AS "defaultBodies",
  CASE
    WHEN a.attidentity <> '' THEN
      coalesce(has_sequence_privilege(q.name, 'USAGE, UPDATE') AND has_schema_privilege(c.relnamespace, 'USAGE'), false)
    ELSE NOT EXISTS (
      SELECT FROM pg_catalog.pg_depend p
      WHERE p.classid = d.tableoid AND p.objid = d.oid AND p.refobjid <> c.oid
        AND NOT has_schema_privilege(to_regnamespace((pg_identify_object(p.refclassid, p.refobjid, 0)).schema), 'USAGE'))
  END AS "canCallDefault",
  CASE a.attidentity WHEN 'a' THEN 'always' WHEN 'd' THEN 'by default' END AS identity,
  CASE WHEN a.attgenerated <> '' THEN pg_get_expr(d.adbin, c.oid) END AS "generatedSql",
  ${collationSql('a.attcollation')} AS collation,
  format('OPERATOR(%s.=)', coalesce((
    SELECT o.oprnamespace::regnamespace::text FROM pg_catalog.pg_operator o
    WHERE o.oprname = '=' AND o.oprleft = b.oid AND o.oprright = b.oid ORDER BY o.oid LIMIT 1
  ), 'pg_catalog')) AS "equalsSql",
  b.oid = 1043 OR EXISTS (
    SELECT FROM pg_catalog.pg_operator o WHERE o.oprname = '=' AND o.oprleft = b.oid AND o.oprright = b.oid
      AND (SELECT proleakproof FROM pg_catalog.pg_proc WHERE oid = o.oprcode)) AS leakproof,
  has_schema_privilege(y.typnamespace, 'USAGE') AS "canNameType",
  has_column_privilege(c.oid, a.attnum, 'INSERT') AS "canInsert",
  has_column_privilege(c.oid, a.attnum, 'UPDATE') AS "canUpdate"
FROM pg_catalog.pg_attribute a
JOIN pg_catalog.pg_type y ON y.oid = a.atttypid
LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
CROSS JOIN LATERAL (
  SELECT ${sequenceSql('a')} AS name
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
      'sql', CASE WHEN k.number = 0 THEN pg_get_indexdef(i.indexrelid, k.at::int, false) END,
      'collation', ${collationSql('k.collated')})
    FROM unnest(i.indkey[0:i.indnkeyatts - 1], i.indcollation) WITH ORDINALITY AS k (number, collated, at)
  ) AS columns,
  pg_get_expr(i.indpred, c.oid) AS "predicateSql",
  coalesce((to_jsonb(i) ->> 'indnullsnotdistinct')::bool, false) AS "nullsNotDistinct",
  NOT i.indimmediate AS deferrable, i.indisexclusion AS temporal,
  EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE conrelid = c.oid AND conindid = i.indexrelid AND condeferred
    AND contype <> 'f') AS deferred
FROM pg_catalog.pg_index i
WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid
ORDER BY i.indisprimary DESC, i.indexrelid`;

const BTREES_SQL = `
SELECT json_build_object('predicateSql', pg_get_expr(i.indpred, c.oid), 'columns', array(
  SELECT (SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum = k.number AND attcollation = k.collated)
  FROM unnest(i.indkey[0:i.indnkeyatts - 1], i.indcollation) AS k (number, collated)))
FROM pg_catalog.pg_index i
WHERE i.indrelid = c.oid AND i.indisvalid
  AND (SELECT relam FROM pg_catalog.pg_class WHERE oid = i.indexrelid) = 403`;

const TRIGGERS = 'pg_catalog.pg_trigger WHERE tgrelid = ANY (array(SELECT oid FROM tree)) AND NOT tgisinternal';

// OIDs below 16384 are the server's own.
const ROW_TRIGGERS_SQL = `
SELECT DISTINCT jsonb_build_object('type', tgtype, 'deferred', tginitdeferred, 'source', p.prosrc,
  'language', (SELECT lanname FROM pg_catalog.pg_language WHERE oid = p.prolang), 'volatile', p.provolatile = 'v',
  'conditionReaches', EXISTS (
    SELECT FROM pg_catalog.pg_proc WHERE oid = ANY (${callsSql('tgqual')})
      AND (provolatile = 'v' OR (provolatile = 's' AND oid >= 16384))))
FROM (SELECT * FROM ${TRIGGERS} AND tgtype & 1 = 1 AND tgenabled <> 'D') g,
  LATERAL (SELECT * FROM pg_catalog.pg_proc WHERE oid = tgfoid LIMIT 1) p`;

// A column in a partition key, even inside an expression, depends on its own table.
const TREE_SQL = `
${treeSql('c.oid')}
SELECT
  EXISTS (SELECT FROM pg_catalog.pg_foreign_table WHERE ftrelid = ANY (array(SELECT oid FROM tree))) AS remote,
  EXISTS (SELECT FROM ${TRIGGERS}) AS "hasTriggers",
  array(${ROW_TRIGGERS_SQL}) AS "rowTriggers",
  array(
    SELECT DISTINCT (SELECT quote_ident(proname) FROM pg_catalog.pg_proc WHERE oid = tgfoid)
    FROM ${TRIGGERS} AND (tgtype & 3 = 0 OR (tgconstraint <> 0 AND NOT tginitdeferred))
  ) AS "closingFunctions",
  array(
    SELECT DISTINCT to_jsonb(array(
      SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = tgrelid AND attnum = ANY (tgattr) ORDER BY 1))
    FROM ${TRIGGERS} AND tgattr <> ''
  ) AS "watchedColumns",
  array(
    SELECT (SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = p.objid AND attnum = p.objsubid)
    FROM pg_catalog.pg_depend p
    WHERE p.classid = c.tableoid AND p.objid = ANY (array(SELECT oid FROM tree)) AND p.objsubid > 0
      AND p.refclassid = p.classid AND p.refobjid = p.objid AND p.deptype = 'i'
  ) AS "partitionColumns"`;

/** Gives one JSON value, or no row if the `regclass` expression `oid` leads to no table or view. */
export const tableSql = (oid: string): string => `
SELECT json_strip_nulls(to_json(described)) FROM (
  SELECT c.oid::int8 AS oid, (SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = c.relnamespace) AS schema,
    c.relname AS name,
    CASE c.relkind WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned table' WHEN 'f' THEN 'foreign table'
      WHEN 'v' THEN 'view' ELSE 'materialized view' END AS kind,
    array(SELECT to_json(x) FROM (${COLUMNS_SQL}) x) AS columns,
    array(SELECT to_json(x) FROM (${INDEXES_SQL}) x) AS "uniqueIndexes",
    array(${BTREES_SQL}) AS btrees,
    tree.*,
    c.relhassubclass AS "hasChildren", c.relhastriggers AS "hadTriggers",
    EXISTS (SELECT FROM pg_catalog.pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1') AS "hasRules",
    (SELECT ev_action::text FROM pg_catalog.pg_rewrite WHERE ev_class = c.oid AND ev_type = '1' AND c.relkind = 'v')
      AS "viewTree",
    CASE WHEN c.relkind = 'v' THEN pg_get_viewdef(c.oid) END AS definition,
    (SELECT coalesce(bit_or(tgtype), 0) FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND tgtype & 64 > 0) AS instead,
    EXISTS (SELECT FROM pg_options_to_table(c.reloptions) WHERE option_name = 'security_barrier') AS barrier,
    EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE conrelid = c.oid AND confrelid = c.oid) AS "referencesItself",
    EXISTS (SELECT FROM pg_catalog.pg_index WHERE indrelid = c.oid AND NOT indimmediate) AS "hasDeferrableIndex",
    row_security_active(c.oid) AS "rowSecurity",
    has_table_privilege(c.oid, 'SELECT') AS "canSelect",
    has_any_column_privilege(c.oid, 'UPDATE') AND NOT tree.remote AS "canLock",
    has_database_privilege(current_database(), 'TEMPORARY') AS "canMakeTemporaryTables",
    EXISTS (SELECT FROM pg_catalog.pg_language WHERE lanname = 'plpgsql' AND has_language_privilege(oid, 'USAGE'))
      AS "canRunBlocks",
    ${fingerprintSql(oid)} AS fingerprint
  FROM pg_catalog.pg_class c, LATERAL (${TREE_SQL}) tree
  WHERE c.oid = ${oid} AND c.relkind IN ${RELATION_KINDS}
) described`;

/** An expression for the number of pages that the table's rows take now, in all its partitions. */
export function pagesSql(table: TableInfo): string {
  if (table.baseTable) return pagesSql(table.baseTable);
  const bytes = table.hasChildren
    ? `(${treeSql(regclassSql(table.oid))} SELECT sum(pg_relation_size(oid)) FROM tree)`
    : `pg_relation_size(${regclassSql(table.oid)})`;
  return `${bytes} / 8192`;
}

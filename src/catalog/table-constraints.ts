import type { Session } from '../connection/index.js';
import { quoteLiteral, quoteTable, type TableName } from '../sql/index.js';
import { regclassSql, treeSql } from './table-fingerprint.js';
import type { TableInfo } from './table-info.js';

/** A constraint of a table, or of one of its partitions. */
export interface Constraint {
  readonly name: string;
  /** Quoted and qualified. */
  readonly sql: string;
  readonly deferrable: boolean;
  /** A primary key, or a unique or exclusion constraint. */
  readonly isIndex: boolean;
  readonly isTrigger: boolean;
  /** Whether it is a foreign key of another table. */
  readonly isIncoming: boolean;
  /** Whether it is a foreign key to the table itself, or from one of its partitions to another. */
  readonly referencesItself: boolean;
  readonly columns: readonly string[];
  /** The columns that a foreign key refers to. */
  readonly referenced: readonly string[];
  /** Whether it is a foreign key to the table or a partition, from anywhere. */
  readonly refersHere: boolean;
  /** The partition or inheriting table that it is declared on, quoted. `null` if it is not on one. */
  readonly childSql: string | null;
  /** Whether it only carries out another in the list for one partition. */
  readonly isDerived: boolean;
  /** The table that a foreign key refers to, quoted, if the role may read it. */
  readonly parentSql: string | null;
  /** The condition of a CHECK. */
  readonly checkSql: string | null;
  /** What an index compares. A part of a unique index has no `operator`. */
  readonly parts: readonly { readonly sql: string; readonly operator: string | null }[];
  readonly predicateSql: string | null;
  readonly nullsNotDistinct: boolean;
}

const namesSql = (table: string, numbers: string): string => `array(
  SELECT (SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = ${table} AND attnum = number)
  FROM unnest(${numbers}) number)`;

/** With `IN (TABLE tree)`, or a `generate_series`, the planner expects so many rows that it compiles the query. */
const IN_TREE = '= ANY (array(TABLE tree))';

const PARTS_SQL = `array(
  SELECT json_build_object('sql', pg_get_indexdef(indexrelid, at::int, false), 'operator', (
    SELECT format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname)
    FROM pg_catalog.pg_operator o WHERE o.oid = conexclop[at]))
  FROM unnest(indkey[:indnkeyatts - 1]) WITH ORDINALITY part (number, at))`;

/** The constraints that a write to the table or view can break, as they are now. Some belong to tables that refer to it. */
export async function readConstraints(session: Session, table: TableInfo): Promise<Constraint[]> {
  if (table.baseTable) return readConstraints(session, table.baseTable);
  const { rows } = await session.query(`${treeSql(regclassSql(table.oid))}
    SELECT to_json(described) FROM (
      SELECT conname AS name, format('%s.%I', connamespace::regnamespace, conname) AS sql, condeferrable AS deferrable,
        contype IN ('p', 'u', 'x') AS "isIndex", contype = 't' AS "isTrigger",
        NOT conrelid ${IN_TREE} AS "isIncoming",
        (confrelid = ${table.oid} OR confrelid ${IN_TREE} AND conparentid = 0)
          AND conrelid ${IN_TREE} AS "referencesItself",
        ${namesSql('conrelid', 'conkey')} AS columns, ${namesSql('confrelid', 'confkey')} AS referenced,
        confrelid ${IN_TREE} AS "refersHere", conparentid <> 0 AS "isDerived",
        CASE WHEN conrelid <> ${table.oid} AND conrelid ${IN_TREE} THEN conrelid::regclass::text END AS "childSql",
        CASE WHEN contype = 'f' AND has_table_privilege(confrelid, 'SELECT') THEN confrelid::regclass::text END AS "parentSql",
        pg_get_expr(conbin, conrelid) AS "checkSql", ${PARTS_SQL} AS parts,
        pg_get_expr(indpred, indrelid) AS "predicateSql",
        to_jsonb(i) @> '{"indnullsnotdistinct": true}' IS TRUE AS "nullsNotDistinct"
      FROM pg_catalog.pg_constraint LEFT JOIN pg_catalog.pg_index i ON indexrelid = conindid AND contype <> 'f'
      WHERE (conrelid ${IN_TREE} OR confrelid ${IN_TREE}) AND has_schema_privilege(connamespace, 'USAGE')
    ) described`);
  return rows.map(([json]) => JSON.parse(json as string) as Constraint);
}

/** Whether rows of the table can clash on an index that is not among its `uniqueIndexes`, or by other than equality. */
export async function hasOtherClashes(session: Session, table: TableInfo): Promise<boolean> {
  const { rowCount } = await session.query(`${treeSql(regclassSql(table.oid))}
    SELECT FROM pg_catalog.pg_index WHERE indrelid ${IN_TREE} AND (indisexclusion OR indisunique AND (NOT indisvalid
      OR indrelid <> ${table.oid} AND NOT EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhrelid = indexrelid)))`);
  return rowCount > 0;
}

/** Whether a constraint, default or policy of the table calls a function that may read its other rows. */
export async function callsReaders(session: Session, table: TableInfo): Promise<boolean> {
  const { rowCount } = await session.query(`${treeSql(regclassSql(table.oid))}
    SELECT FROM (
      SELECT tableoid, oid FROM pg_catalog.pg_constraint WHERE conrelid ${IN_TREE}
      UNION ALL SELECT tableoid, oid FROM pg_catalog.pg_attrdef WHERE adrelid = ${table.oid}
      UNION ALL SELECT tableoid, oid FROM pg_catalog.pg_policy WHERE polrelid = ${table.oid}) caller (class, id)
    JOIN pg_catalog.pg_depend ON classid = class AND objid = id
    JOIN pg_catalog.pg_proc p ON refclassid = p.tableoid AND refobjid = p.oid
    WHERE provolatile = 'v' AND prolang NOT IN (SELECT oid FROM pg_catalog.pg_language WHERE lanname IN ('c', 'internal'))`);
  return rowCount > 0;
}

/** Whether a write to the table may break a deferrable constraint. For a view it may. */
export async function hasDeferrable(session: Session, name: TableName): Promise<boolean> {
  const oid = `pg_catalog.to_regclass(${quoteLiteral(quoteTable(name))})`;
  const { rowCount } = await session.query(`${treeSql(oid)}
    SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = ANY (array(TABLE tree)) AND tgdeferrable
    UNION ALL SELECT FROM pg_catalog.pg_class WHERE oid = ${oid} AND relkind = 'v'`);
  return rowCount > 0;
}

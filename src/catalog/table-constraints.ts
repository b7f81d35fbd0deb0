import type { Session } from '../connection/index.js';
import { quoteLiteral, quoteTable, type TableName } from '../sql/index.js';
import type { TableInfo } from './table-info.js';
import { regclassSql, treeSql } from './table-stamp.js';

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
  /** Whether it is a foreign key to the table itself. */
  readonly referencesItself: boolean;
  readonly columns: readonly string[];
  /** The columns that a foreign key refers to. */
  readonly referenced: readonly string[];
}

const namesSql = (table: string, numbers: string): string => `array(
  SELECT (SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = ${table} AND attnum = number)
  FROM unnest(${numbers}) number)`;

/** The constraints that a write to the table or view can break, as they are now. Some belong to tables that refer to it. */
export async function readConstraints(session: Session, table: TableInfo): Promise<Constraint[]> {
  if (table.beneath) return readConstraints(session, table.beneath);
  const { rows } = await session.query(`${treeSql(regclassSql(table.oid))}
    SELECT to_json(described) FROM (
      SELECT conname AS name, format('%s.%I', connamespace::regnamespace, conname) AS sql, condeferrable AS deferrable,
        contype IN ('p', 'u', 'x') AS "isIndex", contype = 't' AS "isTrigger",
        conrelid NOT IN (TABLE tree) AS "isIncoming",
        confrelid = ${table.oid} AND conrelid IN (TABLE tree) AS "referencesItself",
        ${namesSql('conrelid', 'conkey')} AS columns, ${namesSql('confrelid', 'confkey')} AS referenced
      FROM pg_catalog.pg_constraint
      WHERE (conrelid IN (TABLE tree) OR confrelid IN (TABLE tree)) AND has_schema_privilege(connamespace, 'USAGE')
    ) described`);
  return rows.map(([json]) => JSON.parse(json as string) as Constraint);
}

/** Whether a write to the table may break a deferrable constraint. For a view it may. */
export async function hasDeferrable(session: Session, name: TableName): Promise<boolean> {
  const oid = `pg_catalog.to_regclass(${quoteLiteral(quoteTable(name))})`;
  const { rowCount } = await session.query(`${treeSql(oid)}
    SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = ANY (array(TABLE tree)) AND tgdeferrable
    UNION ALL SELECT FROM pg_catalog.pg_class WHERE oid = ${oid} AND relkind = 'v'`);
  return rowCount > 0;
}

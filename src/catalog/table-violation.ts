import type { Session } from '../connection/index.js';
import type { TableInfo } from './table-info.js';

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
  if (table.baseTable) {
    const names = await violatedColumns(session, table.baseTable, violation);
    const bottom = names.map((name) => table.baseTable?.columns.find((column) => column.name === name)?.origin ?? name);
    return bottom.map((name) => table.columns.find(({ origin }) => origin === name)?.name ?? '');
  }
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

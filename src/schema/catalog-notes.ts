import type { Session } from '../connection/index.js';
import type { TableName } from '../sql/index.js';

/** Makes an SQL condition about a table, given an expression for its OID. */
export type TableCondition = (oidSql: string) => string;

/** What the catalog says of a table or a composite type for people to read. */
export interface RowNotes {
  readonly comment: string | undefined;
  /** By column. `dimensions` is how many pairs of brackets it was declared with. */
  readonly columns: ReadonlyMap<string, { readonly comment: string | undefined; readonly dimensions: number }>;
}

/** An enum's labels in their order, and its comment. */
export interface EnumNotes {
  readonly labels: readonly string[];
  readonly comment: string | undefined;
}

const ROW_SQL = `
SELECT coalesce(obj_description(c.oid, 'pg_class'), obj_description(c.reltype, 'pg_type')),
  a.attname, col_description(c.oid, a.attnum), a.attndims
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
WHERE c.oid = $1`;

const ENUM_SQL = `
SELECT obj_description(t.oid, 'pg_type'), e.enumlabel
FROM pg_catalog.pg_type t LEFT JOIN pg_catalog.pg_enum e ON e.enumtypid = t.oid
WHERE t.oid = $1
ORDER BY e.enumsortorder`;

const ownTablesSql = (except: TableCondition): string => `
SELECT n.nspname, c.relname
FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'f') AND NOT c.relispartition AND c.relpersistence <> 't'
  AND CASE WHEN $1::text IS NULL THEN n.nspname = ANY (current_schemas(false)) ELSE n.nspname = $1 END
  AND EXISTS (SELECT FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped)
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')
  AND NOT ${except('c.oid')}
ORDER BY pg_table_is_visible(c.oid) DESC, 1, 2`;

/** The tables of a schema, or of those on the search path, without partitions, extensions' own and empty shells. */
export async function ownTables(
  session: Session,
  schema: string | undefined,
  except: TableCondition,
): Promise<TableName[]> {
  const { rows } = await session.query(ownTablesSql(except), [schema ?? null]);
  return rows.map(([space, name]) => ({ schema: `${space}`, name: `${name}` }));
}

/** The `pg_class` row that holds the attributes of a composite type. */
export async function relationOfType(session: Session, typeOid: number): Promise<number> {
  const { rows } = await session.query('SELECT typrelid FROM pg_catalog.pg_type WHERE oid = $1', [`${typeOid}`]);
  return Number(rows[0]?.[0]);
}

/** Whether the search path leads to this table by its name alone. */
export async function isVisible(session: Session, relation: number): Promise<boolean> {
  const { rows } = await session.query('SELECT pg_catalog.pg_table_is_visible($1)', [`${relation}`]);
  return rows[0]?.[0] === 't';
}

/** Reads the comments of a table or a composite type, and of its columns. */
export async function rowNotes(session: Session, relation: number): Promise<RowNotes> {
  const { rows } = await session.query(ROW_SQL, [`${relation}`]);
  const columns = new Map(
    rows.map(([, name, comment, dimensions]) => [
      `${name}`,
      { comment: comment ?? undefined, dimensions: Number(dimensions) },
    ]),
  );
  return { comment: rows[0]?.[0] ?? undefined, columns };
}

/** Reads an enum's labels and comment. */
export async function enumNotes(session: Session, typeOid: number): Promise<EnumNotes> {
  const { rows } = await session.query(ENUM_SQL, [`${typeOid}`]);
  return { comment: rows[0]?.[0] ?? undefined, labels: rows.flatMap(([, label]) => label ?? []) };
}

import type { Session } from '../../connection/index.js';
import { queryJson } from '../connection.js';

/** A table that the session may read. */
export interface FoundTable {
  readonly schema: string;
  readonly name: string;
  readonly columns: readonly string[];
  /** Whether its name alone finds it. */
  readonly onPath: boolean;
}

/** Some tables, and what decides which of them a bare name finds. */
export interface Found {
  readonly tables: readonly FoundTable[];
  readonly user: string;
  readonly searchPath: string;
  /** As `pg_settings` has it: `default`, `database`, `user`, and so on. */
  readonly source: string;
  /** Whether the caller set the path, as is done to give each tenant a schema. Other schemas are then not its own. */
  readonly chosen: boolean;
}

/**
 * Looks in every schema for the tables that have all the columns of one of the sets, or a name that fits one of the
 * patterns. One query, which cannot fail.
 */
export function findTables(
  session: Session,
  columnSets: readonly (readonly string[])[],
  names: readonly RegExp[] = [],
): Promise<Found> {
  return queryJson(
    session,
    `WITH candidate AS (
       SELECT c.oid, nspname, relname, pg_catalog.jsonb_agg(attname) AS columns
       FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
         JOIN pg_catalog.pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
       WHERE relkind = 'r' AND nspname !~ '^pg_' AND nspname <> 'information_schema'
         AND pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND pg_catalog.has_table_privilege(c.oid, 'SELECT')
       GROUP BY c.oid, nspname, relname)
     SELECT pg_catalog.json_build_object(
       'user', session_user, 'searchPath', setting, 'source', source, 'chosen', source IN ('client', 'session'),
       'tables', (SELECT coalesce(pg_catalog.json_agg(pg_catalog.json_build_object('schema', nspname, 'name', relname,
           'columns', columns, 'onPath', pg_catalog.pg_table_is_visible(oid)) ORDER BY nspname, relname), '[]')
         FROM candidate WHERE columns @> ANY (ARRAY(SELECT pg_catalog.jsonb_array_elements($1)))
           OR relname ~* ANY (ARRAY(SELECT pg_catalog.jsonb_array_elements_text($2)))))
     FROM pg_catalog.pg_settings WHERE name = 'search_path'`,
    [JSON.stringify(columnSets), JSON.stringify(names.map(({ source }) => source))],
  );
}

// Tells other tools' tables from the application's, without reading their rows.
import { quoteLiteral } from '../../sql/index.js';
import { TOOLS } from './index.js';

/** The default names of tools' tables that no application would choose, in lower case. */
const TOOL_TABLES = `
  schema_migrations flyway_schema_history _prisma_migrations __drizzle_migrations __diesel_schema_migrations
  _sqlx_migrations goose_db_version micrate_db_version gorp_migrations pgmigrations knex_migrations knex_migrations_lock
  kysely_migration kysely_migration_lock sequelizemeta mikro_orm_migrations typeorm_metadata alembic_version
  django_migrations databasechangelog databasechangeloglock __efmigrationshistory ar_internal_metadata
  atlas_schema_revisions refinery_schema_history seaql_migrations doctrine_migration_versions play_evolutions`
  .trim()
  .split(/\s+/);

/** A table with a name like these is a tool's only if it has that tool's columns too. */
const HISTORY_LIKE = 'migrat|^changelog$|(^|_)(schema|db)_?(version|history)';

/** The columns of the table `migrations` as TypeORM, db-migrate and Laravel make it. */
const OTHER_COLUMNS = [
  ['id', 'timestamp', 'name'],
  ['id', 'name', 'run_on'],
  ['id', 'migration', 'batch'],
];

/** The tool's table that a message of the server's names, if it names one. */
export function toolTableIn(message: string): string | undefined {
  return message.match(/\w+/g)?.find((word) => TOOL_TABLES.includes(word.toLowerCase()));
}

const arrayOf = (names: readonly string[]): string => `ARRAY[${names.map(quoteLiteral).join(', ')}]::pg_catalog.text[]`;

/** An SQL condition: whether the table whose OID `oidSql` gives belongs to another migration tool. */
export function isToolTableSql(oidSql: string): string {
  const has = (columns: readonly string[], exact?: boolean): string =>
    `columns @> ${arrayOf(columns)}${exact ? ` AND pg_catalog.cardinality(columns) = ${columns.length}` : ''}`;
  const shapes = [
    // One or two common columns say little, unless the table has no others.
    ...TOOLS.flatMap(({ history: { columns, exact } }) =>
      columns.length > 0 ? has(columns, exact || columns.length < 3) : [],
    ),
    ...OTHER_COLUMNS.map((columns) => has(columns, true)),
  ];
  return `EXISTS (
    SELECT FROM pg_catalog.pg_class tool_table, LATERAL (
      SELECT pg_catalog.array_agg(attname::pg_catalog.text) AS columns FROM pg_catalog.pg_attribute
      WHERE attrelid = tool_table.oid AND attnum > 0 AND NOT attisdropped) its
    WHERE tool_table.oid = ${oidSql} AND (pg_catalog.lower(tool_table.relname) = ANY (${arrayOf(TOOL_TABLES)})
      OR tool_table.relname ~* ${quoteLiteral(HISTORY_LIKE)} AND (${shapes.join(' OR ')})))`;
}

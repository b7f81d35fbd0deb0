import { readTable } from '../catalog/index.js';
import { type CallOptions, type Db, perform, type Session } from '../connection/index.js';
import { invalidArgument, PgStructError } from '../errors.js';
import { isHistoryTableSql, queryJson } from '../migrate/index.js';
import { checkOptions, NAME } from '../options.js';
import { parseTableName, quoteIdentifier, quoteLiteral, quoteTable } from '../sql/index.js';
import { OWN_MARK } from './admin.js';

const COMMENT_MARK = 'pgstruct: test database';
/** `test`, `test_shop`, `shop_test`, `shop-tests-2`; not `latest` or `ab_test_results`. */
const TEST_NAME = /^test(s|ing)?\d*([_-]|$)|[_-]test(s|ing)?([_-]?\d+)?$/i;

/** Options of `resetDatabase`. */
export interface ResetOptions extends Pick<CallOptions, 'signal' | 'timeout'> {
  /** Tables to leave as they are, as `name` or `schema.name`. */
  readonly except?: readonly string[] | undefined;
}

const CHECKED_BY_PERFORM = { accepts: () => true, expected: '' };
const RULES = {
  except: {
    accepts: (value: unknown) => Array.isArray(value) && value.every(NAME.accepts),
    expected: "an array of tables' names",
  },
  signal: CHECKED_BY_PERFORM,
  timeout: CHECKED_BY_PERFORM,
};

// A foreign table's rows are in some other database. TRUNCATE reaches a table's children unless it says ONLY, which a
// partitioned table cannot: above anything spared, such a table is left out, and its other partitions go one by one.
const TABLES = `
  WITH RECURSIVE tables AS (
    SELECT c.oid, relkind, nspname, relname
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'f') AND nspname !~ '^pg_' AND nspname <> 'information_schema'
  ), spared AS (
    SELECT oid FROM tables t
    WHERE relkind = 'f' OR oid = ANY ($1::pg_catalog.oid[]) OR ${isHistoryTableSql('t.oid')} OR EXISTS (
      SELECT FROM pg_catalog.pg_depend
      WHERE classid = 'pg_catalog.pg_class'::pg_catalog.regclass AND objid = t.oid AND deptype = 'e')
    UNION SELECT inhrelid FROM pg_catalog.pg_inherits JOIN spared ON inhparent = spared.oid
  ), above AS (
    SELECT inhparent AS oid FROM pg_catalog.pg_inherits JOIN spared ON inhrelid = spared.oid
    UNION SELECT inhparent FROM pg_catalog.pg_inherits JOIN above ON inhrelid = above.oid
  )
  SELECT coalesce(pg_catalog.json_agg(pg_catalog.json_build_object(
    'schema', nspname, 'name', relname, 'only', oid IN (TABLE above)) ORDER BY oid), '[]')
  FROM tables WHERE oid NOT IN (TABLE spared) AND NOT (relkind = 'p' AND oid IN (TABLE above))`;

async function requireTestDatabase(session: Session): Promise<void> {
  const [name, marked] = await queryJson<[string, boolean | null]>(
    session,
    `SELECT pg_catalog.json_build_array(datname,
       datconnlimit = ${OWN_MARK} OR pg_catalog.shobj_description(oid, 'pg_database') = $1)
     FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()`,
    [COMMENT_MARK],
  );
  if (marked || TEST_NAME.test(name)) return;
  throw new PgStructError(
    'NOT_A_TEST_DATABASE',
    `resetDatabase refuses to empty "${name}", which is neither named nor marked as a test database.\n` +
      `If it is one, end its name in _test, or run: COMMENT ON DATABASE ${quoteIdentifier(name)} IS ${quoteLiteral(COMMENT_MARK)}`,
  );
}

/**
 * Empties every table, all or none, and restarts the sequences that they own. Migration history, extensions' tables
 * and foreign tables stay. It rejects with `NOT_A_TEST_DATABASE` unless the database is named or marked as one.
 */
export async function resetDatabase(db: Db, options?: ResetOptions): Promise<void> {
  const { except = [], ...callOptions } = checkOptions('resetDatabase', options, RULES, invalidArgument);
  await perform(db, { kind: 'other', name: 'resetDatabase' }, callOptions, (session) =>
    session.atomically(async () => {
      await requireTestDatabase(session);
      const excepted: number[] = [];
      for (const name of except) excepted.push((await readTable(session, parseTableName(name))).oid);
      type Table = { schema: string; name: string; only: boolean };
      const tables = await queryJson<Table[]>(session, TABLES, [`{${excepted}}`]);
      const list = tables.map((table) => `${table.only ? 'ONLY ' : ''}${quoteTable(table)}`);
      // No CASCADE: it would empty a spared table that refers to one of these.
      if (list.length > 0) await session.script(`TRUNCATE ${list.join(', ')} RESTART IDENTITY`);
    }),
  );
}

// Other tools are told their schema in ways that pg knows nothing of. This makes sure that their migrations do not go on
// in another schema without a word.
import type { Db, Session } from '../../connection/index.js';
import { isBlank, outline, quoteIdentifier, splitStatements, tokenize } from '../../sql/index.js';
import { shellWord } from '../conflicts.js';
import { queryJson } from '../connection.js';
import { MigrationError } from '../errors.js';
import type { History, HistoryTable } from '../history.js';
import type { Step } from '../plan.js';
import { nameOf } from '../script/index.js';
import { isScript, type Line, type Loaded } from '../source.js';
import { indexByVersion } from '../version.js';

/** A search path that the URL gives in another tool's way. */
export interface UrlSchema {
  /** As it stands in the URL, such as `schema=app`. */
  readonly setting: string;
  readonly searchPath: string;
  /** The first schema of that path, where new tables go. */
  readonly schema: string;
}

/** What a call is about to do. */
export interface Intent {
  readonly table: HistoryTable;
  readonly history: History;
  readonly lines: readonly Line[];
  readonly steps: readonly Step[];
  readonly inUrl: UrlSchema | undefined;
}

interface Place {
  readonly schema: string | null;
  readonly searchPath: string;
  /** Whether the caller set the search path, and so has said where tables belong. */
  readonly chosen: boolean;
  readonly historySchema: string | null;
  /** A schema off the search path that has the tables asked about, if the search path finds none of them. */
  readonly elsewhere: { readonly schema: string; readonly table: string } | null;
}

const PLACE_SQL = `
  WITH named AS (
    SELECT nspname AS schema, relname AS "table", pg_catalog.pg_table_is_visible(c.oid) AS visible
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p') AND nspname !~ '^pg_' AND nspname <> 'information_schema'
      AND relname IN (SELECT pg_catalog.json_array_elements_text($1)))
  SELECT pg_catalog.json_build_object(
    'schema', pg_catalog.current_schema(), 'searchPath', setting, 'chosen', source IN ('client', 'session'),
    'historySchema', (SELECT nspname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
      WHERE c.oid = pg_catalog.to_regclass($2)),
    'elsewhere', (SELECT pg_catalog.json_build_object('schema', schema, 'table', pg_catalog.min("table"::text))
      FROM named WHERE NOT EXISTS (SELECT FROM named WHERE visible)
      GROUP BY schema ORDER BY pg_catalog.count(*) DESC, schema LIMIT 1))
  FROM pg_catalog.pg_settings WHERE name = 'search_path'`;

const CREATE_TABLE = /^create (unlogged )?table (if not exists )?(?=\S+ [^.])/;
const SETS_PATH = /^(set (session |local )?(search_path|schema)\b|select (pg_catalog \. )?set_config\b)/;

function firstSchemaOf(searchPath: string): string | undefined {
  const first = /^\s*("(?:[^"]|"")+"|[^\s,]+)/.exec(searchPath)?.[1];
  return first && nameOf({ kind: first.startsWith('"') ? 'quoted' : 'word', text: first });
}

/** Reads `search_path` (dbmate, golang-migrate, goose), `schema` (Prisma) or `currentSchema` (JDBC) from a pool's URL. */
export function schemaInUrl(db: Db): UrlSchema | undefined {
  const url = (db as { options?: { connectionString?: unknown } }).options?.connectionString;
  const query = new URLSearchParams(typeof url === 'string' ? /\?([^#]*)/.exec(url)?.[1] : undefined);
  for (const key of ['search_path', 'schema', 'currentSchema']) {
    const value = query.get(key);
    if (!value) continue;
    // Prisma's is one name, spelt exactly.
    const searchPath = key === 'schema' ? asPathEntry(value) : value;
    const schema = firstSchemaOf(searchPath);
    if (schema && schema !== '$user') return { setting: `${key}=${value}`, searchPath, schema };
  }
  return undefined;
}

const asPathEntry = (schema: string): string => (/^[a-z_][a-z0-9_]*$/.test(schema) ? schema : quoteIdentifier(schema));

/** The tables that a migration creates in whichever schema comes first on the search path. */
function unqualifiedTables({ up }: Loaded): string[] {
  const names: string[] = [];
  for (const { text } of isScript(up) ? (up.pairs ?? [up]).flatMap(({ sql }) => splitStatements(sql)) : []) {
    const start = outline(text, 8);
    if (SETS_PATH.test(start)) break;
    const words = CREATE_TABLE.exec(start)?.[0].trim().split(' ').length;
    const name = words && [...tokenize(text)].filter((token) => !isBlank(token))[words];
    if (name) names.push(nameOf(name));
  }
  return names;
}

/** The migrations that another tool has run, as far as a baseline says so, or is about to. */
function baselined({ history, lines, steps }: Intent): Loaded[] {
  const marked = steps.flatMap((step) => (step.action === 'mark' && step.method === 'baseline' ? step.migration : []));
  const recorded = lines.flatMap((line) => {
    const migrationOf = indexByVersion(line.migrations);
    const rows = history.rows.filter((row) => row.namespace === line.namespace && row.method === 'baseline');
    return rows.flatMap((row) => migrationOf(row.version) ?? []);
  });
  return [...marked, ...recorded];
}

/** Undoing what pgstruct itself ran is always in the right schema, and `resolve` runs nothing. */
function dependsOnSchema(step: Step): boolean {
  if (step.action === 'down') return step.row.method === 'baseline';
  return step.action === 'mark' ? step.method === 'baseline' : step.action === 'up' || step.action === 'snapshot';
}

/**
 * Rejects if the steps would run in another schema than the one that the URL names, or than the one in which another
 * tool has made its tables. A history that pgstruct has run from the start goes on where it is, and gets a warning,
 * which this gives. It sends a query only if there is such a URL, or work to do after a baseline.
 */
export async function requireRightSchema(session: Session, intent: Intent): Promise<string | undefined> {
  const { table, history, inUrl } = intent;
  const hasWork = intent.steps.some(dependsOnSchema);
  const taken = hasWork ? baselined(intent) : [];
  const isMoved = intent.lines.some(
    ({ migrations }) =>
      taken.length > 0 && migrations.some(({ up }) => isScript(up) && /\bset\s+schema\b/i.test(up.content)),
  );
  const tables = isMoved ? [] : taken.flatMap(unqualifiedTables);
  if (tables.length === 0 && (!inUrl || (!hasWork && inUrl.schema === 'public'))) return undefined;

  const place = await queryJson<Place>(session, PLACE_SQL, [JSON.stringify(tables), table.quoted]);
  if (place.chosen) return undefined;
  const here = place.schema ?? 'no schema';
  const remedy = (searchPath: string): string => {
    const option = encodeURIComponent(`-c search_path=${searchPath.replace(/[\s\\]/g, '\\$&')}`);
    const name = `${place.historySchema}.${table.name}`;
    const keep = history.exists && table.schema === undefined;
    return `add options=${option} to the URL${keep ? `, and name the history with the option table (--table ${shellWord(name)})` : ''}`;
  };
  if (inUrl && inUrl.schema !== place.schema && inUrl.schema !== firstSchemaOf(place.searchPath)) {
    const problem = `The URL has ${inUrl.setting}, which pg takes no notice of, so new tables`;
    const advice = `To work in ${inUrl.schema}, ${remedy(inUrl.searchPath)}. To work in ${here}, take ${inUrl.setting} out of it.`;
    if (hasWork && (taken.length > 0 || history.rows.length === 0)) {
      throw new MigrationError('WRONG_SCHEMA', `${problem} would go to ${here}. Nothing was done.\n${advice}`);
    }
    if (history.rows.length === 0) return undefined;
    return `${problem} go to ${here}, and the history is the one in ${place.historySchema}.\n${advice}`;
  }
  if (!place.elsewhere) return undefined;
  const { schema, table: name } = place.elsewhere;
  throw new MigrationError(
    'WRONG_SCHEMA',
    `The earlier migrations made their tables in the schema ${schema}, as ${schema}.${name} shows, but with this ` +
      `search path (${place.searchPath}) new ones would go to ${here}. Nothing was done.\n` +
      `To work in ${schema}, ${remedy(asPathEntry(schema))}.`,
  );
}

/** Creates the URL's schema if it is missing and first on the search path, as the tools that read such a URL do. */
export async function createSchemaInUrl(session: Session, { schema }: UrlSchema): Promise<void> {
  const quoted = quoteIdentifier(schema);
  const [searchPath, isMissing] = await queryJson<[string, boolean]>(
    session,
    `SELECT pg_catalog.json_build_array(pg_catalog.current_setting('search_path'), pg_catalog.to_regnamespace($1) IS NULL)`,
    [quoted],
  );
  if (isMissing && firstSchemaOf(searchPath) === schema) await session.script(`CREATE SCHEMA ${quoted}`);
}

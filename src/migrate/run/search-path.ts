// Other tools are told their schema in ways that pg knows nothing of. This makes sure that their migrations do not go on
// in another schema without a word.
import type { Db, Session } from '../../connection/index.js';
import { quoteIdentifier } from '../../sql/index.js';
import { shellWord } from '../conflicts.js';
import { queryJson } from '../connection.js';
import { MigrationError } from '../errors.js';
import type { History, HistoryTable } from '../history.js';
import type { Step } from '../plan.js';
import { nameOf } from '../script/index.js';
import { isScript, type Line, type Loaded } from '../source.js';
import { indexByVersion } from '../version.js';
import { createdBy, lastingTables } from './created-objects.js';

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
  /** See `Job.isCommand`. */
  readonly isCommand: boolean | undefined;
}

interface Place {
  readonly schema: string | null;
  readonly searchPath: string;
  /** Whether the caller set the search path, and so has said where tables belong. */
  readonly chosen: boolean;
  readonly historySchema: string | null;
  readonly hasUrlSchema: boolean;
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
    'hasUrlSchema', EXISTS (SELECT FROM pg_catalog.pg_namespace WHERE nspname = $3),
    'historySchema', (SELECT nspname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
      WHERE c.oid = pg_catalog.to_regclass($2)),
    'elsewhere', (SELECT pg_catalog.json_build_object('schema', schema, 'table', pg_catalog.min("table"::text))
      FROM named WHERE NOT EXISTS (SELECT FROM named WHERE visible)
      GROUP BY schema ORDER BY pg_catalog.count(*) DESC, schema LIMIT 1))
  FROM pg_catalog.pg_settings WHERE name = 'search_path'`;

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

const isBaseline = (step: Step): step is Step & { action: 'mark' } =>
  step.action === 'mark' && step.method === 'baseline';

/** The migrations that another tool has run, as far as a baseline says so, or is about to. */
function baselined({ history, lines, steps }: Intent): Set<Loaded> {
  const recorded = lines.flatMap((line) => {
    const migrationOf = indexByVersion(line.migrations);
    const rows = history.rows.filter((row) => row.namespace === line.namespace && row.method === 'baseline');
    return rows.flatMap((row) => migrationOf(row.version) ?? []);
  });
  return new Set([...steps.filter(isBaseline).map((step) => step.migration), ...recorded]);
}

/** Undoing what pgstruct itself ran is always in the right schema, and `resolve` runs nothing. */
function dependsOnSchema(step: Step): boolean {
  if (step.action === 'down') return step.row.method === 'baseline';
  return isBaseline(step) || step.action === 'up' || step.action === 'snapshot';
}

/**
 * Whether the migrations leave it to the search path where their objects go. A step that applies one is judged by
 * that one. A baseline, or a rollback past it, is judged by the newest object that any migration creates.
 */
function followsSearchPath({ lines, steps }: Intent): boolean {
  const applied = steps.flatMap((step) => (step.action === 'up' || step.action === 'snapshot' ? step.migration : []));
  const created =
    applied.length > 0
      ? applied.flatMap(createdBy)
      : lines.flatMap(({ migrations }) => migrations.flatMap(createdBy).slice(-1));
  return created.some(({ bareName }) => bareName !== undefined);
}

const hasToolFiles = ({ migrations }: Line): boolean =>
  migrations.some(({ up }) => isScript(up) && up.tools.length > 0);

/** Says how to set the search path, and how to keep the history within reach afterwards. */
function remedy({ table, history }: Intent, place: Place, searchPath: string): string {
  const option = encodeURIComponent(`-c search_path=${searchPath.replace(/[\s\\]/g, '\\$&')}`);
  const advice = `add options=${option} to the URL`;
  if (!history.exists || table.schema !== undefined) return advice;
  const name = shellWord(`${place.historySchema}.${table.name}`);
  return `${advice}, and name the history with the option table (--table ${name})`;
}

/**
 * Compares the session's current schema with the one that the URL names, and with the one that has the baselined tables.
 * If they differ, it rejects when the steps would put new objects apart from the others, and otherwise gives a warning.
 * It sends a query only if there is such a URL, or work to do after a baseline.
 */
export async function requireRightSchema(session: Session, intent: Intent): Promise<string | undefined> {
  const { table, history, lines, inUrl } = intent;
  const hasWork = intent.steps.some(dependsOnSchema);
  const taken = hasWork ? baselined(intent) : new Set<Loaded>();
  const tables = taken.size > 0 ? lines.flatMap(({ migrations }) => lastingTables(migrations, taken)) : [];
  if (tables.length === 0 && (!inUrl || (!hasWork && inUrl.schema === 'public'))) return undefined;

  const values = [JSON.stringify(tables), table.quoted, inUrl?.schema ?? ''];
  const place = await queryJson<Place>(session, PLACE_SQL, values);
  if (place.chosen) return undefined;
  const here = place.schema ?? 'no schema';
  const report = (problem: string, advice: string, belongsElsewhere: boolean): string => {
    if (!(hasWork && belongsElsewhere && followsSearchPath(intent))) return `${problem}\n${advice}`;
    throw new MigrationError('WRONG_SCHEMA', `${problem} Nothing was done.\n${advice}`);
  };

  if (inUrl && inUrl.schema !== place.schema && inUrl.schema !== firstSchemaOf(place.searchPath)) {
    // If pgstruct ran every migration so far, their tables are in the current schema, and the next ones belong there too.
    const isOurs = history.rows.length > 0 && taken.size === 0;
    // An application that passes its own pool looks for its tables on that pool's search path, and so does a test.
    const isMeant = place.hasUrlSchema || (intent.isCommand === true && lines.some(hasToolFiles));
    return report(
      `The URL has ${inUrl.setting}, which pg takes no notice of, so new tables go to ${here}.`,
      `To work in ${inUrl.schema}, ${remedy(intent, place, inUrl.searchPath)}. ` +
        `To work in ${here}, take ${inUrl.setting} out of it.`,
      !isOurs && isMeant,
    );
  }
  if (!place.elsewhere) return undefined;
  const { schema, table: name } = place.elsewhere;
  return report(
    `The earlier migrations made their tables in the schema ${schema}, as ${schema}.${name} shows, but with this ` +
      `search path (${place.searchPath}) new ones go to ${here}.`,
    `To work in ${schema}, ${remedy(intent, place, asPathEntry(schema))}. ` +
      `To work in ${here}, set the search path to it in the same way.`,
    true,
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

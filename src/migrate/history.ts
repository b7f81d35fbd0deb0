import { createHash } from 'node:crypto';
import { type Session, sqlState } from '../connection/index.js';
import { parseTableName, quoteIdentifier, quoteTable } from '../sql/index.js';
import { queryJson } from './connection.js';
import { MigrationError } from './errors.js';
import { isHeldSql, type LockName } from './run/runner-lock.js';
import { findTemplate } from './script/index.js';
import { isScript, type Loaded } from './source.js';
import { isRepeatable, repeatableVersion } from './version.js';

/** Raise it with any change that an older release would misread, and keep reading the older formats. */
export const HISTORY_FORMAT = 1;

const DEFAULT_TABLE = 'pgstruct_migrations';

/** Every format has this column, with the format's number as its default. It tells a history table from any other. */
export const FORMAT_COLUMN = 'pgstruct_format';

/**
 * Repeatable migrations are stored under a namespace with this ending, and with a number made from their name as the
 * version. So they fit format 1, and a release that does not know them can go on using the table.
 */
const REPEATABLE_ENDING = ' (repeatable)';

const DUPLICATE_STATES = new Set<unknown>(['23505', '42710', '42P06', '42P07']);

const COLUMNS = `
  namespace text NOT NULL,
  version text NOT NULL,
  name text NOT NULL,
  sequence bigint GENERATED ALWAYS AS IDENTITY,
  method text NOT NULL,
  dirty boolean NOT NULL,
  checksum text,
  down_sql text,
  down_transaction boolean NOT NULL,
  repaired jsonb NOT NULL DEFAULT '[]',
  applied_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  applied_by text NOT NULL DEFAULT session_user,
  duration_ms bigint,
  ${FORMAT_COLUMN} integer NOT NULL DEFAULT ${HISTORY_FORMAT},
  PRIMARY KEY (namespace, version)`;

/** How a row came to be. */
export type Method = 'run' | 'snapshot' | 'baseline' | 'resolve';

/** The columns that the runner reads, as JSON gives them. */
export interface HistoryRow {
  readonly namespace: string;
  readonly version: string;
  readonly name: string;
  readonly method: Method;
  readonly dirty: boolean;
  readonly checksum: string | null;
  readonly down_sql: string | null;
  readonly down_transaction: boolean;
  readonly repaired: readonly string[];
  readonly applied_at: string;
  readonly duration_ms: number | null;
}

/** The version must be spelt as the row spells it. */
export type RowKey = Pick<HistoryRow, 'namespace' | 'version'>;

/** The table at one moment, with the rows of every namespace. */
export interface History {
  readonly exists: boolean;
  /** In the order of applying. */
  readonly rows: readonly HistoryRow[];
  /** The locks that some runner holds. Looked up only if a row is dirty. */
  readonly busy: Readonly<Record<LockName, boolean>>;
}

/** The history of a database that has no such table yet. */
export const NO_HISTORY: History = { exists: false, rows: [], busy: { foreground: false, background: false } };

/** An SQL condition: whether the table whose OID `oidSql` gives is a history table, of any name and format. */
export function isHistoryTableSql(oidSql: string): string {
  return `EXISTS (SELECT FROM pg_catalog.pg_attribute format_column
    WHERE format_column.attrelid = ${oidSql} AND format_column.attname = '${FORMAT_COLUMN}')`;
}

/** The down SQL that the history keeps of a migration. Of a template it keeps none: later, that would pass for SQL. */
export function storedDown({ down, stop }: Pick<Loaded, 'down' | 'stop'>): string | null {
  return down && isScript(down) && !stop && !findTemplate(down) ? down.content : null;
}

/** Whether a namespace has any row. */
export function hasBegun({ rows }: History, { namespace }: Pick<RowKey, 'namespace'>): boolean {
  return rows.some((row) => row.namespace === namespace);
}

/** The two values that a namespace's rows have in the column of that name. */
export function rowNamespaces(namespace: string): [versioned: string, repeatable: string] {
  return [namespace, namespace + REPEATABLE_ENDING];
}

function toStoredKey({ namespace, version }: RowKey): [namespace: string, version: string] {
  if (!isRepeatable(version)) return [namespace, version];
  return [namespace + REPEATABLE_ENDING, String(createHash('sha256').update(version).digest().readBigUInt64BE())];
}

function fromStored(row: HistoryRow): HistoryRow {
  if (!row.namespace.endsWith(REPEATABLE_ENDING)) return row;
  const key = { namespace: row.namespace.slice(0, -REPEATABLE_ENDING.length), version: repeatableVersion(row.name) };
  return toStoredKey(key)[1] === row.version ? { ...row, ...key } : row;
}

/** The one place that knows the history table's columns. */
export class HistoryTable {
  /** Absent if the search path decides. */
  readonly schema: string | undefined;
  readonly name: string;
  readonly quoted: string;

  constructor(name = DEFAULT_TABLE) {
    const table = parseTableName(name);
    this.schema = table.schema;
    this.name = table.name;
    this.quoted = quoteTable(table);
  }

  /** Reads it all in one query. If the table does not exist, that query fails, and so spoils an open transaction. */
  async read(session: Session): Promise<History> {
    // No column is named here, so that a newer format or another tool's table gets our error and not the server's.
    const sql = `
      WITH history AS (SELECT pg_catalog.to_jsonb(t.*) AS entry FROM ${this.quoted} t)
      SELECT pg_catalog.json_build_object(
        'format', (SELECT pg_catalog.pg_get_expr(adbin, adrelid) FROM pg_catalog.pg_attrdef
          JOIN pg_catalog.pg_attribute ON attrelid = adrelid AND attnum = adnum
          WHERE adrelid = $1::text::regclass AND attname = '${FORMAT_COLUMN}'),
        'rows', (SELECT coalesce(pg_catalog.json_agg(entry ORDER BY entry -> 'sequence'), '[]') FROM history),
        'busy', CASE WHEN EXISTS (SELECT FROM history WHERE entry -> 'dirty' = 'true') THEN pg_catalog.json_build_object(
          'foreground', ${isHeldSql('foreground')}, 'background', ${isHeldSql('background')}) END)`;
    try {
      type Answer = { format: string | null; rows: HistoryRow[]; busy: History['busy'] | null };
      const { format, rows, busy } = await queryJson<Answer>(session, sql, [this.quoted]);
      this.#requireFormat(format);
      return { exists: true, rows: rows.map(fromStored), busy: busy ?? NO_HISTORY.busy };
    } catch (error) {
      if (sqlState(error) === '42P01') return NO_HISTORY;
      throw error;
    }
  }

  async exists(session: Session): Promise<boolean> {
    return queryJson(session, 'SELECT pg_catalog.to_json(pg_catalog.to_regclass($1) IS NOT NULL)', [this.quoted]);
  }

  async create(session: Session): Promise<void> {
    const statements = [
      `CREATE TABLE ${this.quoted} (${COLUMNS})`,
      `COMMENT ON TABLE ${this.quoted} IS 'The migration history of pgstruct.'`,
    ];
    if (this.schema !== undefined) {
      const schema = quoteIdentifier(this.schema);
      // IF NOT EXISTS would need the right to create schemas even where this one exists.
      const absent = await queryJson(session, 'SELECT pg_catalog.to_json(pg_catalog.to_regnamespace($1) IS NULL)', [
        schema,
      ]);
      if (absent) statements.unshift(`CREATE SCHEMA ${schema}`);
    }
    try {
      await session.script(statements.join(';\n'));
    } catch (error) {
      // The holder of the other lock may have been quicker.
      if (!DUPLICATE_STATES.has(sqlState(error)) || !(await this.exists(session))) throw error;
    }
  }

  /** Adds a row, or replaces a repeatable migration's. One that is `run` starts dirty, and `finish` makes it clean. */
  async insert(session: Session, namespace: string, migration: Loaded, method: Method): Promise<void> {
    const key = toStoredKey({ namespace, version: migration.version });
    if (isRepeatable(migration.version)) {
      await session.query(`DELETE FROM ${this.quoted} WHERE namespace = $1 AND version = $2`, key);
    }
    await session.query(
      `INSERT INTO ${this.quoted} (namespace, version, method, dirty, name, checksum, down_sql, down_transaction)
       VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
      [...key, method, String(method === 'run'), ...describe(migration)],
    );
  }

  /** Makes a row clean, and true to the migration as it is now if there is one. */
  async accept(session: Session, key: RowKey, migration: Loaded | undefined): Promise<void> {
    const content = migration ? ', name = $3, checksum = $4, down_sql = $5, down_transaction = $6' : '';
    const set = `dirty = false, method = 'resolve'${content}`;
    await this.#change(session, `UPDATE ${this.quoted} SET ${set}`, key, migration ? describe(migration) : []);
  }

  async noteRepairs(session: Session, key: RowKey, repaired: readonly string[]): Promise<void> {
    await this.#change(session, `UPDATE ${this.quoted} SET repaired = $3`, key, [JSON.stringify(repaired)]);
  }

  async finish(session: Session, key: RowKey, durationMs: number): Promise<void> {
    await this.#change(session, `UPDATE ${this.quoted} SET dirty = false, duration_ms = $3`, key, [String(durationMs)]);
  }

  async markDirty(session: Session, key: RowKey): Promise<void> {
    await this.#change(session, `UPDATE ${this.quoted} SET dirty = true`, key, []);
  }

  async remove(session: Session, key: RowKey): Promise<void> {
    await this.#change(session, `DELETE FROM ${this.quoted}`, key, []);
  }

  /** Makes every repeatable migration of a namespace pending. */
  async forgetRepeatables(session: Session, namespace: string): Promise<void> {
    // A user's own namespace may have that ending too.
    const rows = await queryJson<HistoryRow[]>(
      session,
      `SELECT coalesce(pg_catalog.json_agg(t.*), '[]') FROM ${this.quoted} t WHERE namespace = $1`,
      [namespace + REPEATABLE_ENDING],
    );
    for (const row of rows.map(fromStored)) if (isRepeatable(row.version)) await this.remove(session, row);
  }

  async #change(session: Session, sql: string, key: RowKey, values: readonly (string | null)[]): Promise<void> {
    const { namespace, version } = key;
    const { rowCount } = await session.query(`${sql} WHERE namespace = $1 AND version = $2`, [
      ...toStoredKey(key),
      ...values,
    ]);
    if (rowCount === 1) return;
    throw new MigrationError(
      'MIGRATION_FAILED',
      `The row of version ${version} has gone from ${this.quoted}. A migration must leave that table alone.`,
      { namespace, version },
    );
  }

  #requireFormat(format: string | null): void {
    if (format === String(HISTORY_FORMAT)) return;
    throw new MigrationError(
      'HISTORY_FORMAT',
      format === null
        ? `The table ${this.quoted} is not a history of pgstruct's. Name another table, and use baseline to take ` +
            'over a database that another tool has migrated.'
        : `The history in ${this.quoted} has format ${format}, and this release of pgstruct knows only format ` +
            `${HISTORY_FORMAT}. Upgrade pgstruct.`,
    );
  }
}

function describe(migration: Loaded): (string | null)[] {
  const { name, checksum, down, snapshot } = migration;
  // A snapshot's own text may be dumped anew at any time.
  return [name, snapshot ? null : checksum, storedDown(migration), String(down?.transaction ?? true)];
}

// Remembers table descriptions, and checks that they are still right.
//
// Describing a table costs the server many milliseconds, so the connections of a pool share their descriptions, by table
// and role. Each connection keeps for itself which table a name leads to, and when it last checked that table.
import { type Connection, checkSetting, type Session, sqlState } from '../connection/index.js';
import { WriteError } from '../errors.js';
import { Lru } from '../lru.js';
import { quoteTable, type TableName } from '../sql/index.js';
import { baseType } from '../values/index.js';
import type { TextResult } from '../wire/index.js';
import { findTable, missingTableMessage, tableLabel } from './table.js';
import { contextSql, unchangedSql } from './table-fingerprint.js';
import type { TableInfo } from './table-info.js';
import { pagesSql } from './table-query.js';

/** Enough for a service that has a schema for each of a few thousand tenants. */
const MAX_TABLES = 4096;
/** How long a direct write relies on a check. The manual promises that DDL from elsewhere applies within a second. */
const CHECK_SECONDS = 0.9;
/** A privilege that comes through a group leaves no mark on the table, so an old description is not handed on. */
const SHARE_SECONDS = 600;
const MAX_DESCRIPTIONS = 5;

const SETTINGS = ['transaction_isolation', 'extra_float_digits', 'DateStyle', 'array_nulls', 'client_encoding'];
const SESSION_SQL = `${SETTINGS.map((name) => `current_setting('${name}')`).join(', ')}, pg_backend_pid()`;

/**
 * A condition for the statements behind a check in its transaction. It holds if the table is unchanged, and the session
 * is one in which the check's word is final.
 */
export const CHECK_PASSED_SQL = `current_setting('pgstruct.checked') = 'true' AND current_setting('array_nulls') = 'on'
  AND current_setting('transaction_isolation') = 'read committed'`;

/** What a check has learned about the session. */
export interface Settings {
  readonly isolation: string;
  readonly floatDigits: string;
  readonly dateStyle: string;
  /** The table's size, if it was asked for. */
  readonly pages?: number | undefined;
}

/** A table whose description was right at the time `at`, which is a `process.uptime()`. */
export interface CheckedTable {
  readonly table: TableInfo;
  readonly settings: Settings;
  readonly at: number;
  /** The connection's counts of schema changes, as they were before the check. */
  readonly ddl: number;
  readonly settingChanges: number;
}

class Tables {
  /** What each name led to when it was last checked on this connection. */
  readonly byName = new Lru<string, CheckedTable>(MAX_TABLES);
  /** The last check of each table on this connection. It outlasts a change of tenant and back. */
  readonly checks = new WeakMap<TableInfo, CheckedTable>();
}

const ofConnection = new WeakMap<Connection, Tables>();
const ofPool = new WeakMap<object, Lru<string, { readonly table: TableInfo; readonly at: number }>>();

function tablesOf(connection: Connection): Tables {
  return ofConnection.get(connection) ?? (ofConnection.set(connection, new Tables()).get(connection) as Tables);
}

function descriptionsOf(connection: Connection) {
  const owner = connection.pool ?? connection;
  const descriptions = ofPool.get(owner) ?? new Lru(MAX_TABLES);
  ofPool.set(owner, descriptions);
  return descriptions;
}

/** Whether the error is for a name that is not found, a privilege that is missing, or an unsupported feature. */
export const isMisfit = (error: unknown): boolean => /^(42|3F|0A)/.test(sqlState(error) ?? '');

/** The error for a table that is no longer as the rows or the transaction's snapshot need it. */
export function tableChanged(table: TableInfo): WriteError {
  return new WriteError(
    'TABLE_CHANGED',
    `"${tableLabel(table)}" was altered after this transaction began.\nRun the transaction again.`,
  );
}

/** The last check of the name, which is quoted, on this connection. It may have expired. */
export function lastCheck(connection: Connection, name: string): CheckedTable | undefined {
  return tablesOf(connection).byName.get(name);
}

const isRecent = ({ changes }: Connection, { at, ddl }: CheckedTable): boolean =>
  ddl === changes.ddl && process.uptime() - at < CHECK_SECONDS;

/** Whether a direct write may rely on this check. */
export function isCurrent(connection: Connection, checked: CheckedTable): boolean {
  return checked.settingChanges === connection.changes.settings && isRecent(connection, checked);
}

/** Makes the next write check the table. With `describe`, the table is also described anew. */
export function forgetCheck(connection: Connection, name: string, describe: boolean): void {
  const { byName, checks } = tablesOf(connection);
  const table = byName.take(name)?.table;
  if (table) checks.delete(table);
  if (table && describe) descriptionsOf(connection).take(table.fingerprint.context);
}

/** One check of a table. Send `sql` and give its answer to `take`, until that gives the table. */
export class TableCheck {
  /** The description to check. Without one, `sql` only asks which table the name leads to. */
  table: TableInfo | undefined;
  readonly #session: Session;
  readonly #name: TableName;
  readonly #wantsPages: boolean;
  #asked = { at: 0, ddl: 0, settingChanges: 0 };
  #settings: Settings | undefined;
  #descriptions = 0;

  constructor(session: Session, name: TableName, wantsPages: boolean) {
    const last = lastCheck(session.connection, quoteTable(name));
    // Under another role or search path, even naming the old table could be an error.
    if (last?.settingChanges === session.connection.changes.settings) this.table = last.table;
    this.#session = session;
    this.#name = name;
    this.#wantsPages = wantsPages;
  }

  /** The next statement to send. In a transaction, it keeps ALTER TABLE out of a table that it checks. */
  sql(): string {
    const { table } = this;
    const { ddl, settings } = this.#session.connection.changes;
    this.#asked = { at: process.uptime(), ddl, settingChanges: settings };
    const select = `SELECT ${contextSql(this.#name)}, ${SESSION_SQL}`;
    if (table === undefined) return select;
    const pages = this.#wantsPages ? pagesSql(table) : 'NULL';
    // Unlike LOCK TABLE, the unused WITH takes any kind of relation, needs no privilege and locks no partition.
    return `WITH held AS (SELECT FROM ${quoteTable(table)}) ${select}, set_config('pgstruct.checked', (${unchangedSql(this.#name, table)})::text, true), ${pages}, (NULL::${quoteTable(table)}).*`;
  }

  /** Gives the table if the answer confirms it. Otherwise it moves on to the pool's description, if there is another. */
  take({ rows, columns }: TextResult): CheckedTable | undefined {
    const { connection } = this.#session;
    const { table } = this;
    const [context, isolation, floatDigits, dateStyle, arrayNulls, encoding, backend, unchanged, pages] = rows[0] ?? [];
    checkSetting('array_nulls', arrayNulls);
    if (connection.js) connection.encoding ??= encoding ?? undefined;
    connection.noteBackend(backend);
    const settings = { isolation, floatDigits, dateStyle, pages: pages ? Number(pages) : undefined } as Settings;
    this.#settings = settings;
    if (table && unchanged === 'true') {
      checkColumns(table, columns.slice(SETTINGS.length + 4));
      const checked = this.#keep({ table, settings, ...this.#asked });
      tablesOf(connection).checks.set(table, checked);
      return checked;
    }
    const shared = descriptionsOf(connection).get(context as string);
    const isUsable = shared && shared.table !== table && process.uptime() - shared.at < SHARE_SECONDS;
    this.table = isUsable ? shared.table : undefined;
    return undefined;
  }

  /** After `take`: gives the table that the name leads to, if this connection has checked that table lately. */
  recent(): CheckedTable | undefined {
    const { connection } = this.#session;
    const last = this.table && tablesOf(connection).checks.get(this.table);
    if (last === undefined || !isRecent(connection, last)) return undefined;
    return this.#keep({ ...last, settings: this.#settings as Settings, settingChanges: this.#asked.settingChanges });
  }

  /** Reads the description from the catalog. It has yet to be checked, since an ALTER may commit meanwhile. */
  async describe(): Promise<void> {
    const session = this.#session;
    const table = await findTable(session, this.#name);
    if (table === undefined) throw new WriteError('UNKNOWN_TABLE', await missingTableMessage(session, this.#name));
    if (this.#descriptions++ === MAX_DESCRIPTIONS) throw tableChanged(table);
    descriptionsOf(session.connection).set(table.fingerprint.context, { table, at: process.uptime() });
    this.table = table;
  }

  #keep(checked: CheckedTable): CheckedTable {
    tablesOf(this.#session.connection).byName.set(quoteTable(this.#name), checked);
    return checked;
  }
}

/** Under REPEATABLE READ, the catalog that a query sees can be older than the table that statements act on. */
function checkColumns(table: TableInfo, actual: TextResult['columns']): void {
  const same = table.columns.every(({ name, type, base }, i) => {
    const column = actual[i];
    return column?.name === name && column.typeOid === baseType(type).oid && column.typmod === base.typmod;
  });
  if (!same || actual.length !== table.columns.length) throw tableChanged(table);
}

/** Checks the table for a direct write. As a rule that is one round trip, and it needs no transaction. */
export async function checkTable(session: Session, name: TableName): Promise<CheckedTable> {
  const check = new TableCheck(session, name, false);
  const isProtected = (await session.status()) === 'open' && session.savepoints;
  for (;;) {
    const text = check.sql();
    const answer = isProtected ? (await session.batchAtomically([{ text }]))[0] : await session.query(text);
    const checked = check.take(answer as TextResult) ?? check.recent();
    if (checked) return checked;
    if (check.table === undefined) await (isProtected ? session.atomically(() => check.describe()) : check.describe());
  }
}

import type { Session } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { quoteLiteral, quoteTable, type TableName } from '../sql/index.js';
import { nearMatch } from '../suggest.js';
import type { PgType } from '../values/index.js';
import { mayRead } from './table-defaults.js';
import { regclassSql } from './table-fingerprint.js';
import type { TableColumn, TableInfo } from './table-info.js';
import { RELATION_KINDS, tableSql } from './table-query.js';
import { rowTriggerOf, type TriggerFacts } from './table-triggers.js';
import { throughView, type ViewFacts } from './table-view.js';
import { readTypes } from './types.js';

type TableJson = Omit<TableInfo, 'columns' | 'rowTriggers' | 'defaultsReadTable'> &
  ViewFacts & {
    columns: (Omit<TableColumn, 'type'> & { type: number; defaultBodies: string[] })[];
    rowTriggers: TriggerFacts[];
  };

/** The columns that an expression may use: those whose name is a word of it. */
export function columnsIn(columns: readonly TableColumn[], expression: string): TableColumn[] {
  const text = expression.toLowerCase().replaceAll('""', '"');
  const isWord = (name: string) =>
    new RegExp(`(?<!\\w)${name.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}(?!\\w)`).test(text);
  return columns.filter(({ name }) => isWord(name.toLowerCase()));
}

async function describe(session: Session, oid: string, views: readonly number[]): Promise<TableInfo | undefined> {
  const json = (await session.query(tableSql(oid))).rows[0]?.[0];
  if (!json) return undefined;
  const { viewTree, definition, instead, barrier, ...described } = JSON.parse(json) as TableJson;
  const types = await readTypes(
    session,
    described.columns.map((column) => column.type),
  );
  const columns: TableColumn[] = [];
  let defaultsReadTable = false;
  for (const [index, { defaultBodies, ...column }] of described.columns.entries()) {
    const reads = await mayRead(session, described.name, defaultBodies);
    defaultsReadTable ||= reads;
    columns.push({ ...column, type: types[index] as PgType, volatileDefault: column.volatileDefault || reads });
  }
  // A trigger on a generated column fires for the columns that it is made of.
  const sources = columns
    .filter(({ name }) => described.watchedColumns.some((names) => names.includes(name)))
    .flatMap(({ generatedSql }) => columnsIn(columns, generatedSql ?? '').map(({ name }) => [name]));
  const rowTriggers = described.rowTriggers.map(rowTriggerOf);
  const table = {
    ...described,
    columns,
    rowTriggers,
    defaultsReadTable,
    watchedColumns: [...described.watchedColumns, ...sources],
  };
  if (viewTree === undefined) return table;
  const above = [...views, table.oid];
  // Views can be made to select from each other.
  return throughView(table, { viewTree, definition, instead, barrier }, async (base) =>
    above.includes(base) ? undefined : describe(session, regclassSql(base), above),
  );
}

/** Describes a table or view, or gives `undefined` if the name leads to none. It takes no lock that lasts. */
export function findTable(session: Session, name: TableName): Promise<TableInfo | undefined> {
  return describe(session, `pg_catalog.to_regclass(${quoteLiteral(quoteTable(name))})`, []);
}

/** As `findTable`, but a missing table is an error with the code `UNKNOWN_TABLE`, which suggests the near match. */
export async function readTable(session: Session, name: TableName): Promise<TableInfo> {
  const table = await findTable(session, name);
  if (table) return table;
  throw new PgStructError('UNKNOWN_TABLE', await missingTableMessage(session, name));
}

/** A table or view by name, and whether the search path reaches it. */
export interface ListedTable extends TableName {
  readonly schema: string;
  readonly visible: boolean;
}

/** Every table and view outside the system's schemas and other sessions' temporary ones, sorted. */
async function listTables(session: Session): Promise<ListedTable[]> {
  const { rows } = await session.query(`
    SELECT n.nspname, c.relname, pg_table_is_visible(c.oid)
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ${RELATION_KINDS} AND n.nspname NOT IN ('pg_catalog', 'information_schema')
      AND NOT pg_is_other_temp_schema(n.oid)
    ORDER BY 1, 2`);
  return rows.map(([schema, name, visible]) => ({
    schema: schema as string,
    name: name as string,
    visible: visible === 't',
  }));
}

/** A table's name for messages: `users` or `app.users`. */
export function tableLabel({ schema, name }: TableName): string {
  return schema === undefined ? name : `${schema}.${name}`;
}

/** Says that a table does not exist, and which one may have been meant. */
export async function missingTableMessage(session: Session, wanted: TableName): Promise<string> {
  const tables = await listTables(session);
  const message = `The table "${tableLabel(wanted)}" does not exist.`;
  const inReach = tables.filter((table) =>
    wanted.schema === undefined ? table.visible : table.schema === wanted.schema,
  );
  const namesake = tables.find((table) => table.name === wanted.name);
  if (namesake) {
    const why = wanted.schema === undefined ? ' Its schema is not on the search path.' : '';
    return `${message} Did you mean "${tableLabel(namesake)}"?${why}`;
  }
  const near = nearMatch(
    wanted.name,
    inReach.map((table) => table.name),
  );
  return near === undefined ? message : `${message} Did you mean "${tableLabel({ ...wanted, name: near })}"?`;
}

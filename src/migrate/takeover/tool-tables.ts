import type { Session } from '../../connection/index.js';
import { quoteIdentifier, quoteTable } from '../../sql/index.js';
import { queryJson } from '../connection.js';
import { FORMAT_COLUMN, type HistoryTable } from '../history.js';
import { TOOLS, type ToolHistory, type ToolRecord, type ToolRow } from '../tools/index.js';
import { type FoundTable, findTables } from './catalog.js';

/** More than any history has: a table of the application's may have the same columns. */
const MAX_ROWS = 50_000;

/** The table of another migration tool, with at least one record. */
export interface ToolTable {
  readonly tool: string;
  /** With its schema. */
  readonly name: string;
  /** Whether it is where this session's own would be. One that is not may be a library's or a tenant's. */
  readonly near: boolean;
  readonly records: readonly ToolRecord[];
  readonly keysOf: ToolHistory['keysOf'];
  readonly doubt: ToolHistory['doubt'];
}

/** Finds and reads the other tools' tables. Nothing ever writes to them. */
export async function readToolTables(session: Session, own: HistoryTable): Promise<ToolTable[]> {
  const histories = TOOLS.map(({ name, history }) => ({ tool: name, ...history }));
  const { tables, chosen } = await findTables(
    session,
    histories.map(({ columns }) => columns).filter((columns) => columns.length > 0),
    histories.flatMap(({ table }) => (table instanceof RegExp ? table : [])),
  );
  const result: ToolTable[] = [];
  for (const table of tables.filter(({ columns }) => !columns.includes(FORMAT_COLUMN))) {
    for (const history of histories.filter((each) => fits(each, table))) {
      const { tool, schema, keysOf, doubt } = history;
      const near = table.onPath || table.schema === own.schema || table.schema === schema;
      const records = near || !chosen ? history.read(await readRows(session, history, table)) : [];
      if (records.length > 0)
        result.push({ tool, name: `${table.schema}.${table.name}`, near, records, keysOf, doubt });
      // A name and one column say little of whose table it is, if that tool can read none of its rows.
      if (records.length > 0 || history.columns.length > 1) break;
    }
  }
  return result;
}

function readRows(session: Session, { columns, anyOf = [] }: ToolHistory, table: FoundTable): Promise<ToolRow[]> {
  const list = table.columns
    .filter((column) => columns.includes(column) || anyOf.some((pattern) => pattern.test(column)))
    .map(quoteIdentifier)
    .map((column) => `${column}::pg_catalog.text AS ${column}`);
  return queryJson(
    session,
    `SELECT coalesce(pg_catalog.json_agg(entry), '[]')
     FROM (SELECT ${list.join(', ')} FROM ${quoteTable(table)} LIMIT ${MAX_ROWS}) entry`,
  );
}

function fits({ table, columns, exact }: ToolHistory, found: FoundTable): boolean {
  if (table instanceof RegExp ? !table.test(found.name) : table !== undefined && table !== found.name) return false;
  return (
    columns.every((column) => found.columns.includes(column)) && (!exact || found.columns.length === columns.length)
  );
}

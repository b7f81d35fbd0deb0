import type { Session } from '../../connection/index.js';
import { quoteIdentifier, quoteTable } from '../../sql/index.js';
import { queryJson } from '../connection.js';
import type { HistoryTable } from '../history.js';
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
}

/** Finds and reads the other tools' tables. Nothing ever writes to them. */
export async function readToolTables(session: Session, own: HistoryTable): Promise<ToolTable[]> {
  const { tables, chosen } = await findTables(
    session,
    TOOLS.flatMap(({ history }) => (history ? [history.columns] : [])),
  );
  const result: ToolTable[] = [];
  for (const table of tables) {
    const tool = TOOLS.find(({ history }) => history && fits(history, table));
    if (!tool?.history) continue;
    const { columns, schema, read, keysOf } = tool.history;
    const near = table.onPath || table.schema === own.schema || table.schema === schema;
    if (!near && chosen) continue;
    const list = columns.map(quoteIdentifier).map((column) => `${column}::pg_catalog.text AS ${column}`);
    const rows = await queryJson<ToolRow[]>(
      session,
      `SELECT coalesce(pg_catalog.json_agg(entry), '[]')
       FROM (SELECT ${list.join(', ')} FROM ${quoteTable(table)} LIMIT ${MAX_ROWS}) entry`,
    );
    const records = read(rows);
    if (records.length > 0)
      result.push({ tool: tool.name, name: `${table.schema}.${table.name}`, near, records, keysOf });
  }
  return result;
}

function fits({ table, columns, exact }: ToolHistory, found: FoundTable): boolean {
  if (table !== undefined && table !== found.name) return false;
  return (
    columns.every((column) => found.columns.includes(column)) && (!exact || found.columns.length === columns.length)
  );
}

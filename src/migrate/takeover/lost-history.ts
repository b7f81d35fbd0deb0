import type { Session } from '../../connection/index.js';
import { quoteLiteral, quoteTable } from '../../sql/index.js';
import { shellWord } from '../conflicts.js';
import { queryJson } from '../connection.js';
import { MigrationError } from '../errors.js';
import { FORMAT_COLUMN, type HistoryTable, rowNamespaces } from '../history.js';
import { isScript, type Line } from '../source.js';
import { findTables } from './catalog.js';

const SETS_SEARCH_PATH = /\balter\s+(database|role|user|system)\b[^;]*\b(search_path|reset\s+all)\b/i;

/**
 * For lines that have no history where the search path leads: refuses to go on if they have one where it led before.
 * A history in another schema is otherwise a tenant's, so this goes by who set the path.
 */
export async function requireHistoryInReach(
  session: Session,
  table: HistoryTable,
  lines: readonly Line[],
): Promise<void> {
  if (table.schema !== undefined || lines.length === 0) return;
  const { tables, searchPath, source, chosen } = await findTables(session, [
    [FORMAT_COLUMN, 'namespace', 'applied_by'],
  ]);
  if (chosen) return;
  for (const other of tables.filter(({ name, onPath }) => name === table.name && !onPath)) {
    for (const line of lines) {
      const [rows, own, isRole] = await queryJson<[number, number, boolean]>(
        session,
        `SELECT pg_catalog.json_build_array(pg_catalog.count(*), pg_catalog.count(*) FILTER (WHERE applied_by = session_user),
           EXISTS (SELECT FROM pg_catalog.pg_roles WHERE rolname = ${quoteLiteral(other.schema)}))
         FROM ${quoteTable(other)} WHERE namespace IN ($1, $2)`,
        rowNamespaces(line.namespace),
      );
      if (rows === 0 || (isRole && searchPath.includes('$user'))) continue;
      // The database's path holds for everybody, and a role's for whoever logs in as that role.
      if (source !== 'database' && (own === 0 || (source === 'default' && !setsSearchPath(line)))) continue;
      const name = `${other.schema}.${other.name}`;
      throw new MigrationError(
        'OTHER_HISTORY',
        `The search path (${searchPath}) does not lead to the history in ${name}, so its migrations would run again.\n` +
          `Name it with the option table (--table ${shellWord(name)}). To begin another history, name one in another schema.`,
        { namespace: line.namespace },
      );
    }
  }
}

function setsSearchPath({ migrations }: Line): boolean {
  return migrations.some(({ up }) => SETS_SEARCH_PATH.test(isScript(up) ? up.content : String(up.run)));
}

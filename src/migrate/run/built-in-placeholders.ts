import { basename } from 'node:path';
import type { Session } from '../../connection/index.js';
import { queryJson } from '../connection.js';
import type { HistoryTable } from '../history.js';
import type { BuiltInPlaceholders, Script } from '../script/index.js';

/** The values of Flyway's own placeholders, for a script that is about to run in this session. */
export async function readBuiltInPlaceholders(
  session: Session,
  script: Script,
  table: HistoryTable,
): Promise<BuiltInPlaceholders> {
  const [schema, user, database, time] = await queryJson<[string | null, string, string, string]>(
    session,
    `SELECT pg_catalog.json_build_array(pg_catalog.current_schema(), current_user, pg_catalog.current_database(),
       pg_catalog.to_char(pg_catalog.now(), 'YYYY-MM-DD HH24:MI:SS'))`,
  );
  return {
    'flyway:defaultschema': schema,
    'flyway:user': user,
    'flyway:database': database,
    'flyway:timestamp': time,
    'flyway:filename': basename(script.label),
    'flyway:workingdirectory': process.cwd(),
    'flyway:table': table.name,
  };
}

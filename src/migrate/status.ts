import type { Db } from '../connection/index.js';
import { compare, toStatus } from './comparison.js';
import { withSession } from './connection.js';
import { HistoryTable, hasBegun, NO_HISTORY } from './history.js';
import { checkOptions, hasMigrations, MIGRATE_OPTIONS } from './options.js';
import { type Line, loadTargets } from './source.js';
import { requireHistoryInReach } from './takeover/index.js';
import type { NamespaceStatus, StatusOptions } from './types.js';

/**
 * Holds the history against the migrations, for each namespace given, or with none given for each that the history
 * has. It takes no lock and writes nothing.
 */
export async function migrationStatus(db: Db, options: StatusOptions = {}): Promise<NamespaceStatus[]> {
  checkOptions(options, MIGRATE_OPTIONS, 'the options of migrationStatus');
  const targets = await loadTargets(options);
  const table = new HistoryTable(options.table);
  const given = targets.map((target) => target.line);
  const history = await withSession(db, options.signal, async (session) => {
    const found = (await table.exists(session)) ? await table.read(session) : NO_HISTORY;
    const fresh = given.filter((line) => !hasBegun(found, line));
    await requireHistoryInReach(session, table, fresh);
    return found;
  });
  const named = hasMigrations(options) || options.namespace !== undefined || options.namespaces !== undefined;
  const lines: Line[] = named
    ? given
    : [...new Set(history.rows.map((row) => row.namespace))].map((namespace) => ({
        namespace,
        migrations: [],
        snapshots: [],
        repeatables: [],
        programs: [],
        flags: {},
      }));
  return lines.map((line) => toStatus(compare(line, history)));
}

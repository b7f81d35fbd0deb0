import { type AppliedMigration, inVersionOrder, migrationStatus, type NamespaceStatus } from '../../migrate/index.js';
import { type Command, EXIT } from '../command.js';
import { formatTable } from '../help.js';
import { noteWarnings, READ_OPTIONS, readPlaceholders, readSettings, withOptionalFiles } from './settings.js';

/** `pgstruct migrate status`. It writes nothing. */
export const statusCommand: Command = {
  name: 'migrate status',
  summary: 'Compare the database with the migrations',
  details: 'Exits with 0 if they are equal, 3 if migrations are pending, and 4 if any is dirty, changed or missing.',
  options: READ_OPTIONS,
  async run(context) {
    const { table, sources } = await readSettings(context);
    const namespaces = sources.map((source) => withOptionalFiles(context, source));
    const options = {
      table,
      namespaces,
      placeholders: readPlaceholders(context),
      signal: context.signal,
      ...noteWarnings(context),
    };
    const statuses = await migrationStatus(context.pool(), options);
    const absent = sources.find((_, index) => namespaces[index]?.dir === undefined);
    if (absent)
      context.note(
        `There is no folder ${absent.dir ?? 'for this namespace'}, so only the history is shown. Pass --dir to compare.`,
      );
    context.print(context.flag('json') ? JSON.stringify(statuses, null, 2) : statuses.map(formatStatus).join('\n\n'));

    if (statuses.some(({ missing, changed, dirty }) => missing.length + changed.length + dirty.length > 0))
      return EXIT.conflict;
    // A script in the wrong folder must not hear that all is well.
    if (absent) return EXIT.failed;
    return statuses.every(({ state }) => state === 'equal') ? EXIT.ok : EXIT.pending;
  },
};

function formatStatus(status: NamespaceStatus): string {
  const heading = `${status.namespace}: ${status.state}, ${status.version === undefined ? 'with nothing applied' : `at version ${status.version}`}`;
  const entries = new Map<string, { version: string; cells: string[] }>();
  // A later list overrides `applied`, of which it is a part.
  for (const state of ['applied', 'pending', 'missing', 'changed', 'dirty', 'running'] as const) {
    for (const entry of status[state]) {
      const { version, name, appliedAt, durationMs } = entry as Partial<AppliedMigration> & typeof entry;
      const time = appliedAt?.toISOString().replace(/\.\d+Z$/, 'Z') ?? '';
      entries.set(version, {
        version,
        cells: [version, name, state, time, durationMs === undefined ? '' : `${durationMs} ms`],
      });
    }
  }
  const rows = inVersionOrder([...entries.values()]).map((entry) => entry.cells);
  return rows.length === 0
    ? heading
    : `${heading}\n${formatTable([['VERSION', 'NAME', 'STATE', 'APPLIED', 'TOOK'], ...rows])}`;
}

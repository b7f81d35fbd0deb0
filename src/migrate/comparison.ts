import { type History, type HistoryRow, storedDown } from './history.js';
import { DEFAULT_NAMESPACE, isScript, type Line, type Loaded } from './source.js';
import { normalizeText } from './text-file.js';
import type { AppliedMigration, NamespaceStatus } from './types.js';
import { compareVersions, indexByVersion, inVersionOrder, isRepeatable } from './version.js';

/** One namespace's migrations held against its history. Rows are in the order of applying. */
export interface Comparison {
  readonly line: Line;
  /** The rows of the numbered migrations. */
  readonly rows: readonly HistoryRow[];
  readonly repeatableRows: readonly HistoryRow[];
  readonly migrationOf: (version: string) => Loaded | undefined;
  readonly rowOf: (version: string) => HistoryRow | undefined;
  /** The migrations that have no row, in version order. */
  readonly pending: readonly Loaded[];
  /** The programs that have no row, and that no baseline or snapshot has gone past. */
  readonly pendingPrograms: readonly Loaded[];
  /** The repeatable migrations that have not run as they are now, in their order. */
  readonly due: readonly Loaded[];
  /** Clean rows that have no migration, and no snapshot that took its place. */
  readonly missing: readonly HistoryRow[];
  readonly changed: readonly HistoryRow[];
  readonly dirty: readonly HistoryRow[];
  /** Rows that are dirty only because a runner is at work on them. */
  readonly running: readonly HistoryRow[];
}

/** Matches rows and migrations by version. It refuses nothing. */
export function compare(given: Line, history: History): Comparison {
  const all = history.rows.filter((row) => row.namespace === given.namespace);
  const rowOf = indexByVersion(all);
  const line = withStoredVersions(given, rowOf);
  const rows = all.filter((row) => !isRepeatable(row.version));
  const migrationOf = indexByVersion([...line.migrations, ...line.repeatables]);
  const clean = rows.filter((row) => !row.dirty);
  const inSnapshot = (row: HistoryRow): boolean =>
    line.snapshots.some((snapshot) => compareVersions(row.version, snapshot.version) <= 0);
  const programOf = indexByVersion(line.programs);
  const isCovered = ({ version }: Loaded): boolean =>
    rows.some(
      (row) => (row.method === 'baseline' || row.method === 'snapshot') && compareVersions(row.version, version) > 0,
    );
  const atWork = (row: HistoryRow): boolean =>
    history.busy[migrationOf(row.version)?.background ? 'background' : 'foreground'];
  return {
    line,
    rows,
    repeatableRows: all.filter((row) => isRepeatable(row.version)),
    migrationOf,
    rowOf,
    pending: line.migrations.filter((migration) => !rowOf(migration.version)),
    pendingPrograms: line.programs.filter((program) => !rowOf(program.version) && !isCovered(program)),
    due: line.repeatables.filter(({ version, checksum }) => rowOf(version)?.checksum !== checksum),
    missing: clean.filter((row) => !migrationOf(row.version) && !programOf(row.version) && !inSnapshot(row)),
    changed: clean.filter((row) => isEdited(row, migrationOf(row.version))),
    dirty: all.filter((row) => row.dirty && !atWork(row)),
    running: all.filter((row) => row.dirty && atWork(row)),
  };
}

/** Gives each migration that the history has under its former version that version. */
function withStoredVersions(line: Line, rowOf: Comparison['rowOf']): Line {
  if (!line.migrations.some(({ formerVersion }) => formerVersion !== undefined)) return line;
  const migrations = line.migrations.map((migration) => {
    const row = migration.formerVersion === undefined ? undefined : rowOf(migration.formerVersion);
    return row ? { ...migration, version: row.version } : migration;
  });
  return { ...line, migrations: inVersionOrder(migrations) };
}

/** Whether the migration would do what was done when the row was written, as far as that can be known. */
export function hasSameUp(row: HistoryRow, migration: Loaded): boolean {
  return row.checksum === null || row.checksum === migration.checksum;
}

function isEdited(row: HistoryRow, migration: Loaded | undefined): boolean {
  if (!migration) return false;
  // A row from a snapshot alone has nothing of the migration to compare.
  if (row.checksum === null && row.down_sql === null) return false;
  const stored = normalizeText(row.down_sql ?? '');
  const fits = ({ checksum, down }: Pick<Loaded, 'checksum' | 'down'>): boolean => {
    const written = down && isScript(down) && !migration.stop ? down.content : '';
    const sameDown = stored === normalizeText(written) || (stored === '' && !storedDown({ down, stop: false }));
    return sameDown && (row.checksum === null || row.checksum === checksum);
  };
  return !fits(migration) && !(migration.undivided && fits(migration.undivided));
}

/** By number, which need not be the one applied last. */
export function highestVersion(rows: readonly HistoryRow[]): string | undefined {
  return inVersionOrder(rows).at(-1)?.version;
}

/** `3 (add_users)`, with the namespace unless it is the default one. */
export function nameMigration(namespace: string, { version, name }: Pick<Loaded, 'version' | 'name'>): string {
  return `${version}${name && ` (${name})`}${namespace === DEFAULT_NAMESPACE ? '' : ` of "${namespace}"`}`;
}

/** The comparison as `migrationStatus` reports it. */
export function toStatus(comparison: Comparison): NamespaceStatus {
  const { line, rows, repeatableRows, due, missing, changed, dirty, running, migrationOf } = comparison;
  const applied = rows.filter((row) => !row.dirty);
  const version = highestVersion(applied);
  const snapshotsAhead = line.snapshots.filter(
    (snapshot) =>
      !migrationOf(snapshot.version) && (version === undefined || compareVersions(snapshot.version, version) > 0),
  );
  const programs = comparison.pendingPrograms.map(({ version, up }) => ({ version, name: up.label }));
  const pending = inVersionOrder([...comparison.pending, ...snapshotsAhead.slice(-1), ...due, ...programs]);
  const upToDate = repeatableRows.filter((row) => !row.dirty && migrationOf(row.version)?.checksum === row.checksum);
  const unfinished = pending.length + dirty.length + running.length > 0;
  return {
    namespace: line.namespace,
    state: missing.length > 0 ? 'ahead' : unfinished ? 'behind' : 'equal',
    version,
    applied: toEntries([...applied, ...upToDate]),
    pending: pending.map((migration) => ({ version: migration.version, name: migration.name })),
    missing: toEntries(missing),
    changed: toEntries(changed),
    dirty: toEntries(dirty),
    running: toEntries(running),
  };
}

function toEntries(rows: readonly HistoryRow[]): AppliedMigration[] {
  return inVersionOrder(rows).map((row) => ({
    version: row.version,
    name: row.name,
    appliedAt: new Date(row.applied_at),
    durationMs: row.duration_ms ?? undefined,
    repaired: row.repaired,
  }));
}

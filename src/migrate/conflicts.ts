// The ways in which migrations and their history can disagree, each with its remedy.
import { type Comparison, hasSameUp, highestVersion, nameMigration } from './comparison.js';
import { MigrationError } from './errors.js';
import type { HistoryRow } from './history.js';
import type { Line, Loaded } from './source.js';
import type { MigrationEntry } from './types.js';
import { BEFORE_ALL, compareVersions, indexByVersion, VERSION_ZERO, versionKey } from './version.js';

/** Refuses a dirty row, other than those excepted. */
export function requireClean(comparison: Comparison, except: readonly HistoryRow[]): void {
  const row = [...comparison.rows, ...comparison.repeatableRows].find((each) => each.dirty && !except.includes(each));
  if (row) throw dirtyError(comparison, row);
}

/** Refuses a target that is neither 0 nor a version, which is most likely a slip. */
export function requireKnown(comparison: Comparison, to: string): void {
  const { line, rowOf, migrationOf } = comparison;
  if (versionKey(to) === '0' || rowOf(to) || migrationOf(to) || indexByVersion(line.snapshots)(to)) return;
  throw unknownVersion(comparison, to);
}

/** Refuses a row that is to stay, if its migration is gone or edited. */
export function requireAgreement(comparison: Comparison, kept: readonly HistoryRow[]): void {
  const { line, missing, changed, migrationOf } = comparison;
  const newest = line.migrations.at(-1)?.version ?? line.snapshots.at(-1)?.version;
  const stray = missing.find((row) => kept.includes(row));
  if (stray && (newest === undefined || compareVersions(stray.version, newest) > 0)) {
    const to = newest === undefined ? BEFORE_ALL : versionKey(newest) === '0' ? VERSION_ZERO : newest;
    const advice =
      'is applied, but is newer than every migration given: the database is ahead of this release.\n' +
      `Run a release that has it, or undo it by the stored SQL with ${command(line, 'down', to)}.`;
    throw conflict('MIGRATION_AHEAD', comparison, stray, advice);
  }
  if (stray) {
    const advice = `is applied, but is not among the migrations given.\nBring it back, or forget it with ${resolveCommand(comparison, stray, 'pending')}.`;
    throw conflict('MIGRATION_MISSING', comparison, stray, advice);
  }
  const edited = changed.find((row) => kept.includes(row));
  if (edited) {
    const migration = migrationOf(edited.version) as Loaded;
    const { label } = hasSameUp(edited, migration) ? (migration.down ?? migration.up) : migration.up;
    const advice =
      `was edited after it was applied: see ${label}.\n` +
      `Undo the edit and write a new migration, or accept the edit, without running it, with ${resolveCommand(comparison, edited, 'applied')}.`;
    throw conflict('MIGRATION_CHANGED', comparison, edited, advice);
  }
}

/** Files that a snapshot covers may be deleted, and a database that still needs them must not pass over them. */
export function requireWayTo(comparison: Comparison, kept: readonly HistoryRow[], snapshots: readonly Loaded[]): void {
  const { migrationOf } = comparison;
  const at = highestVersion(kept);
  const startsInFiles = at === undefined || migrationOf(at) || indexByVersion(snapshots)(at);
  for (const snapshot of snapshots) {
    if (at !== undefined && compareVersions(snapshot.version, at) <= 0) continue;
    if (startsInFiles && migrationOf(snapshot.version)) continue;
    const advice =
      `cannot be reached from version ${at ?? 0}: the migrations between are now only in ${snapshot.up.label}, which ` +
      'is for a fresh database.\nMigrate with a release that still has them first.';
    throw conflict('MIGRATION_MISSING', comparison, snapshot, advice);
  }
}

/** Refuses a pending migration below an applied one. One for the background is late by design. */
export function requireOrder(comparison: Comparison, kept: readonly HistoryRow[], pending: readonly Loaded[]): void {
  const at = highestVersion(kept);
  const late = pending.find(
    ({ version, background }) => !background && at !== undefined && compareVersions(version, at) < 0,
  );
  if (!late) return;
  const advice =
    `is pending, but the later version ${at} is applied.\n` +
    'Give it a higher version, or apply it as it is with outOfOrder (--out-of-order).';
  throw conflict('MIGRATION_OUT_OF_ORDER', comparison, late, advice);
}

/** What to do about a migration that stopped part-way. */
export function dirtyAdvice(line: Line, migration: MigrationEntry): string {
  const run = (as: 'applied' | 'pending'): string => resolveCommand({ line }, migration, as);
  return `Look at the database and put it right by hand. Then run ${run('applied')} if it has all of the migration, or ${run('pending')} if it has none.`;
}

/** The error for a row that blocks every run. */
export function dirtyError(comparison: Comparison, row: HistoryRow): MigrationError {
  const advice = `is dirty: it ran outside a transaction and stopped part-way.\n${dirtyAdvice(comparison.line, row)}`;
  return conflict('MIGRATION_DIRTY', comparison, row, advice);
}

/** The error for a version that the caller named and nobody has. */
export function unknownVersion(comparison: Comparison, version: string): MigrationError {
  return conflict(
    'UNKNOWN_VERSION',
    comparison,
    { version, name: '' },
    'does not exist. Check the version and the folder.',
  );
}

/** The command line, in quotes, that resolves a version. */
export function resolveCommand(
  { line }: Pick<Comparison, 'line'>,
  { version }: MigrationEntry,
  as: 'applied' | 'pending',
): string {
  return command(line, `resolve ${shellWord(version)} --${as}`);
}

/** A command line, in quotes, for the same folder and history as the call that failed. */
export function command(line: Line, words: string, to?: string): string {
  const flags = Object.entries({ to, ...line.flags }).flatMap(([name, value]) =>
    value === undefined ? [] : ` --${name}${value.startsWith('-') ? '=' : ' '}${shellWord(value)}`,
  );
  return `"pgstruct migrate ${words}${flags.join('')}"`;
}

/** Text that a shell takes as one word, and in which it expands nothing. */
export function shellWord(text: string): string {
  if (/^[\w./:@%+,-]+$/.test(text)) return text;
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

/** An error whose message is a sentence about one migration, ending in `predicate`. */
export function conflict(
  code: string,
  { line: { namespace } }: Comparison,
  subject: MigrationEntry,
  predicate: string,
): MigrationError {
  const message = `Migration ${nameMigration(namespace, subject)} ${predicate}`;
  return new MigrationError(code, message, { namespace, version: subject.version });
}

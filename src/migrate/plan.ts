// Decides what to do. Nothing here touches the database.
import { invalidArgument } from '../errors.js';
import { type Comparison, hasSameUp, highestVersion, nameMigration } from './comparison.js';
import {
  command,
  conflict,
  dirtyError,
  requireAgreement,
  requireClean,
  requireKnown,
  requireOrder,
  requireWayTo,
  resolveCommand,
  unknownVersion,
} from './conflicts.js';
import type { HistoryRow, Method } from './history.js';
import { requireNoProgram } from './programs.js';
import { storedScript } from './script/index.js';
import type { Body, Loaded } from './source.js';
import type { Takeover } from './takeover/index.js';
import type { MigrationEntry } from './types.js';
import { BEFORE_ALL, compareVersions, indexByVersion, isRepeatable, VERSION_ZERO } from './version.js';

/** One thing to do. `mark`, `accept` and `unmark` change the history alone. */
export type Step = { readonly namespace: string } & (
  | { readonly action: 'up'; readonly migration: Loaded }
  | { readonly action: 'snapshot'; readonly migration: Loaded; readonly covers: readonly Loaded[] }
  | { readonly action: 'down'; readonly row: HistoryRow; readonly body: Body; readonly inFile: boolean }
  | { readonly action: 'mark'; readonly migration: Loaded; readonly method: Method }
  | { readonly action: 'accept'; readonly row: HistoryRow; readonly migration: Loaded | undefined }
  | { readonly action: 'unmark'; readonly row: HistoryRow }
);

/** How far a run is to go. */
export interface Goal {
  readonly to?: string | undefined;
  /** The most migrations to apply or undo. */
  readonly steps?: number | undefined;
  readonly outOfOrder?: boolean | undefined;
  /** Makes a `to` below the present version an error. */
  readonly upOnly?: boolean | undefined;
}

/** Brings a namespace to `goal.to`, or to its newest version. A background migration still at work is in the plan. */
export function planMigrate(comparison: Comparison, goal: Goal): Step[] {
  const { line, rows, migrationOf } = comparison;
  const { namespace } = line;
  // Going only up, 0 can mean nothing but the version.
  const to = goal.upOnly && goal.to === BEFORE_ALL && migrationOf(BEFORE_ALL) ? VERSION_ZERO : goal.to;
  const inBackground = comparison.running.filter((row) => migrationOf(row.version)?.background);
  requireClean(comparison, inBackground);
  if (to !== undefined) requireKnown(comparison, to);

  const wanted = (item: MigrationEntry): boolean => to === undefined || !isAbove(item, to);
  const kept = rows.filter(wanted);
  const undone = rows.filter((row) => !wanted(row));
  if (goal.upOnly && undone[0]) {
    const advice = `is applied already, and is above ${to}. To undo it, use ${command(line, 'down', to)}.`;
    throw conflict('MIGRATION_AHEAD', comparison, undone[0], advice);
  }
  requireAgreement(comparison, kept);

  let pending = comparison.pending.filter(wanted);
  const steps = undone.toReversed().map((row) => planDown(comparison, row));
  const snapshots = line.snapshots.filter(wanted);
  const snapshot = rows.length === 0 && goal.steps === undefined ? snapshots.at(-1) : undefined;
  if (snapshot) {
    steps.push({ action: 'snapshot', namespace, migration: snapshot, covers: coveredBy(comparison, snapshot.version) });
    pending = pending.filter((migration) => compareVersions(migration.version, snapshot.version) > 0);
  } else {
    requireWayTo(comparison, kept, snapshots);
  }
  if (!goal.outOfOrder) requireOrder(comparison, kept, pending);

  // Repeatable migrations are written for the newest schema.
  const atNewest = to !== BEFORE_ALL && undone.length === 0 && [...line.migrations, ...line.snapshots].every(wanted);
  const due = line.repeatables.filter((migration) => migration.always || comparison.due.includes(migration));
  const next = [...pending, ...(atNewest ? due : [])].slice(0, goal.steps);
  // The command is asked to apply all that is pending. An application's start is held up only if it would pass a program.
  const isAsked = (program: Loaded): boolean => goal.upOnly === true && goal.steps === undefined && wanted(program);
  const isPassed = (program: Loaded): boolean =>
    next.some(({ version }) => !isRepeatable(version) && compareVersions(version, program.version) > 0);
  requireNoProgram(
    comparison,
    snapshot?.version ?? highestVersion(kept),
    (program) => isAsked(program) || isPassed(program),
  );
  const ups = [...inBackground.flatMap((row) => migrationOf(row.version) ?? []), ...next];
  return [...steps, ...ups.map((migration): Step => ({ action: 'up', namespace, migration }))];
}

/** Undoes what is above `goal.to`, or else the last `goal.steps` applied. */
export function planRollback(comparison: Comparison, goal: Goal): Step[] {
  return rowsToUndo(comparison, goal)
    .toReversed()
    .map((row) => planDown(comparison, row));
}

/** Undoes as `planRollback` does, and applies the same versions as they are now. */
export function planRedo(comparison: Comparison, goal: Goal): Step[] {
  const ups = rowsToUndo(comparison, goal).map((row): Step => {
    const migration = comparison.migrationOf(row.version);
    if (migration) return { action: 'up', namespace: row.namespace, migration };
    throw conflict(
      'MIGRATION_MISSING',
      comparison,
      row,
      'cannot be applied again: it is not among the migrations given.',
    );
  });
  const { line, pending } = comparison;
  const repeated = ups.length > 0 && pending.length === 0 ? line.repeatables : [];
  const again = repeated.map((migration): Step => ({ action: 'up', namespace: line.namespace, migration }));
  return [...planRollback(comparison, goal), ...ups, ...again];
}

/**
 * Records all up to `to` as applied, by default as far as another tool has come. What that tool has left out stays
 * pending. A second time, it does nothing.
 */
export function planBaseline(
  comparison: Comparison,
  given: string | undefined,
  takeover: Takeover | undefined,
): Step[] {
  const { line, rows, repeatableRows, rowOf } = comparison;
  const all = [...rows, ...repeatableRows];
  if (given === undefined && all.some(({ method }) => method === 'baseline')) return [];
  if (given === undefined && (!takeover || takeover.doubt)) {
    const reason = takeover
      ? `${takeover.table.name} records these migrations up to version ${takeover.version ?? 0}. ${takeover.doubt}`
      : all.length > 0
        ? 'The history has begun.'
        : "No other tool's table records these migrations.";
    throw invalidArgument(
      `${reason}\nPass --to (the option to) with the newest version that the database already has.`,
    );
  }
  const to = given ?? takeover?.version;
  const upTo = to === undefined ? [] : coveredBy(comparison, to);
  if (to !== undefined && !indexByVersion(upTo)(to)) throw unknownVersion(comparison, to);
  const covered = [
    ...upTo.filter((migration) => !takeover?.gaps.includes(migration)),
    ...(takeover?.repeatables ?? []),
  ];
  const unmarked = covered.filter((migration) => !rowOf(migration.version));
  if (rows.length > 0 && unmarked[0]) {
    const advice = `cannot be baselined, because the history has begun. If the database has it, run ${resolveCommand(comparison, unmarked[0], 'applied')}.`;
    throw conflict('HISTORY_NOT_EMPTY', comparison, unmarked[0], advice);
  }
  return unmarked.map((migration) => ({ action: 'mark', namespace: line.namespace, migration, method: 'baseline' }));
}

/** Makes the history say of one version what the caller says is true. */
export function planResolve(comparison: Comparison, version: string, as: 'applied' | 'pending'): Step[] {
  const { namespace } = comparison.line;
  const row = comparison.rowOf(version);
  const migration = comparison.migrationOf(version) ?? indexByVersion(comparison.line.programs)(version);
  if (row && as === 'pending') return [{ action: 'unmark', namespace, row }];
  if (row) {
    const differs = row.dirty || comparison.changed.includes(row) || comparison.due.some((each) => each === migration);
    return differs ? [{ action: 'accept', namespace, row, migration }] : [];
  }
  if (!migration) throw unknownVersion(comparison, version);
  return as === 'applied' ? [{ action: 'mark', namespace, migration, method: 'resolve' }] : [];
}

/** What is left to do of the background migrations that were put off, now that it is this runner's turn. */
export function planBackground(comparison: Comparison, putOff: readonly Loaded[]): Step[] {
  const { line, pending, dirty, migrationOf, rowOf } = comparison;
  const left = putOff.filter(({ version }) => rowOf(version)?.dirty !== false);
  const failed = dirty.find((row) => migrationOf(row.version)?.background);
  if (failed) throw dirtyError(comparison, failed);
  const undone = pending.find(
    (other) => !other.background && left.some(({ version }) => compareVersions(other.version, version) < 0),
  );
  if (undone) {
    const advice = 'was rolled back meanwhile, so the background migrations after it were not run.';
    throw conflict('MIGRATION_OUT_OF_ORDER', comparison, undone, advice);
  }
  return left.map((migration) => ({ action: 'up', namespace: line.namespace, migration }));
}

function isAbove({ version }: MigrationEntry, to: string): boolean {
  return to === BEFORE_ALL || compareVersions(version, to) > 0;
}

function rowsToUndo(comparison: Comparison, { to, steps = 1 }: Goal): readonly HistoryRow[] {
  requireClean(comparison, []);
  if (to === undefined) return comparison.rows.slice(-steps);
  requireKnown(comparison, to);
  return comparison.rows.filter((row) => isAbove(row, to));
}

/** The migrations up to a version. Where that one has no SQL file, its snapshot or its program stands for it. */
function coveredBy({ line, migrationOf }: Comparison, to: string): Loaded[] {
  const standIn = migrationOf(to) ? undefined : indexByVersion([...line.programs, ...line.snapshots])(to);
  return [...line.migrations.filter(({ version }) => compareVersions(version, to) <= 0), ...(standIn ? [standIn] : [])];
}

function planDown(comparison: Comparison, row: HistoryRow): Step {
  const { namespace } = row;
  const migration = comparison.migrationOf(row.version);
  if (migration?.stop)
    throw conflict('MIGRATION_IRREVERSIBLE', comparison, row, 'cannot be undone: it is marked /stop.');
  // A down part that was mended since is the better one, but only for the up part that really ran.
  if (migration?.down && hasSameUp(row, migration)) {
    return { action: 'down', namespace, row, body: migration.down, inFile: migration.inFiles };
  }
  if (row.down_sql !== null) {
    const body = storedScript(
      row.down_sql,
      `<stored down SQL of ${nameMigration(namespace, row)}>`,
      row.down_transaction,
    );
    return { action: 'down', namespace, row, body, inFile: false };
  }
  const reason = !migration
    ? 'it is not among the migrations given, and no down SQL was stored with it.'
    : migration.down
      ? `it had no down SQL when it ran, and its up part has changed since. To trust it as it is now, run ${resolveCommand(comparison, row, 'applied')}.`
      : 'it has no down part. If there is nothing to undo, give it one that says SELECT 1.';
  throw conflict('MIGRATION_IRREVERSIBLE', comparison, row, `cannot be undone: ${reason}`);
}

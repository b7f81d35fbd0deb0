// The calls that people make on purpose, on one namespace, as against `migrate` at every start.
import type { Db } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { type Comparison, compare } from './comparison.js';
import { checkOptions, MIGRATE_OPTIONS, RESOLVE_OPTIONS, STEPPED_OPTIONS } from './options.js';
import { type Goal, planBaseline, planRedo, planResolve, planRollback, type Step } from './plan.js';
import { runJob } from './run/run.js';
import { loadTargets, type Target } from './source.js';
import type { Takeover } from './takeover/index.js';
import type { BaselineOptions, MigrateOptions, MigrationResult, ResolveOptions, RollbackOptions } from './types.js';
import { isRepeatable, requireTarget, requireVersion } from './version.js';

/**
 * Undoes the migration applied last, the last `steps`, or all above `to`. Where a migration is not given or its up
 * part was edited, the down SQL stored with it is used. If any of them cannot be undone, none is.
 */
export async function rollback(db: Db, options: RollbackOptions = {}): Promise<MigrationResult> {
  const goal = readGoal(options, 'rollback');
  return runOnOne(db, options, (comparison) => planRollback(comparison, goal));
}

/** Undoes as `rollback` does and applies the same versions again, under one lock. */
export async function redo(db: Db, options: RollbackOptions): Promise<MigrationResult> {
  const goal = readGoal(options, 'redo');
  return runOnOne(db, options, (comparison) => planRedo(comparison, goal));
}

/**
 * Records the migrations up to `to` as applied without running them, to take over a database that has them already.
 * Without `to`, it goes by the table of the tool that applied them, which it only reads.
 * It refuses a namespace whose history has begun, unless there is nothing to record.
 */
export async function baseline(
  db: Db,
  options: BaselineOptions | Omit<BaselineOptions, 'to'>,
): Promise<MigrationResult> {
  checkOptions(options, MIGRATE_OPTIONS, 'the options of baseline');
  const given = 'to' in options ? options.to : undefined;
  const to = given === undefined ? undefined : requireVersion(given, 'The option to');
  return runOnOne(db, options, (comparison, takeover) => planBaseline(comparison, to, takeover), true);
}

/**
 * Corrects the history of one version, and runs nothing. `'applied'` clears a dirty mark, accepts an edit, or records
 * a pending migration; `'pending'` forgets the version.
 */
export async function resolveMigration(db: Db, options: ResolveOptions): Promise<MigrationResult> {
  checkOptions(options, RESOLVE_OPTIONS, 'the options of resolveMigration');
  const version = requireResolvable(options.version, 'The option version');
  const { as } = options;
  if (as !== 'applied' && as !== 'pending') throw invalidArgument('The option as must be "applied" or "pending".');
  return runOnOne(db, options, (comparison) => planResolve(comparison, version, as));
}

/** Reads what `resolveMigration` is to correct: a version, or `R__name` for a repeatable migration. */
export function requireResolvable(value: unknown, what: string): string {
  return typeof value === 'string' && isRepeatable(value) ? value.normalize() : requireVersion(value, what);
}

function readGoal(options: RollbackOptions, call: string): Goal {
  checkOptions(options, STEPPED_OPTIONS, `the options of ${call}`);
  const { to, steps } = options;
  if (to !== undefined && steps !== undefined) throw invalidArgument('Give either to or steps, not both.');
  return { steps, to: to === undefined ? undefined : requireTarget(to, 'The option to') };
}

async function runOnOne(
  db: Db,
  options: MigrateOptions,
  plan: (comparison: Comparison, takeover: Takeover | undefined) => Step[],
  heedsOtherTools = false,
): Promise<MigrationResult> {
  if (options.namespaces) throw invalidArgument('This call works on one namespace: give namespace, not namespaces.');
  const [{ line }] = (await loadTargets(options)) as [Target];
  const steps = await runJob(db, options, {
    lines: [line],
    heedsOtherTools,
    plan: (history, takeovers) => plan(compare(line, history), takeovers.get(line)),
    locks: ['foreground', 'background'],
  });
  return { steps };
}

// The calls that people make on purpose, on one namespace, as against `migrate` at every start.
import type { Db } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { type Comparison, compare } from './comparison.js';
import { checkOptions, MIGRATE_OPTIONS, RESOLVE_OPTIONS, STEPPED_OPTIONS } from './options.js';
import { type Goal, planBaseline, planRedo, planResolve, planRollback, type Step } from './plan.js';
import { runJob } from './run.js';
import { loadTargets, type Target } from './source.js';
import type { BaselineOptions, MigrateOptions, MigrationResult, ResolveOptions, RollbackOptions } from './types.js';
import { requireVersion } from './version.js';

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
 * It refuses a namespace whose history has begun, unless there is nothing to record.
 */
export async function baseline(db: Db, options: BaselineOptions): Promise<MigrationResult> {
  checkOptions(options, MIGRATE_OPTIONS, 'the options of baseline');
  const to = requireVersion(options.to, 'The option to');
  return runOnOne(db, options, (comparison) => planBaseline(comparison, to));
}

/**
 * Corrects the history of one version, and runs nothing. `'applied'` clears a dirty mark, accepts an edit, or records
 * a pending migration; `'pending'` forgets the version.
 */
export async function resolveMigration(db: Db, options: ResolveOptions): Promise<MigrationResult> {
  checkOptions(options, RESOLVE_OPTIONS, 'the options of resolveMigration');
  const version = requireVersion(options.version, 'The option version');
  const { as } = options;
  if (as !== 'applied' && as !== 'pending') throw invalidArgument('The option as must be "applied" or "pending".');
  return runOnOne(db, options, (comparison) => planResolve(comparison, version, as));
}

function readGoal(options: RollbackOptions, call: string): Goal {
  checkOptions(options, STEPPED_OPTIONS, `the options of ${call}`);
  const { to, steps } = options;
  if (to !== undefined && steps !== undefined) throw invalidArgument('Give either to or steps, not both.');
  return { steps, to: to === undefined ? undefined : requireVersion(to, 'The option to') };
}

async function runOnOne(
  db: Db,
  options: MigrateOptions,
  plan: (comparison: Comparison) => Step[],
): Promise<MigrationResult> {
  if (options.namespaces) throw invalidArgument('This call works on one namespace: give namespace, not namespaces.');
  const [{ line }] = (await loadTargets(options)) as [Target];
  const locks = ['foreground', 'background'] as const;
  return { steps: await runJob(db, options, { plan: (history) => plan(compare(line, history)), locks }) };
}

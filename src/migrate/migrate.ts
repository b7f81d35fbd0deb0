import { type Db, reserve } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { compare } from './comparison.js';
import type { History } from './history.js';
import { checkOptions, hasMigrations, MIGRATE_OPTIONS, targetsOf } from './options.js';
import { type Goal, planBackground, planMigrate, type Step } from './plan.js';
import { runJob, type Takeovers } from './run/run.js';
import type { LockName } from './run/runner-lock.js';
import { prepareStep } from './run/step.js';
import { loadTargets, type Target } from './source.js';
import { otherHistoryError } from './takeover/index.js';
import type { MigrateOptions, MigrateResult, MigrationResult } from './types.js';

type UpStep = Extract<Step, { action: 'up' }>;

/**
 * Applies the pending migrations, each in a transaction with its history row; with `to`, it undoes those above that
 * version too. Any number of processes may call it at once. It rejects with a `MigrationError`, before running
 * anything, if the history disagrees with the migrations; after a failure, the migrations before it stay applied.
 */
export async function migrate(db: Db, options: MigrateOptions): Promise<MigrateResult> {
  const result = await migrateWithin(db, options, {});
  result.background.catch((error: Error) => {
    // The promise may be awaited late or never. Either way the process should live, and the failure be heard of.
    if (error.name === 'AbortError') return;
    process.emitWarning(error.message, { type: 'PgStructWarning', code: 'PGSTRUCT_BACKGROUND_MIGRATION' });
  });
  return result;
}

/** `migrate`, with the limits that the command line adds. The caller must await `background` at once. */
export async function migrateWithin(
  db: Db,
  options: MigrateOptions,
  limits: Pick<Goal, 'steps' | 'upOnly'>,
): Promise<MigrateResult> {
  checkOptions(options, MIGRATE_OPTIONS, 'the options of migrate');
  if (!targetsOf(options).every(hasMigrations)) throw invalidArgument('Give migrate a dir, or migrations in code.');
  const targets = await loadTargets(options);
  const hasBackground = targets.some(({ line }) => line.migrations.some((migration) => migration.background));
  // On a single client, the caller's own queries would land inside a background migration's transaction.
  const canPutOff = hasBackground && (await isPool(db, options.signal));
  const mayUndo = !limits.upOnly && targets.some(({ to }) => to !== undefined);
  const locks: LockName[] = mayUndo || (hasBackground && !canPutOff) ? ['foreground', 'background'] : ['foreground'];

  let putOff: UpStep[] = [];
  const plan = (history: History, takeovers: Takeovers): Step[] => {
    const { outOfOrder } = options;
    const [other] = takeovers;
    if (other) throw otherHistoryError(...other);
    const plans = targets.map(({ line, to }) => planMigrate(compare(line, history), { ...limits, to, outOfOrder }));
    // A later namespace builds on the earlier ones, so it is undone first.
    const downs = plans.toReversed().flatMap((steps) => steps.filter((step) => step.action === 'down'));
    const ups = plans.flat().filter((step) => step.action !== 'down');
    putOff = ups.filter((step): step is UpStep => canPutOff && step.action === 'up' && step.migration.background);
    // SQL that has to be refused is refused now, not when nobody is looking.
    for (const step of putOff) prepareStep(step);
    return [...downs, ...ups.filter((step) => !putOff.includes(step as UpStep))];
  };
  const lines = targets.map(({ line }) => line);
  const steps = await runJob(db, options, { lines, heedsOtherTools: true, isCommand: limits.upOnly, plan, locks });

  return { steps, background: runInBackground(db, options, targets, putOff) };
}

async function runInBackground(
  db: Db,
  options: MigrateOptions,
  targets: readonly Target[],
  putOff: readonly UpStep[],
): Promise<MigrationResult> {
  if (putOff.length === 0 || options.dryRun) return { steps: putOff.map((step) => prepareStep(step).summary) };
  const plan = (history: History): Step[] =>
    targets.flatMap(({ line }) => {
      const own = putOff.filter((step) => step.namespace === line.namespace).map((step) => step.migration);
      return planBackground(compare(line, history), own);
    });
  const lines = targets.map(({ line }) => line);
  // Whoever has this lock is doing the very work that is waited for, however long that takes.
  return { steps: await runJob(db, { ...options, lockTimeout: 0 }, { lines, plan, locks: ['background'] }) };
}

async function isPool(db: Db, signal: AbortSignal | undefined): Promise<boolean> {
  const reserved = await reserve(db, { signal, timeout: 0 });
  await reserved.release();
  return reserved.pooled;
}

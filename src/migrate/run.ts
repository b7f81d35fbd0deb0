import type { Db } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { withSession } from './connection.js';
import { MigrationError } from './errors.js';
import { type History, HistoryTable } from './history.js';
import type { Step } from './plan.js';
import { asSoleRunner, type LockName } from './runner-lock.js';
import { amendHistory, Execution, prepareStep, type ReadyStep, type StepContext } from './step.js';
import type { MigrateOptions, MigrationStep } from './types.js';

const DEFAULT_LOCK_TIMEOUT_MS = 5 * 60_000;

/** What a call wants done, and whom it must exclude meanwhile. */
export interface Job {
  /** Asked before the lock is taken, and if it finds work, again with the lock held. */
  readonly plan: (history: History) => readonly Step[];
  readonly locks: readonly LockName[];
}

/** Plans, and carries the plan out as the only runner. With nothing to do, that is one query and no lock. */
export async function runJob(db: Db, options: MigrateOptions, job: Job): Promise<MigrationStep[]> {
  const { signal, onEvent, lockTimeout = DEFAULT_LOCK_TIMEOUT_MS } = options;
  const table = new HistoryTable(options.table);
  const glimpse = await withSession(db, signal, async (session) => {
    if ((await session.status()) === 'idle') return table.read(session);
    throw invalidArgument('Migrations commit one by one, so they cannot run inside a transaction. Pass the pool.');
  });
  try {
    const steps = job.plan(glimpse).map(prepareStep);
    if (steps.length === 0 || options.dryRun) return steps.map((step) => step.summary);
  } catch (error) {
    // A row is also dirty while another runner is at work on it. Only with the lock is that known for sure.
    if (options.dryRun || !(error instanceof MigrationError && error.code === 'MIGRATION_DIRTY')) throw error;
  }

  const request = { names: job.locks, timeout: lockTimeout, signal, onWait: () => onEvent?.({ type: 'waiting' }) };
  return asSoleRunner(db, request, async (runner) => {
    const history = await withSession(runner.db, signal, (session) => table.read(session));
    const busy = { ...history.busy };
    for (const name of job.locks) busy[name] = false;
    const steps = job.plan({ ...history, busy }).map(prepareStep);
    if (steps.length > 0 && !history.exists) await withSession(runner.db, signal, (session) => table.create(session));
    await runSteps(steps, { runner, table, signal, repair: options.repair === true }, onEvent);
    return steps.map((step) => step.summary);
  });
}

async function runSteps(
  steps: readonly ReadyStep[],
  context: StepContext,
  onEvent: MigrateOptions['onEvent'],
): Promise<void> {
  const amendments = steps.filter((ready) => !ready.body);
  if (amendments.length > 0) {
    await amendHistory(
      amendments.map((ready) => ready.step),
      context,
    );
    for (const { summary } of amendments) onEvent?.({ type: 'done', step: summary, durationMs: 0 });
  }
  for (const ready of steps) {
    if (!ready.body) continue;
    const step = ready.summary;
    onEvent?.({ type: 'start', step });
    const start = performance.now();
    try {
      await new Execution(ready, ready.body, context).run();
    } catch (error) {
      onEvent?.({ type: 'failed', step, error });
      throw error;
    }
    onEvent?.({ type: 'done', step, durationMs: Math.round(performance.now() - start) });
  }
}

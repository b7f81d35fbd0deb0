import type { Db, Session } from '../../connection/index.js';
import { invalidArgument } from '../../errors.js';
import { withSession } from '../connection.js';
import { MigrationError } from '../errors.js';
import { type History, HistoryTable, hasBegun } from '../history.js';
import type { Step } from '../plan.js';
import type { Line } from '../source.js';
import { findTakeover, readToolTables, requireHistoryInReach, type Takeover } from '../takeover/index.js';
import type { MigrateOptions, MigrationStep } from '../types.js';
import { warn } from '../warnings.js';
import { asSoleRunner, type LockName } from './runner-lock.js';
import { createSchemaInUrl, requireRightSchema, schemaInUrl } from './search-path.js';
import { amendHistory, Execution, prepareStep, type ReadyStep, type StepContext } from './step.js';

const DEFAULT_LOCK_TIMEOUT_MS = 5 * 60_000;

/** Errors that a runner at work can cause for a moment. Only with the lock are they known for sure. */
const UNSURE_WITHOUT_LOCK = new Set(['MIGRATION_DIRTY', 'OTHER_HISTORY']);

/** For each line whose migrations another tool's table records. */
export type Takeovers = ReadonlyMap<Line, Takeover>;

/** What a call wants done, and whom it must exclude meanwhile. */
export interface Job {
  readonly lines: readonly Line[];
  /** Whether `plan` is told what other tools have done of the lines that have no history. */
  readonly heedsOtherTools?: boolean;
  /** Whether this is `pgstruct migrate up`, whose pool is not the one that an application will query with. */
  readonly isCommand?: boolean | undefined;
  /** Asked before the lock is taken, and if it finds work, again with the lock held. */
  readonly plan: (history: History, takeovers: Takeovers) => readonly Step[];
  readonly locks: readonly LockName[];
}

/** Plans, and carries the plan out as the only runner. With nothing to do, that is one query and no lock. */
export async function runJob(db: Db, options: MigrateOptions, job: Job): Promise<MigrationStep[]> {
  const { signal, onEvent, lockTimeout = DEFAULT_LOCK_TIMEOUT_MS } = options;
  const table = new HistoryTable(options.table);
  const look = (session: Session) =>
    survey(session, table, job.lines, job.heedsOtherTools && !options.ignoreOtherHistory);
  const inUrl = schemaInUrl(db);
  const checkSchema = (on: Db, history: History, ready: readonly ReadyStep[]) => {
    const { lines, isCommand } = job;
    const intent = { table, history, inUrl, lines, isCommand, steps: ready.map(({ step }) => step) };
    return withSession(on, signal, async (session) => {
      const warning = await requireRightSchema(session, intent);
      if (warning) warn(options, 'PGSTRUCT_MIGRATION_SCHEMA', warning);
    });
  };
  const glimpse = await withSession(db, signal, async (session) => {
    if ((await session.status()) === 'idle') return look(session);
    throw invalidArgument('Migrations commit one by one, so they cannot run inside a transaction. Pass the pool.');
  });
  try {
    const steps = job.plan(glimpse.history, glimpse.takeovers).map(prepareStep);
    if (steps.length === 0 || options.dryRun) {
      if (steps.length > 0 || inUrl) await checkSchema(db, glimpse.history, steps);
      return steps.map((step) => step.summary);
    }
  } catch (error) {
    if (options.dryRun || !(error instanceof MigrationError && UNSURE_WITHOUT_LOCK.has(error.code))) throw error;
  }

  const request = { names: job.locks, timeout: lockTimeout, signal, onWait: () => onEvent?.({ type: 'waiting' }) };
  return asSoleRunner(db, request, async (runner) => {
    const { history, takeovers } = await withSession(runner.db, signal, look);
    const busy = { ...history.busy };
    for (const name of job.locks) busy[name] = false;
    const steps = job.plan({ ...history, busy }, takeovers).map(prepareStep);
    await checkSchema(runner.db, history, steps);
    if (steps.length > 0 && !history.exists) {
      await withSession(runner.db, signal, async (session) => {
        if (inUrl) await createSchemaInUrl(session, inUrl);
        await table.create(session);
      });
    }
    await runSteps(steps, { runner, table, lines: job.lines, signal, repair: options.repair === true }, onEvent);
    return steps.map((step) => step.summary);
  });
}

/** Reads the history. Where a line has none, that may be because its migrations are recorded somewhere else. */
async function survey(
  session: Session,
  table: HistoryTable,
  lines: readonly Line[],
  heedsOtherTools: boolean | undefined,
): Promise<{ history: History; takeovers: Takeovers }> {
  const history = await table.read(session);
  const fresh = lines.filter((line) => !hasBegun(history, line));
  const takeovers = new Map<Line, Takeover>();
  await requireHistoryInReach(session, table, fresh);
  const tables = heedsOtherTools && fresh.length > 0 ? await readToolTables(session, table) : [];
  for (const line of fresh) {
    const takeover = findTakeover(line, tables, history);
    if (takeover) takeovers.set(line, takeover);
  }
  return { history, takeovers };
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

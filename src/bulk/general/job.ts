// Runs a plan's statements on rows that have reached the server, as parameters or in a staging table.
import { type Settings, tableLabel } from '../../catalog/index.js';
import type { Atomic, Savepoint, Session } from '../../connection/index.js';
import { PgStructError } from '../../errors.js';
import { needsAdvisoryLock, type WritePlan } from '../plan/plan.js';
import type { Source } from '../rows/source.js';
import type { Report } from './progress.js';
import { refusalFor } from './refusals.js';
import { type RejectedRows, RowCounter } from './row-counter.js';
import { mayBeStoredTwice } from './snapshot.js';
import type { Step } from './sql/step.js';
import { stepsFor, type UpsertForm } from './sql/steps.js';

/** The level at which each statement sees all that was committed before it. */
export const READ_COMMITTED = 'read committed';

/** One try at a write, inside its transaction or savepoint. */
export interface Job {
  readonly session: Session;
  readonly plan: WritePlan;
  readonly unit: Atomic;
  readonly settings: Pick<Settings, 'isolation' | 'pages'>;
  /** Counts the rows that are written. */
  readonly counter: RowCounter;
  readonly report: Report;
  /** Present with `onReject`. */
  readonly rejects?: RejectedRows | undefined;
  /** As `WriteRequest.tentative`. */
  readonly tentative?: boolean | undefined;
}

/** The error for an upsert whose snapshot may hide a stored key. Its code is that of a serialization failure. */
export function snapshotTooOld({ table }: WritePlan, cause?: unknown): PgStructError {
  return new PgStructError(
    '40001',
    `Another transaction may have stored rows in "${tableLabel(table)}" that this one's snapshot hides.\n` +
      'Run the transaction again, or use READ COMMITTED.',
    { cause },
  );
}

/**
 * Runs steps in one round trip, and gives what they report. `written` is the rows that they write. A failure aborts the
 * transaction, or the `savepoint`, which is created ahead of them.
 */
export async function runSteps(
  { session, plan, settings }: Job,
  steps: readonly Step[],
  written?: Source,
  savepoint?: Savepoint,
): Promise<RowCounter> {
  const run = () => (savepoint ? session.beginWith(savepoint, steps) : session.batch(steps));
  const results = steps.length === 0 ? [] : await run().catch((error) => Promise.reject(refusalFor(plan, error)));
  const counter = new RowCounter(plan).add(steps, results);
  const { key } = plan;
  // The server's own checks for SERIALIZABLE do not cover a concurrent writer at a lower isolation level.
  const isBlind = settings.isolation !== READ_COMMITTED && needsAdvisoryLock(plan) && key && !key.enforced;
  if (isBlind && written && counter.counts.inserted > 0 && (await mayBeStoredTwice(session, plan, key, written)))
    throw snapshotTooOld(plan);
  return counter;
}

/** Writes one source, and gives its counts. */
export function writeSource(job: Job, source: Source, form: UpsertForm): Promise<RowCounter> {
  return runSteps(job, stepsFor(job.plan, source, form, job.settings.pages), source);
}

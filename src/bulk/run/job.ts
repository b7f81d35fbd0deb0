// Runs a plan's statements on rows that have reached the server, as parameters or in a staging table.
import { tableLabel } from '../../catalog/index.js';
import { type Atomic, type Session, sqlState } from '../../connection/index.js';
import { PgStructError } from '../../errors.js';
import { quoteIdentifier } from '../../sql/index.js';
import type { Settings } from '../plan/cache.js';
import { takesTurns, type WritePlan } from '../plan/plan.js';
import type { Rejects } from '../rejects/rejects.js';
import type { Source } from '../sql/source.js';
import type { Step } from '../sql/step.js';
import { stepsFor, type UpsertForm } from '../sql/steps.js';
import type { Report } from './progress.js';
import { refusalFor } from './refusals.js';
import { Tally } from './tally.js';

/** One try at a write, inside its transaction or savepoint. */
export interface Job {
  readonly session: Session;
  readonly plan: WritePlan;
  readonly unit: Atomic;
  readonly settings: Settings;
  /** Gains what is written. */
  readonly tally: Tally;
  readonly report: Report;
  /** Present with `onReject`. */
  readonly rejects?: Rejects | undefined;
  /** As `WriteRequest.tentative`. */
  readonly tentative?: boolean | undefined;
}

// The newest of our own transaction ids was drawn after the turn began, so the last turn's is below it.
const OVERTAKEN_SQL = `
WITH seen AS (SELECT snapshot, pg_snapshot_xmax(snapshot)::text::int8 AS next FROM pg_current_snapshot() snapshot),
own AS (
  SELECT (transactionid::text::int8 - next) & 4294967295 AS ahead FROM pg_catalog.pg_locks, seen
  WHERE pid = pg_backend_pid() AND locktype = 'transactionid')
SELECT FROM (
  SELECT pg_snapshot_xip(snapshot) FROM seen
  UNION ALL
  SELECT generate_series(next, next + (SELECT max(ahead) FROM own WHERE ahead < 2147483648))::text::xid8 FROM seen
) unseen (id) WHERE pg_xact_status(id) = 'committed' LIMIT 1`;

/** The error for an upsert whose snapshot may hide a key that is stored. It has the server's code for that. */
export function snapshotTooOld({ table }: WritePlan, cause?: unknown): PgStructError {
  return new PgStructError(
    '40001',
    `Another transaction may have stored one of these keys in "${tableLabel(table)}" since this one's snapshot was taken.\n` +
      'Run the transaction again, or use READ COMMITTED, or give the key a unique index that is not deferrable.',
    { cause },
  );
}

const UNDO = Symbol('undo');

/** Whether a key that was just inserted may also be stored where the snapshot cannot see it. */
async function mayBeStoredTwice(session: Session, { table, key }: WritePlan): Promise<boolean> {
  if ((await session.query(OVERTAKEN_SQL)).rowCount === 0) return false;
  if (key?.deferred === undefined) return true;
  // A deferred constraint can tell for certain. Undoing its check leaves it deferred, and still to be checked.
  const constraint = `${quoteIdentifier(table.schema)}.${quoteIdentifier(key.deferred)}`;
  const outcome = await session
    .atomically(async () => {
      await session.script(`SET CONSTRAINTS ${constraint} IMMEDIATE`);
      throw UNDO;
    })
    .catch((error: unknown) => error);
  if (outcome === UNDO) return false;
  if (sqlState(outcome)?.startsWith('23')) return true;
  throw outcome;
}

/** Runs steps in one round trip, and gives what they report. A failure spoils the transaction. */
export async function runSteps({ session, plan, settings }: Job, steps: readonly Step[]): Promise<Tally> {
  const results =
    steps.length === 0 ? [] : await session.batch(steps).catch((error) => Promise.reject(refusalFor(plan, error)));
  const tally = new Tally(plan).add(steps, results);
  // Neither an index nor the server's own checks for SERIALIZABLE would notice a key that is now stored twice.
  const isBlind = settings.isolation === 'repeatable read' && takesTurns(plan) && !plan.key?.enforced;
  if (isBlind && tally.counts.inserted > 0 && (await mayBeStoredTwice(session, plan))) throw snapshotTooOld(plan);
  return tally;
}

/** Writes one source, and gives what happened. */
export function writeSource(job: Job, source: Source, form: UpsertForm): Promise<Tally> {
  return runSteps(job, stepsFor(job.plan, source, form, job.settings.pages));
}

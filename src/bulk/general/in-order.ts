// A write must store what writing its rows one at a time would. If one statement for all rows succeeds, it has done so.
// If it fails, this file halves the rows until each part succeeds or a single row is left.
import { violatedColumns } from '../../catalog/index.js';
import { codeOf, sqlState } from '../../connection/index.js';
import { comparesStoredKeys, needsAdvisoryLock, type WritePlan } from '../plan/plan.js';
import { type Batch, type Range, writeRange } from './batch.js';
import { type Job, READ_COMMITTED, snapshotTooOld } from './job.js';
import { isAboutARow, isRaised, type ServerError } from './locate-error.js';
import { unalignable } from './refusals.js';
import type { RowCounter } from './row-counter.js';
import { raisedBy } from './sql/raise.js';
import type { UpsertForm } from './sql/steps.js';

/** The cost of the upsert form `merge` grows with the square of a statement's rows. */
const MAX_MERGED_ROWS = 128;

const metAKey = (error: unknown): boolean => sqlState(error) === '23505' || raisedBy(error)?.reason === 'key appeared';

/** Errors that order can cause: a unique value not yet given up, a row written twice, or a trigger that reads other rows. */
function dependsOnOrder(error: unknown): boolean {
  return (
    metAKey(error) ||
    ['23P01', '21000', '27000'].includes(sqlState(error) ?? '') ||
    (isAboutARow(error) && isRaised(error))
  );
}

const needsOrder = (error: unknown): boolean => raisedBy(error)?.reason === 'needs order';

const isInside = ({ where = '' }: ServerError, name: string): boolean =>
  where.includes(` ${name}()`) || where.includes(`.${name}()`);

/** Whether rows written one by one broke a constraint that a single statement would check only at its end. */
function mayHoldTogether({ perRow, action, table }: WritePlan, error: unknown): boolean {
  if (perRow !== 'always') return false;
  if (isAboutARow(error) && table.closingFunctions.some((name) => isInside(error, name))) return true;
  const state = sqlState(error);
  if (state === '23503') return table.referencesItself || action !== 'insert';
  return (state === '23505' || state === '23P01') && table.hasDeferrableIndex && action !== 'insert';
}

/** Whether a write whose first statement failed with this error may yet succeed by `writeInOrder`. */
export function deservesSecondTry(plan: WritePlan, error: unknown): boolean {
  const { action } = plan;
  if (needsOrder(error) || mayHoldTogether(plan, error)) return true;
  // ON CONFLICT can also fail because of the row that it proposes, although that row would never be inserted.
  return action === 'upsert'
    ? dependsOnOrder(error) || isAboutARow(error)
    : action !== 'insert' && dependsOnOrder(error);
}

/** Whether the key is stored but hidden from this transaction's snapshot. ON CONFLICT reports that by itself. */
export async function isHiddenBySnapshot({ session, plan, settings }: Job, error: unknown): Promise<boolean> {
  if (settings.isolation === READ_COMMITTED || !needsAdvisoryLock(plan) || !/^23(505|P01)$/.test(sqlState(error) ?? ''))
    return false;
  const violated = await violatedColumns(session, plan.table, error as ServerError);
  const key = plan.key?.columns ?? [];
  return (
    violated.length === key.length && key.every(({ column }) => violated.includes(column.name)) && !plan.key?.temporal
  );
}

/** Writes a range under a savepoint. If that fails in a way that fewer rows might not, it gives the error. */
async function attempt(
  job: Job,
  batch: Batch,
  range: Range,
  form: UpsertForm,
): Promise<{ error: unknown } | undefined> {
  const { session, plan, counter } = job;
  const write = async (): Promise<RowCounter> => {
    if (form !== 'merge') return writeRange(job, batch, range, form);
    const { shapes } = await batch.part(job, range.from, range.to);
    // ON CONFLICT has one list of columns to set.
    const written = await writeRange(job, batch, range, shapes.updateGroups().length > 1 ? 'look up' : form);
    let winners = 0;
    for (let rowIndex = range.from; rowIndex < range.to; rowIndex++)
      if (!counter.dropped.has(rowIndex) && !written.dropped.has(rowIndex) && !job.rejects?.has(rowIndex)) winners++;
    // A row that conflicted with a stored one and did not update it returns nothing.
    if (plan.returning && written.returned < winners) throw unalignable(plan, range.from);
    return written;
  };
  try {
    counter.absorb(await session.atomically(write));
    return undefined;
  } catch (error) {
    if (needsOrder(error) || mayHoldTogether(plan, error)) return { error };
    if (dependsOnOrder(error) || (form === 'merge' && (isAboutARow(error) || codeOf(error) === 'ROWS_NOT_MATCHED')))
      return { error };
    throw error;
  }
}

async function writeHalving(job: Job, batch: Batch, range: Range): Promise<void> {
  const { from, to } = range;
  const { action, key, perRow } = job.plan;
  const withPerRow = (other: WritePlan['perRow']): Job => ({ ...job, plan: { ...job.plan, perRow: other } });
  let failure = await attempt(job, batch, range, 'look up');
  if (failure && needsOrder(failure.error)) return writeHalving(withPerRow('always'), batch, range);
  const mayMerge = action === 'upsert' && (to - from <= MAX_MERGED_ROWS || perRow === 'always');
  if (failure && metAKey(failure.error) && mayMerge) {
    failure = await attempt(job, batch, range, key?.arbitrable ? 'merge' : 'look up');
  }
  if (failure && mayHoldTogether(job.plan, failure.error)) {
    failure = await attempt(withPerRow('never'), batch, range, 'look up');
  }
  if (failure === undefined) return;
  // Duplicates in different halves would go unnoticed.
  if (to - from > 1 && !comparesStoredKeys(job.plan)) {
    const middle = from + Math.floor((to - from) / 2);
    await writeHalving(job, batch, { from, to: middle });
    return writeHalving(job, batch, { from: middle, to });
  }
  const { error } = failure;
  if (await isHiddenBySnapshot(job, error)) throw snapshotTooOld(job.plan, error);
  // A statement trigger's error belongs to no single row.
  if (to - from === 1 && isAboutARow(error) && !isRaised(error)) error.rowIndex = from;
  throw error;
}

/** Writes a batch that could not be written at once. */
export async function writeInOrder(job: Job, batch: Batch): Promise<void> {
  await batch.settle(job);
  const { plan, counter } = job;
  if (plan.action !== 'insert' || plan.perRow === 'always') await writeHalving(job, batch, batch);
  else counter.absorb(await writeRange(job, batch, batch, 'look up'));
}

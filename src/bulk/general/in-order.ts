// What a write means: take away the duplicates that lose, then write the rows one at a time in input order. The plan's
// first try is the same whenever it succeeds. Where it fails, halving the rows gets as near to that as is needed.
import { violatedColumns } from '../../catalog/index.js';
import { codeOf, sqlState } from '../../connection/index.js';
import { READ_COMMITTED } from '../plan/cache.js';
import { comparesStoredKeys, needsAdvisoryLock, type WritePlan } from '../plan/plan.js';
import { type Batch, type Range, writeRange } from './batch.js';
import { type Job, snapshotTooOld } from './job.js';
import { isAboutARow, isRaised, type ServerError } from './locate-error.js';
import { unalignable } from './refusals.js';
import type { RowCounter } from './row-counter.js';
import { raisedBy } from './sql/raise.js';
import type { UpsertForm } from './sql/steps.js';

/** The form `merge` takes the square of the rows of a statement. */
const MAX_MERGED_ROWS = 128;

const metAKey = (error: unknown): boolean => sqlState(error) === '23505' || raisedBy(error)?.reason === 'key appeared';

/** A value that another row has yet to give up, one row written twice, or a trigger that looks at other rows. */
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

/** Whether rows that went one by one broke a rule that one statement has to meet only at its end. */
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
  // ON CONFLICT also fails for what is wrong only with the row that it proposes.
  return action === 'upsert'
    ? dependsOnOrder(error) || isAboutARow(error)
    : action !== 'insert' && dependsOnOrder(error);
}

/** Whether the key is stored, and the snapshot is too old to show it. ON CONFLICT says so by itself. */
export async function isHiddenBySnapshot({ session, plan, settings }: Job, error: unknown): Promise<boolean> {
  if (settings.isolation === READ_COMMITTED || !needsAdvisoryLock(plan) || !/^23(505|P01)$/.test(sqlState(error) ?? ''))
    return false;
  const violated = await violatedColumns(session, plan.table, error as ServerError);
  const key = plan.key?.columns ?? [];
  return (
    violated.length === key.length && key.every(({ column }) => violated.includes(column.name)) && !plan.key?.temporal
  );
}

/** Writes a range under a savepoint. Gives the error if that fails in a way that fewer rows may not. */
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
    // A row that ran into a stored one and left it alone has nothing to return.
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
  // A trigger for the whole statement has no row to blame.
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

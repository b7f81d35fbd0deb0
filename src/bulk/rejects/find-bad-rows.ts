// Finds the staged rows that the table refuses, in dry runs that are rolled back. The write itself is then like any other.
import { type Constraint, readConstraints, type TableColumn } from '../../catalog/index.js';
import { codeOf, rolledBack, sqlState, tryAndUndo } from '../../connection/index.js';
import { WriteError } from '../../errors.js';
import { writeInOrder } from '../general/in-order.js';
import { type Job, runSteps } from '../general/job.js';
import { isAboutARow, type ServerError } from '../general/locate-error.js';
import { duplicateKey } from '../general/refusals.js';
import { retrying } from '../general/retry.js';
import { RowCounter } from '../general/row-counter.js';
import { droppedSql, keyedSql } from '../general/sql/key.js';
import { raisedBy } from '../general/sql/raise.js';
import { advanceSteps } from '../general/sql/sequences.js';
import type { Step } from '../general/sql/step.js';
import { advisoryLockStep } from '../general/sql/steps.js';
import type { MergeAttempt, Staging } from '../general/staging.js';
import { comparesStoredKeys, needsAdvisoryLock, type WritePlan } from '../plan/plan.js';
import { rejectCandidates } from './candidates.js';
import { isMetTogether, rejectOffenders } from './deferrable.js';
import { DryRun, setConstraints } from './dry-run.js';
import { withFallback } from './fallback.js';
import { Faults, WINDOW } from './faults.js';
import { checkKept, syncsRewrittenKeys } from './kept.js';
import type { Rejects } from './rejects.js';
import { keyerSql } from './sql/probes.js';
import type { Staged } from './staged.js';

/** Concurrent writers can make a write fail after its dry run has passed, but hardly this often in a row. */
const MAX_FRUITLESS_SEARCHES = 3;
/** Each pass writes all rows. Where others keep deleting their parents, say, every pass would find new bad rows. */
const MAX_PASSES = 6;

/** A search joins tables without statistics, for which the server would take longer to compile than to run. */
const NO_JIT: Step = { text: 'SET LOCAL jit = off' };

/** The error of a foreign table has lost its `routine`, but its context begins with that of the other server. */
const isRaisedAfar = (error: unknown): boolean =>
  sqlState(error) !== undefined && /^.*(PL\/pgSQL.*RAISE|RAISE.*PL\/pgSQL)/.test((error as ServerError).where ?? '');

/** Whether a write that failed with this error may succeed without some of its rows. */
export function mayBeARowsFault(error: unknown): boolean {
  if (error instanceof WriteError) return error.rowIndex !== undefined && codeOf(error) !== 'ROWS_NOT_MATCHED';
  if (isAboutARow(error) || isRaisedAfar(error)) return true;
  return raisedBy(error) !== undefined || ['21000', '27000'].includes(sqlState(error) ?? '');
}

/** Another table's foreign key may be waiting for these very rows. It can be broken only by removing a referenced value. */
function canBreak({ action, options, fields, table }: WritePlan, { isIncoming, referenced }: Constraint): boolean {
  if (!isIncoming || action === 'delete' || options.deleteMissing) return true;
  if (action === 'insert') return false;
  if (table.hasTriggers || table.baseTable) return true;
  const isSet = (column: TableColumn) =>
    column.generatedSql || fields.some((field) => field.column === column && field.updated);
  return table.columns.some((column) => referenced.includes(column.name) && isSet(column));
}

/** Checks the table's deferred constraints now, and leaves the caller's transaction as it was. */
function checksUnderSavepoint(constraints: readonly Constraint[]): Step[] {
  return setConstraints(constraints, 'IMMEDIATE').flatMap(({ text }) => tryAndUndo(text));
}

/** Leaves out the deferred constraints that the caller's earlier statements break for now. Only the commit can judge those. */
async function withoutPending({ session }: Job, constraints: readonly Constraint[]): Promise<readonly Constraint[]> {
  const holds = (constraint: Constraint) =>
    rolledBack(session, async () => {}, setConstraints([constraint], 'IMMEDIATE')).then(
      () => true,
      (error) => (isAboutARow(error) ? false : Promise.reject(error)),
    );
  const kept: Constraint[] = [];
  for (const each of constraints) if (!each.deferrable || (await holds(each))) kept.push(each);
  return kept;
}

/** Rejects the rows whose key is computed, and cannot be. No statement could look for their duplicates. */
async function rejectKeyless(job: Job, staging: Staged): Promise<void> {
  const { session, plan } = job;
  const { key } = plan;
  if (!key || (key.expressions.length === 0 && !key.columns.some(({ column }) => column.generatedSql))) return;
  const keyed = keyedSql(plan, key, staging.whole());
  try {
    await session.atomically(() => session.query(`SELECT count(s) FROM (${keyed}) s`));
    return;
  } catch (error) {
    if (!isAboutARow(error)) throw error;
  }
  const name = `${staging.sql}_key`;
  const faults = new Faults(job, staging);
  await session.query(keyerSql(name, staging.sql, keyed));
  for (let from = 0; from < staging.to; from += WINDOW) await faults.report(`${name}(${from}, ${from + WINDOW})`);
  await runSteps(job, staging.removalSteps());
}

/** Under `duplicates: 'error'`, the rows whose key an earlier one has, which is not itself rejected. */
async function rejectDuplicates(job: Job, staging: Staged): Promise<void> {
  const { session, plan } = job;
  const { key } = plan;
  if (key === undefined) return;
  const faults = new Faults(job, staging);
  await runSteps(job, staging.removalSteps());
  await session.query(`DECLARE ${staging.name} CURSOR FOR ${droppedSql(plan, key, staging.whole())} ORDER BY 1`);
  for (let count = WINDOW; count === WINDOW; ) {
    const pairs = (await session.query(`FETCH ${WINDOW} FROM ${staging.name}`)).rows.map((row) => row.map(Number));
    await faults.reject(new Map(pairs.map(([row = 0, first = 0]) => [row, duplicateKey(key.fields, row, first)])));
    count = pairs.length;
  }
}

/** Writes the rows with these changes to the plan, and advances no sequence. The caller rolls that back. */
async function tryOut(
  job: Job,
  staging: Staging,
  constraints: readonly Constraint[],
  { options, returning }: Partial<Pick<WritePlan, 'options' | 'returning'>>,
): Promise<RowCounter> {
  const plan = {
    ...job.plan,
    returning,
    returnedColumns: [],
    options: { ...job.plan.options, ...options, advanceSequences: false },
  };
  const trial = { ...job, plan, counter: new RowCounter(plan) };
  await writeInOrder(trial, staging);
  await runSteps(trial, setConstraints(constraints, 'IMMEDIATE'));
  return trial.counter;
}

/** Writes the first row of each key, undoes that, and gives the counts. Gives nothing if a row is refused. */
function tryFirsts(job: Job, staging: Staging, constraints: readonly Constraint[], returning?: []) {
  const firsts = { options: { duplicates: 'first' as const }, returning };
  return rolledBack(job.session, () => tryOut(job, staging, constraints, firsts)).catch((error) =>
    mayBeARowsFault(error) ? undefined : Promise.reject(error),
  );
}

/** As `rejectDuplicates`, for keys that are the same only once a trigger has rewritten them. */
async function rejectStoredDuplicates(job: Job, staging: Staging, constraints: readonly Constraint[]) {
  // Only a write with `returning` says which duplicates it dropped.
  const pairs = [...((await tryFirsts(job, staging, constraints, []))?.dropped ?? [])];
  const fields = job.plan.key?.fields ?? [];
  const faults = new Faults(job, staging);
  for (let at = 0; at < pairs.length; at += WINDOW) {
    const some = pairs.slice(at, at + WINDOW);
    await faults.reject(new Map(some.map(([row, first]) => [row, duplicateKey(fields, row, first)])));
  }
}

/** One search for bad rows. `fruitless` is the number of those just before it that found nothing. */
async function findBadRows(
  job: Job,
  staging: Staged,
  constraints: readonly Constraint[],
  fruitless: number,
): Promise<void> {
  const isLast = fruitless === MAX_FRUITLESS_SEARCHES - 1;
  const rejects = job.rejects as Rejects;
  const before = rejects.count;
  // Checking these after each row would refuse good rows, so they are checked only when nothing else is at fault.
  const together = isLast ? [] : constraints.filter((each) => isMetTogether(job.plan, each));
  const deferred = [...together, ...constraints.filter(({ isTrigger }) => isTrigger && fruitless === 0)];
  const immediate = constraints.filter((each) => !deferred.includes(each));
  await runSteps(job, [
    ...staging.openingSteps(),
    ...setConstraints(deferred, 'DEFERRED'),
    ...setConstraints(immediate, 'IMMEDIATE'),
  ]);
  await rejectKeyless(job, staging);
  if (together.length > 0) await rejectOffenders(job, staging, constraints, together);

  const plain = await DryRun.of(job, staging, constraints);
  await withFallback(plain.with({ guides: { ...plain.guides, spares: fruitless === 0 } }), async (dryRun) => {
    await dryRun.writeAll();
    await dryRun.writeWaiting(() => isLast && rejects.count === before);
  });
}

/** Makes `attempt` succeed by rejecting rows. */
export async function withoutBadRows(job: Job, staging: Staging, attempt: MergeAttempt): Promise<RowCounter> {
  const { session, plan, unit } = job;
  const rejects = job.rejects as Rejects;
  const breakable = (await readConstraints(session, plan.table)).filter((each) => canBreak(plan, each));
  const constraints = unit.ownsTransaction ? breakable : await withoutPending(job, breakable);
  await runSteps(job, advanceSteps(plan, staging.whole(), 'before'));
  const context = {
    ownsTransaction: unit.ownsTransaction,
    fresh: false,
    canRepeat: (error: unknown) => !rejects.threw(error),
  };
  const search = (work: () => Promise<unknown>) =>
    retrying(session, context, (takesLock) =>
      rolledBack(session, async () => {
        await runSteps(job, [NO_JIT, ...(takesLock || needsAdvisoryLock(plan) ? [advisoryLockStep(plan.table)] : [])]);
        await work();
      }),
    );

  const judgesLate = plan.table.closingFunctions.length > 0 || constraints.some(({ isTrigger }) => isTrigger);

  // Where some rows are bad there are usually more, so trying the write now would be wasted.
  let isScreened = rejects.count > 0;
  if (isScreened) await search(() => rejectCandidates(job, staging, constraints));
  for (let searches = 0, fruitless = 0, passes = 1; ; passes++) {
    if (rejects.count > 0 && syncsRewrittenKeys(plan)) await search(() => checkKept(job, staging));
    let hasDuplicates = false;
    try {
      // No rollback moves a sequence back, and a deferred check comes after it has been moved.
      if (plan.options.advanceSequences && constraints.some(({ deferrable }) => deferrable))
        await search(() => tryOut(job, staging, constraints, {}));
      return await attempt(unit.ownsTransaction ? [] : checksUnderSavepoint(constraints), searches > 0);
    } catch (error) {
      if (!mayBeARowsFault(error) || fruitless === MAX_FRUITLESS_SEARCHES) throw error;
      if (passes - fruitless === MAX_PASSES) {
        (error as Error).message +=
          `\nonReject found new bad rows in ${MAX_PASSES} passes. If others are changing the data, try again later.`;
        throw error;
      }
      hasDuplicates = codeOf(error) === 'DUPLICATE_KEY';
    }
    const before = rejects.count;
    if (!isScreened) await search(() => rejectCandidates(job, staging, constraints));
    isScreened = true;
    if (rejects.count > before) continue;
    searches++;
    await session.query(staging.indexSql);
    await search(() => findBadRows(job, staging, constraints, fruitless));
    if (hasDuplicates) {
      await search(async () => {
        // The first row of a key may still be refused by a trigger that this search has ignored.
        const isSure = fruitless > 0 || !judgesLate || (await tryFirsts(job, staging, constraints));
        if (isSure) await rejectDuplicates(job, staging);
      });
      if (rejects.count === before && comparesStoredKeys(plan))
        await search(() => rejectStoredDuplicates(job, staging, constraints));
    }
    fruitless = rejects.count > before ? 0 : fruitless + 1;
  }
}

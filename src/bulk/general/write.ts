// The general route: checks the table, writes the rows in a transaction, and tries again where that can help.

import type { Settings } from '../../catalog/index.js';
import type { Session } from '../../connection/index.js';
import type { WriteRequest } from '../options.js';
import type { WritePlan } from '../plan/plan.js';
import type { AnyResult, Check } from '../result.js';
import { type Rows, SHORT } from '../rows/rows.js';
import type { Source } from '../rows/source.js';
import { memoryBatch } from './batch.js';
import { chunkOf, writeChunks } from './chunks.js';
import { deservesSecondTry, writeInOrder } from './in-order.js';
import type { Job } from './job.js';
import { locateError } from './locate-error.js';
import { planOneTrip, writeInOneTrip } from './one-trip.js';
import { progressTo } from './progress.js';
import { retrying } from './retry.js';
import { type RejectedRows, RowCounter } from './row-counter.js';
import { advisoryLockStep } from './sql/steps.js';
import { withPlan } from './with-plan.js';

/** Rows that are read only once the table has been checked, because they are encoded as they come. */
export interface Loader {
  /** Reads the rows into memory and gives them, or writes them by itself and gives their number. */
  load(job: Job): Promise<Rows | number>;
  /** Whether it can `load` more than once. */
  readonly repeatable: boolean;
  /** Present with `onReject`. */
  readonly rejects?: RejectedRows;
  /** Whether an error came out of the source, and so says nothing of the write. */
  threw?(error: unknown): boolean;
}

/** Writes any rows to any table, all or none. */
export async function writeGeneral(session: Session, request: WriteRequest, input: Rows | Loader, check?: Check) {
  const loader = 'load' in input ? input : undefined;
  const rejects = loader?.rejects;
  const report = progressTo(request.options.onProgress);
  let rows = 'load' in input ? undefined : input;
  // The last try's plan, if it got that far, and its rows, if they fitted in one source.
  let plan: WritePlan | undefined;
  let whole: Source | undefined;

  const finish = (counter: RowCounter, { floatDigits }: Settings, total = (rows as Rows).length): AnyResult => {
    report(total, 'sending');
    const result = counter.finish(request, total, floatDigits, rejects);
    check?.(result);
    report(total, 'done');
    return result;
  };

  const attempt = async (takesLock: boolean, inOrder: boolean): Promise<AnyResult> => {
    const ready = rows && !takesLock && !inOrder ? planOneTrip(session, request, rows) : undefined;
    [plan, whole] = [ready?.plan, ready?.source];
    const result = ready && (await writeInOneTrip(session, request, ready, finish));
    if (result) return result;
    [plan, whole] = [undefined, undefined];
    return withPlan(
      session,
      request,
      rows === undefined || rows.length > SHORT.rows,
      async (checked, unit, settings) => {
        plan = checked;
        const job = {
          session,
          plan,
          unit,
          settings,
          counter: new RowCounter(plan),
          report,
          rejects,
          tentative: request.tentative,
        };
        if (takesLock) await session.batch([advisoryLockStep(plan.table)]);
        const loaded = rows ?? (await (loader as Loader).load(job));
        if (typeof loaded !== 'number') {
          rows = loaded;
          const first = chunkOf(job, rows, 0);
          if (first.to === rows.length && !plan.options.deleteMissing) whole = first;
          await (inOrder && whole ? writeInOrder(job, memoryBatch(rows, whole)) : writeChunks(job, rows, first));
        }
        await request.beforeCommit?.();
        return finish(job.counter, settings, typeof loaded === 'number' ? loaded : undefined);
      },
    );
  };

  const ownsTransaction = (await session.status()) === 'idle';
  const isForeign = (error: unknown) => Boolean(loader?.threw?.(error) || rejects?.threw(error));
  // In the caller's transaction, a staged write has already been retried as often as can help.
  const canRepeat = (error: unknown) =>
    !isForeign(error) && (rows !== undefined || (ownsTransaction && loader?.repeatable === true));
  try {
    return await retrying(session, { ownsTransaction, fresh: ownsTransaction, canRepeat }, (takesLock) =>
      attempt(takesLock, false).catch((error) =>
        // A staging table has had its second try already.
        plan && whole && deservesSecondTry(plan, error) ? attempt(takesLock, true) : Promise.reject(error),
      ),
    );
  } catch (error) {
    if (plan && !isForeign(error) && !request.tentative && !rejects)
      await locateError(session, plan, error, rows && memoryBatch(rows, whole));
    throw error;
  }
}

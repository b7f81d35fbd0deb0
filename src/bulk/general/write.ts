// Carries a write out: at once if it can, else by a look at the table, and again in order where that fails.
import type { Session } from '../../connection/index.js';
import type { WriteRequest } from '../options.js';
import { withPlan } from '../plan/cache.js';
import type { WritePlan } from '../plan/plan.js';
import { Rejects } from '../rejects/rejects.js';
import { arrayRows, type Rows } from '../rows/rows.js';
import type { Source } from '../rows/source.js';
import { type Finish, prepareAtOnce, writeAtOnce } from './at-once.js';
import { memoryBatch } from './batch.js';
import { chunkOf, writeChunks } from './chunks.js';
import { deservesSecondTry, writeInOrder } from './in-order.js';
import type { Job } from './job.js';
import { locateError } from './locate-error.js';
import { progressTo, type Report } from './progress.js';
import { checkEmptyInput } from './refusals.js';
import { retrying } from './retry.js';
import { type AnyResult, emptyResult, RowCounter } from './row-counter.js';
import { advisoryLockStep } from './sql/steps.js';

/** Rows that cannot be read until the plan is sure. */
export interface Loader {
  /** Reads the rows into memory and gives them, or writes them by itself and gives their number. */
  load(job: Job): Promise<Rows | number>;
  /** Whether it can `load` more than once. */
  readonly repeatable: boolean;
  /** The input, if it is an array. */
  readonly rows?: readonly unknown[];
  /** Whether an error came out of the source, and so says nothing of the write. */
  threw?(error: unknown): boolean;
}

/** Looks at a result before the commit, and may throw to undo the write. */
export type Check = (result: AnyResult) => void;

class Write {
  readonly #session: Session;
  readonly #request: WriteRequest;
  readonly #loader: Loader | undefined;
  readonly #check: Check | undefined;
  readonly #report: Report;
  readonly #rejects: Rejects | undefined;
  #rows: Rows | undefined;
  #total = 0;
  /** The last try, if it got as far as a plan, and all of its rows, if they were one source. */
  #job: Job | undefined;
  #whole: Source | undefined;

  constructor(session: Session, request: WriteRequest, input: Rows | Loader, check: Check | undefined) {
    this.#session = session;
    this.#request = request;
    if ('load' in input) this.#loader = input;
    else this.#rows = input;
    this.#check = check;
    this.#report = progressTo(request.options.onProgress);
    this.#rejects = request.options.onReject && new Rejects(session, request.options, this.#loader?.rows);
  }

  async run(): Promise<AnyResult> {
    const ownsTransaction = (await this.#session.status()) === 'idle';
    const isForeign = (error: unknown) => Boolean(this.#loader?.threw?.(error) || this.#rejects?.threw(error));
    // In the caller's transaction, a staging table has had all the tries that can help.
    const canRepeat = (error: unknown) =>
      !isForeign(error) && (this.#rows !== undefined || (ownsTransaction && this.#loader?.repeatable === true));
    try {
      return await retrying(this.#session, { ownsTransaction, fresh: ownsTransaction, canRepeat }, (takesLock) =>
        this.#attempt(ownsTransaction, takesLock),
      );
    } catch (error) {
      if (this.#job && !isForeign(error))
        await locateError(this.#job, error, this.#rows && memoryBatch(this.#rows, this.#whole));
      throw error;
    }
  }

  async #attempt(ownsTransaction: boolean, takesLock: boolean): Promise<AnyResult> {
    try {
      return (takesLock ? undefined : await this.#atOnce(ownsTransaction)) ?? (await this.#planned(takesLock, false));
    } catch (error) {
      // A staging table has had its second try already.
      if (!this.#job || !this.#whole || !deservesSecondTry(this.#job.plan, error)) throw error;
      return this.#planned(takesLock, true);
    }
  }

  async #atOnce(ownsTransaction: boolean): Promise<AnyResult | undefined> {
    const ready = this.#rows && prepareAtOnce(this.#session, this.#request, this.#rows);
    if (!ready) return undefined;
    this.#begin(
      ready.plan,
      { ownsTransaction, opened: [], closing: [] },
      { isolation: ready.isolation, floatDigits: '' },
    );
    this.#whole = ready.source;
    this.#total = ready.source.to;
    return writeAtOnce(this.#session, ready, this.#finish);
  }

  #planned(takesLock: boolean, inOrder: boolean): Promise<AnyResult> {
    this.#job = undefined;
    return withPlan(this.#session, this.#request, async (plan, unit, settings) => {
      const job = this.#begin(plan, unit, settings);
      if (takesLock) await job.session.batch([advisoryLockStep(plan.table)]);
      const loaded = this.#rows ?? (await (this.#loader as Loader).load(job));
      this.#total = typeof loaded === 'number' ? loaded : loaded.length;
      if (typeof loaded !== 'number') {
        this.#rows = loaded;
        const first = chunkOf(job, loaded, 0);
        if (first.to === loaded.length && !plan.options.deleteMissing) this.#whole = first;
        await (inOrder && this.#whole
          ? writeInOrder(job, memoryBatch(loaded, first))
          : writeChunks(job, loaded, first));
      }
      await this.#request.beforeCommit?.();
      return this.#finish(job.counter, settings.floatDigits);
    });
  }

  #begin(plan: WritePlan, unit: Job['unit'], settings: Job['settings']): Job {
    this.#whole = undefined;
    this.#job = {
      session: this.#session,
      plan,
      unit,
      settings,
      counter: new RowCounter(plan),
      report: this.#report,
      rejects: this.#rejects,
      tentative: this.#request.tentative,
    };
    return this.#job;
  }

  readonly #finish: Finish = (counter, floatDigits) => {
    this.#report(this.#total, 'sending');
    const result = counter.finish(this.#request, this.#total, floatDigits, this.#rejects);
    this.#check?.(result);
    this.#report(this.#total, 'done');
    return result;
  };
}

/** Writes one or more rows, all or none. */
export function write(
  session: Session,
  request: WriteRequest,
  input: Rows | Loader,
  check?: Check,
): Promise<AnyResult> {
  return new Write(session, request, input, check).run();
}

/** A write of no rows. Only `deleteMissing` has anything to do then. */
export async function writeNothing(session: Session, request: WriteRequest): Promise<AnyResult> {
  checkEmptyInput(request.options);
  const empty = emptyResult(request);
  if (!request.options.deleteMissing) return empty;
  const options = { ...request.options, onReject: undefined };
  return { ...empty, ...(await write(session, { ...request, options }, arrayRows([]))) };
}

import pg from 'pg';
import { type Call, MAX_TIMEOUT, onAnyAbort } from '../../connection/index.js';
import { invalidArgument } from '../../errors.js';
import type { Expectation, LockExpectation } from './types.js';

/** A write once its source has been read. `complete` is false if the source failed or the call was stopped first. */
export type ReceivedWrite = Omit<Extract<Call, { kind: 'write' }>, 'rows'> & {
  readonly rows: Record<string, unknown>[];
  /** With `onReject`, the rows that were refused as they were read, by index. Each is empty in `rows`. */
  readonly refused: Map<number, { readonly row: unknown; readonly error: Error }>;
  readonly complete: boolean;
};

/** A call as expectations see it. */
export type Received = Exclude<Call, { kind: 'write' }> | ReceivedWrite;

/** `true` for a match. A string is for a near miss, and says what differs, without the values. */
export type Verdict = boolean | string;

/** What all kinds of expectation share: how often, how late, and whether the call fails. */
export abstract class Expected implements Expectation {
  /** Names the call in messages. */
  readonly label: string;
  #made = 0;
  #times = 1;
  #optional = false;
  #delay = 0;
  #error: Error | undefined;

  constructor(label: string) {
    this.label = label;
  }

  abstract judge(call: Received): Verdict;

  /** The result of the public call. */
  protected abstract answer(call: Received): unknown;

  get met(): boolean {
    return this.#optional || this.#made >= (this.#times === Number.POSITIVE_INFINITY ? 1 : this.#times);
  }

  get spent(): boolean {
    return this.#made >= this.#times;
  }

  /** The label, with the count where more than one call is expected. */
  get progress(): string {
    const counted = this.#times > 1 && Number.isFinite(this.#times);
    return counted ? `${this.label} (${this.#made} of ${this.#times} calls made)` : this.label;
  }

  throws(error: Parameters<Expectation['throws']>[0]): this {
    const fields = Object(error) as { readonly code?: unknown; readonly message?: string; readonly stack?: unknown };
    if (typeof fields.stack === 'string') this.#error = error as Error;
    else if (typeof fields.code === 'string') {
      const made = new pg.DatabaseError(fields.message ?? `mock error ${fields.code}`, 0, 'error');
      this.#error = Object.assign(made, { severity: 'ERROR' }, fields);
    } else throw invalidArgument("throws takes an Error, or the fields of a server error, as in { code: '23505' }.");
    return this;
  }

  delay(milliseconds: number): this {
    if (typeof milliseconds !== 'number' || !(milliseconds >= 0)) {
      throw invalidArgument('delay takes a number of milliseconds, 0 or more.');
    }
    this.#delay = Math.min(milliseconds, MAX_TIMEOUT);
    return this;
  }

  times(count: number): this {
    if (!(Number.isInteger(count) || count === Number.POSITIVE_INFINITY) || count < 1) {
      throw invalidArgument('times takes a whole number, 1 or more, or Infinity.');
    }
    this.#times = count;
    return this;
  }

  optional(): this {
    this.#optional = true;
    return this;
  }

  /** Counts a call that has matched. */
  record(_call: Received): void {
    this.#made++;
  }

  async respond(call: Received, signal: AbortSignal | undefined): Promise<unknown> {
    if (this.#delay > 0) await wait(this.#delay, signal);
    if (this.#error) throw this.#error;
    return this.answer(call);
  }
}

/** On the global timer, which a test runner's fake clock can move. */
function wait(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      unlisten();
      resolve();
    }, milliseconds);
    const unlisten = onAnyAbort([signal], (reason) => {
      clearTimeout(timer);
      reject(reason);
    });
  });
}

/** An expected call that has no result. */
export class ExpectedAction extends Expected {
  readonly judge: (call: Received) => Verdict;

  constructor(label: string, judge: (call: Received) => Verdict) {
    super(label);
    this.judge = judge;
  }

  protected answer(call: Received): unknown {
    return call.kind === 'query' ? call.answer({ rows: [], rowCount: null }) : undefined;
  }
}

/** An expected attempt to take a lock. */
export class ExpectedLock extends ExpectedAction implements LockExpectation {
  #granted = true;

  returns(granted: boolean): this {
    if (typeof granted !== 'boolean') throw invalidArgument('For a lock, returns takes true or false.');
    this.#granted = granted;
    return this;
  }

  protected override answer(call: Received): boolean {
    if (this.#granted || call.kind === 'tryLock') return this.#granted;
    throw invalidArgument('Only tryLock can find a lock taken. To make lock or withLock wait, use delay.');
  }
}

import { type Session, unlessStalled } from '../../connection/index.js';
import { WriteError } from '../../errors.js';
import type { RejectedRows } from '../general/row-counter.js';
import type { Step } from '../general/sql/step.js';
import { ORDINAL } from '../rows/source.js';
import type { Reject, WriteOptions } from '../types.js';

const STALLED = {
  isStalled: () => true,
  error: () =>
    new WriteError(
      'SOURCE_USES_CONNECTION',
      'onReject has stalled while another query needs the connection of the write.\n' +
        'Use another connection there, or collect the rejects and store them afterwards.',
    ),
};

/** What a source of pgstruct's own yields for a record that could not become a row. Only `onReject` takes one. */
export class BadRow {
  /** The fields that could be read with certainty. */
  readonly row: object;
  readonly error: Error;

  constructor(row: object, error: Error) {
    this.row = row;
    this.error = error;
  }
}

/** The error for a reject that is one more than `maxRejected`. */
export function tooManyRejected(max: number, rowIndex: number, cause: Reject['error']): WriteError {
  return new WriteError(
    'TOO_MANY_REJECTED',
    `More than ${max} rows were rejected, so nothing is stored. The last was row ${rowIndex}: ${cause.message}`,
    { rowIndex, field: cause.field, cause },
  );
}

/** The rejected rows of one call. It outlasts retries, so a row that was reported once stays out. */
export class Rejects implements RejectedRows {
  count = 0;
  /** The input, if it is an array. */
  readonly rows: readonly unknown[] | undefined;
  readonly #session: Session;
  readonly #options: WriteOptions;
  #bits = Buffer.alloc(128);
  #thrown: { readonly error: unknown } | undefined;

  constructor(session: Session, options: WriteOptions, rows?: readonly unknown[]) {
    this.#session = session;
    this.#options = options;
    this.rows = rows;
  }

  has(rowIndex: number): boolean {
    return ((this.#bits[Math.floor(rowIndex / 8)] ?? 0) & (1 << (rowIndex % 8))) !== 0;
  }

  /** Reports a row, unless that has been done. */
  async add(rowIndex: number, row: unknown, error: Reject['error']): Promise<void> {
    if (this.has(rowIndex)) return;
    const { onReject, maxRejected = Number.POSITIVE_INFINITY } = this.#options;
    if (this.count >= maxRejected) throw tooManyRejected(maxRejected, rowIndex, error);
    this.#session.signal?.throwIfAborted();
    this.#reach(rowIndex);
    (this.#bits[Math.floor(rowIndex / 8)] as number) |= 1 << (rowIndex % 8);
    this.count++;
    try {
      const pending = onReject?.({ rowIndex, row: row as object, field: error.field, error });
      if (typeof Object(pending).then === 'function')
        await unlessStalled(this.#session, pending as PromiseLike<unknown>, STALLED);
    } catch (thrown) {
      this.#thrown = { error: thrown };
      throw thrown;
    }
  }

  threw(error: unknown): boolean {
    return this.#thrown !== undefined && this.#thrown.error === error;
  }

  /** A `bytea` with a bit for each of the first `total` rows, for `get_bit`. */
  bitmap(total: number): string {
    this.#reach(total);
    return `\\x${this.#bits.toString('hex', 0, Math.floor(total / 8) + 1)}`;
  }

  removalSteps(table: string, total: number): Step[] {
    if (this.count === 0) return [];
    return [{ text: `DELETE FROM ${table} WHERE get_bit($1::bytea, ${ORDINAL}) = 1`, values: [this.bitmap(total)] }];
  }

  #reach(rowIndex: number): void {
    const bytes = Math.floor(rowIndex / 8) + 1;
    if (bytes > this.#bits.length) this.#bits = Buffer.concat([this.#bits], 2 * bytes);
  }
}

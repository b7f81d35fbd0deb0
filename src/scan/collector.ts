import type { Session } from '../connection/index.js';
import type { Class } from '../decorators/index.js';
import { feedText, type RowSink } from '../statement/index.js';
import type { ResultColumn, TextRow } from '../wire/index.js';
import { rowError } from './cell-error.js';
import { instancesOf, RECORDS, type ShapeReader } from './form.js';

/** Gathers the rows of one result. After a failure, or past `limit`, it only counts them. */
export class Collector implements RowSink {
  readonly binary: RowSink['binary'];
  /** All rows seen. */
  count = 0;

  readonly #shape: ShapeReader;
  #limit: number;
  #rows: unknown[] = [];
  #failure: { readonly error: unknown } | undefined;

  constructor(shape: ShapeReader, limit: number = Number.POSITIVE_INFINITY) {
    this.binary = shape.binary;
    this.#shape = shape;
    this.#limit = limit;
  }

  text(row: TextRow): void {
    if (this.count++ >= this.#limit) return;
    try {
      this.#rows.push(this.#shape.reader.text(row));
    } catch (failure) {
      this.#fail(failure);
    }
  }

  readonly bytes = (bytes: Buffer, offset: number): void => {
    if (this.count++ >= this.#limit) return;
    try {
      this.#rows.push(this.#shape.reader.bytes(bytes, offset));
    } catch (failure) {
      this.#fail(failure);
    }
  };

  /** Hands over the rows gathered since the last time, or throws the first row's error. */
  take(): unknown[] {
    if (this.#failure) throw this.#failure.error;
    const rows = this.#rows;
    this.#rows = [];
    return rows;
  }

  #fail(failure: unknown): void {
    this.#failure = { error: rowError(this.#shape, failure, this.count - 1) };
    this.#limit = 0;
    this.#rows = [];
  }
}

/** Instances, or plain records without a class, from rows that one of pgstruct's own statements returned as text. */
export async function scanText(
  session: Session,
  target: Class | undefined,
  columns: readonly ResultColumn[],
  rows: readonly TextRow[],
): Promise<object[]> {
  const form = target ? instancesOf(target) : RECORDS;
  const collector = await feedText(session, (typed) => new Collector(form.readerFor(typed)), { columns, rows });
  return collector.take() as object[];
}

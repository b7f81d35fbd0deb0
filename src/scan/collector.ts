import type { Class } from '../decorators/index.js';
import type { RowSink, TypedColumn } from '../statement/index.js';
import type { TextRow } from '../wire/index.js';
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
export function scanText(
  target: Class | undefined,
  columns: readonly TypedColumn[],
  rows: readonly TextRow[],
): object[] {
  const collector = new Collector((target ? instancesOf(target) : RECORDS).readerFor(columns));
  for (const row of rows) collector.text(row);
  return collector.take() as object[];
}

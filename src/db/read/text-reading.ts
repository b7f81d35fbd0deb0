import type { Statement, TextResult, TextRow } from '../types.js';
import type { Reading, ReadResult, RowSink, TypedColumn } from './types.js';

/** Keeps rows as text. */
export class TextSink implements RowSink {
  /** No formats, so the rows are left to pg. */
  readonly binary = [];
  readonly rows: TextRow[] = [];
  readonly columns: readonly TypedColumn[];

  constructor(columns: readonly TypedColumn[]) {
    this.columns = columns;
  }

  text(row: TextRow): void {
    this.rows.push(row);
  }

  readonly bytes = (): void => {};
}

/** One of pgstruct's own statements as a reading, so that it can be prepared like any other. */
export function textReading({ text, values = [] }: Statement): Reading<TextSink> {
  return { text, values, encode: () => [...values], open: (columns) => new TextSink(columns) };
}

export function toTextResult({ sink, command, rowCount }: ReadResult<TextSink>): TextResult {
  const columns = sink.columns.map(({ name, type }) => ({ name, typeOid: type.oid, typmod: -1 }));
  return { command, rowCount, columns, rows: sink.rows };
}

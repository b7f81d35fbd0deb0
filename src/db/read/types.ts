import type { PgType } from '../../values/types.js';
import type { TextRow, WireValue } from '../types.js';

export interface TypedColumn {
  readonly name: string;
  readonly type: PgType;
}

/** Takes the rows of one result. It never throws while rows arrive: it keeps its error for whoever made it. */
export interface RowSink {
  /** Which columns `bytes` expects in binary form. */
  readonly binary: readonly boolean[];
  /** The rows are of no interest, so it does not matter how the server prints them. */
  readonly discards?: boolean;
  /** Takes a row with every column as text. */
  text(row: TextRow): void;
  /** Takes a DataRow's body. */
  readonly bytes: (bytes: Buffer, offset: number) => void;
}

/** A statement whose parameters are encoded, and whose rows are decoded, by the types that the server gives. */
export interface Reading<Sink extends RowSink = RowSink> {
  readonly text: string;
  /** The parameters as the caller gave them. */
  readonly values: readonly unknown[];
  /** Without types, which happens where the server will not describe the statement, the values must speak alone. */
  encode(types: readonly PgType[] | undefined): WireValue[];
  /** May be called more than once; only the last sink gets rows. The same `columns` array means the same shape. */
  open(columns: readonly TypedColumn[]): Sink;
}

export interface ReadResult<Sink extends RowSink> {
  readonly sink: Sink;
  readonly command: string;
  readonly rowCount: number;
}

/** What the server said of a statement. */
export interface Shape {
  readonly parameters: readonly PgType[];
  readonly columns: readonly TypedColumn[];
  /** No composite type is involved, so the same OIDs mean the same types. */
  readonly stable: boolean;
}

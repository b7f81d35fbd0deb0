import type { ByteWriter } from './byte-writer.js';

interface TypeIdentity {
  readonly oid: number;
  /** `pg_type.typname`, such as `int4`, `_text` or `geometry`. */
  readonly name: string;
  readonly schema: string;
}

/** A type as the catalog describes it. Ranges, pseudo-types and extension types are `base`. */
export type PgType =
  | (TypeIdentity & { readonly kind: 'base' | 'enum' })
  | (TypeIdentity & { readonly kind: 'array'; readonly element: PgType; readonly delimiter: string })
  | (TypeIdentity & { readonly kind: 'domain'; readonly base: PgType; readonly typmod: number })
  | (TypeIdentity & { readonly kind: 'composite'; readonly attributes: readonly PgAttribute[] });

export interface PgAttribute {
  readonly name: string;
  readonly type: PgType;
  readonly typmod: number;
}

/** The column that a scanner is reading. For an array or a domain, the type is that of the element or base. */
export interface ColumnInfo {
  readonly name: string;
  readonly typeOid: number;
  /** As in `pg_type.typname`: `int8`, `timestamptz`, `geometry`. */
  readonly typeName: string;
}

/**
 * Converts between the server's text form of a value and a field. It never sees NULL, and on an array column it
 * is applied to each element. Without `format` the field can be read, and writing it is an error.
 */
export interface Scanner<T> {
  scan(text: string, column: ColumnInfo): T;
  format?(value: T): string;
}

/** Reads non-NULL values of one column. Both forms give the same value, or throw a `ValueError`. */
export interface Decoder {
  readonly text: (text: string) => unknown;
  /** Present where the binary form is known. The result never shares memory with `bytes`. */
  readonly binary?: ((bytes: Buffer, start: number, end: number) => unknown) | undefined;
}

/** Writes values of one column, never `null` or `undefined`. Both forms store the same, or throw a `ValueError`. */
export interface Encoder {
  /** The server's input text, with no COPY or array escaping. */
  readonly text: (value: unknown) => string;
  /**
   * Present where the binary form is known. Appends the value without a length word. Gives `false`, with nothing
   * appended, for a value that only the text form can carry, such as a string for the server to parse.
   */
  readonly binary?: ((value: unknown, out: ByteWriter) => boolean) | undefined;
}

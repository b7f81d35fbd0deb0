import type { Columns, DeleteMissing, FieldPath, Reject, Returning, WriteOptions } from '../bulk/index.js';

/** A path, a file URL, or a stream of bytes: Node's, a web stream such as a response's body, or any async iterable. */
export type FileSource = string | URL | AsyncIterable<Uint8Array | string>;

/** How a file is read. */
export interface FileOptions<T = Columns> {
  /** The default is `'upsert'` if the rows have a key, and otherwise `'insert'`. */
  readonly mode?: 'upsert' | 'insert' | undefined;
  /** The default goes by the file's name and content. */
  readonly format?: 'csv' | 'text' | 'jsonl' | undefined;
  /** One character. The default is whichever of comma, semicolon, tab and bar the header has. */
  readonly delimiter?: string | undefined;
  /** Needed for anything but UTF-8 and UTF-16, such as `'windows-1252'`. A byte-order mark outranks it. */
  readonly encoding?: string | undefined;
  /** The field for a header that does not name one, or `null` to pass its column over. */
  readonly columns?: Readonly<Record<string, NoInfer<FieldPath<T>> | null>> | undefined;
  /** Texts that count as an empty cell, such as `'NULL'`. */
  readonly nulls?: readonly string[] | undefined;
  /** The mark before a number's fraction. Needed where `1,234` could be read both ways. */
  readonly decimal?: '.' | ',' | undefined;
  /** Needed where `01/02/2024` could be read both ways. */
  readonly dateOrder?: 'DMY' | 'MDY' | undefined;
  /** The zone of times that name none: `'UTC'`, `'Europe/Berlin'` or `'+02:00'`. */
  readonly timeZone?: string | undefined;
  /** Goes on past refused records, and writes them to this file, unchanged and under the header. */
  readonly rejects?: string | URL | undefined;
}

/** A record that was left out of a load. `row` has the values that could be read. */
export interface LoadReject<T = Columns> extends Reject<T> {
  /** The line on which the record starts, from 1. */
  readonly line: number;
}

/** Options of `loadFile`: those of a write, and how to read the file. */
export interface LoadOptions<
  T = Columns,
  R extends Returning<T> = Returning<T>,
  D extends DeleteMissing = DeleteMissing,
> extends FileOptions<T>,
    Omit<WriteOptions<T, R>, 'onReject' | 'deleteMissing'> {
  /** Gets each record that cannot be read or is refused, and the others are stored. A throw undoes the load. */
  readonly onReject?: ((reject: LoadReject<NoInfer<T>>) => unknown) | undefined;
  /** Deletes the stored rows whose key is not in the file. */
  readonly deleteMissing?: D;
}

/** Options that are sure to make a load go on past bad records. */
export type TakingRejects<T> =
  { readonly rejects: string | URL } | { readonly onReject: (reject: LoadReject<T>) => unknown };

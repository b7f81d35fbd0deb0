import type { Columns, DeleteMissing, FieldPath, Reject, Returning, WriteOptions } from '../bulk/index.js';

/**
 * A path, a file URL, or a stream of bytes: Node's, a web stream such as a response's body, or any async iterable. Or an
 * iterable or async iterable of plain records, whose keys are matched as headers are.
 */
export type FileSource = string | URL | AsyncIterable<Uint8Array | string> | Iterable<object> | AsyncIterable<object>;

export type Mode = 'upsert' | 'insert' | 'replace' | undefined;

// As a method, it also takes a function that says more exactly what its records hold.
interface Transforming {
  transform(
    record: Record<string, unknown>,
    place: { readonly line: number },
  ): object | null | PromiseLike<object | null>;
}

/** How a file is read. */
export interface FileOptions<T = Columns> {
  /**
   * The default is `'upsert'` if the rows have a key, and otherwise `'insert'`. `'replace'` deletes the stored rows, or
   * those of `deleteMissing.where`, and inserts.
   */
  readonly mode?: Mode;
  /** Creates the table from the file if it is missing, with `key` as its primary key. */
  readonly create?: boolean | undefined;
  /** `'text'` is the text format of COPY, and `'json'` an array or a FeatureCollection. The default goes by the file. */
  readonly format?: 'csv' | 'text' | 'jsonl' | 'json' | undefined;
  /** For a file that has no header line: the names of its columns. An empty one passes its column over. */
  readonly header?: readonly string[] | undefined;
  /** The number of lines to leave out above the header. */
  readonly skip?: number | undefined;
  /** The number of records to leave out at the end. */
  readonly skipLast?: number | undefined;
  /** Lines that begin with this are left out. */
  readonly comment?: string | undefined;
  /** With `'none'`, quotes are ordinary characters. With `'"'`, they quote even lines that look like records. */
  readonly quote?: 'none' | '"' | undefined;
  /** Makes a backslash escape the next character, and `\N` NULL. */
  readonly escape?: '\\' | undefined;
  /** Takes cells that are missing at a record's end as empty. */
  readonly ragged?: boolean | undefined;
  /** Passes over headers that name nothing, and entries of `columns` that the file lacks. The result lists them. */
  readonly ignoreUnknown?: boolean | undefined;
  /** One character. The default is whichever of comma, semicolon, tab and bar the header has. */
  readonly delimiter?: string | undefined;
  /** Needed for anything but UTF-8 and UTF-16, such as `'windows-1252'`. A byte-order mark outranks it. */
  readonly encoding?: string | undefined;
  /** The field for a header that does not name one, or `null` to pass its column over. */
  readonly columns?: Readonly<Record<string, NoInfer<FieldPath<T>> | null>> | undefined;
  /** Texts that count as an empty cell, such as `'NULL'`. */
  readonly nulls?: readonly string[] | undefined;
  /** `nulls` for single columns. */
  readonly columnNulls?: Readonly<Record<string, readonly string[]>> | undefined;
  /** The mark before a number's fraction. Needed where `1,234` could be read both ways. */
  readonly decimal?: '.' | ',' | undefined;
  /** Needed where `01/02/2024` could be read both ways. */
  readonly dateOrder?: 'DMY' | 'MDY' | undefined;
  /** For single columns: a pattern in the words of `to_timestamp`, such as `'DD.MM.YY'`, or `'epoch'` or `'epoch-ms'`. */
  readonly dateFormats?: Readonly<Record<string, string>> | undefined;
  /** The zone of times that name none: `'UTC'`, `'Europe/Berlin'` or `'+02:00'`. */
  readonly timeZone?: string | undefined;
  /** A constant for every row, by field. It is read as a cell is. */
  readonly values?: { readonly [Name in NoInfer<FieldPath<T>>]?: unknown } | undefined;
  /**
   * Gets each record's cells by header, and returns the record to load, or `null` to leave it out. A throw rejects the
   * record. In a sync, the stored row of a record that is left out is deleted.
   */
  readonly transform?: Transforming['transform'] | undefined;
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

/** The options that add to a load's result. */
export interface Choosing<M, I> {
  readonly mode?: M;
  readonly ignoreUnknown?: I;
}

/** A write's result, with `deleted` for `mode: 'replace'`, and with what `ignoreUnknown` passed over. */
export type Loaded<Result, M, I> = [I] extends [true]
  ? Replaced<Result, M> & { ignored: string[] }
  : Replaced<Result, M>;

// Both are conditional types, whose names vanish from a user's declarations. The package does not export them.
type Replaced<Result, M> = [M] extends ['replace'] ? Result & { deleted: number } : Result;

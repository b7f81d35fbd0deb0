import type { Params } from '../scan/index.js';

/** Where an export goes: a path, a file URL, or a writable stream of Node's or of the web's. */
export type ExportDestination = string | URL | NodeJS.WritableStream | WritableStream<Uint8Array>;

/** Options of `exportFile`. */
export interface ExportOptions {
  /** The query's parameters, as for `select`: an array for `$1`, or an object for `@name`. */
  readonly params?: Params | undefined;
  /** `'text'` is the text format of COPY. The default is `'jsonl'` for a `.jsonl` or `.ndjson` file, else `'csv'`. */
  readonly format?: 'csv' | 'text' | 'jsonl' | undefined;
  /** Writes CSV for people: with a byte-order mark, and with `'` before text that would run as a formula. */
  readonly spreadsheet?: boolean | undefined;
  /** Stops the export, on the server too. It then rejects with an `AbortError`. */
  readonly signal?: AbortSignal | undefined;
  /** In milliseconds, for the whole export. 0 means no limit. */
  readonly timeout?: number | undefined;
}

/** What `exportFile` gives. */
export interface ExportResult {
  /** How many rows were written, without the header. */
  readonly rows: number;
}

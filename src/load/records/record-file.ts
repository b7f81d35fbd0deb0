// A file's records, as far as they can be read without a table.
import type { Text } from '../bytes/text.js';
import type { Fault } from './fault.js';
import type { Place, Scanner } from './scanner.js';

/** Tells the user of something that may not be meant, and lets the load go on. */
export type Warn = (code: string, message: string) => void;

export interface RecordFile {
  readonly scanner: Scanner;
  /** The last line before the records: that of the header, or of the lines that are skipped. 0 if there is none. */
  readonly headerEnd: number;
  /** The record that `next` has moved to. */
  readonly current: Place;
  /** The records that `skipLast` holds back, which at the file's end are those that it leaves out. */
  readonly held: readonly Place[];
  /** Moves to the next record. Gives `false` if the scanner has no more for now. Throws if the file cannot be read on. */
  next(): boolean;
  /** The current record by header, as `transform` gets it, or why it cannot be read. */
  plain(): Record<string, unknown> | Fault;
  /** The column in which the scanner's text ends. */
  columnAtEnd(): string | number | undefined;
  /** Called after the last record. It may warn, or throw to fail the load. */
  end(): void;
}

/** Gives the file's scanner more of its text. */
export async function readOn(file: RecordFile, text: Text): Promise<void> {
  const { scanner } = file;
  if (text.stuck) throw text.undecodable(scanner.lineAtEnd, file.columnAtEnd());
  scanner.add(await text.read(scanner.wanted), text.ended);
}

/** Calls `visit` at each record, and waits for what it gives if that is a promise. */
export async function eachRecord(file: RecordFile, text: Text, visit: () => Promise<void> | void): Promise<void> {
  for (;;) {
    while (file.next()) {
      const pending = visit();
      if (pending) await pending;
    }
    if (file.scanner.ended) return file.end();
    await readOn(file, text);
  }
}

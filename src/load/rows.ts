import { BadRow, type Reject } from '../bulk/index.js';
import { PgStructError } from '../errors.js';
import type { Text } from './bytes/text.js';
import { invalidFile, PLACE, place, setMessage } from './errors.js';
import { LineIndex } from './line-index.js';
import { CsvFile } from './records/csv-file.js';
import { faultError } from './records/fault.js';
import { JsonArrayScanner } from './records/json-array-scanner.js';
import { type RecordFile, readOn } from './records/record-file.js';
import type { Records } from './records/records.js';
import type { Original } from './rejects-file.js';

type Next = IteratorResult<object, undefined>;

interface Rules {
  /** Whether a bad record is passed on to be rejected. Otherwise it is thrown. */
  readonly rejecting: boolean;
  /** Called with each row, also a bad one, before it is passed on. It may add to the row, or throw to fail the load. */
  complete(row: object, rowIndex: number): void;
  /** Called after the last row. It may throw to fail the load. */
  atEnd(): void;
}

/** A file's rows as the source of a COPY call. */
export class FileRows implements Original {
  readonly lines: LineIndex;
  readonly items: LineIndex | undefined;
  readonly text: Text;
  readonly file: RecordFile;
  readonly #records: Records;
  readonly #rules: Rules;
  /** For `items`: the number of records so far, with those that `transform` left out. */
  #count = 0;

  constructor(text: Text, file: RecordFile, records: Records, rules: Rules) {
    this.#rules = rules;
    this.text = text;
    this.file = file;
    this.#records = records;
    this.lines = new LineIndex(file.headerEnd);
    this.items = file.scanner instanceof JsonArrayScanner ? new LineIndex(0) : undefined;
  }

  /** Its `next` gives a promise only when it has to read, since one for each row would cost as much as the parsing. */
  [Symbol.asyncIterator](): AsyncIterator<object> {
    return { next: () => this.#next() } as AsyncIterator<object>;
  }

  /** Gives an error of the write its `line`, and has its message speak of that. */
  locate(error: unknown): unknown {
    if (typeof error !== 'object' || error === null) return error;
    const found = error as Error & { rowIndex?: unknown; field?: string; line?: unknown };
    // pg's errors come with a `line` of the server's source code, as a string.
    if (typeof found.line === 'number') return error;
    if (typeof found.rowIndex !== 'number' || found.rowIndex >= this.lines.length) {
      if (typeof found.line === 'string') found.line = undefined;
      return error;
    }
    const [line] = this.lines.linesOf(found.rowIndex);
    const header = found.field === undefined ? undefined : this.#records.headerOf(found.field);
    const text = error instanceof PgStructError ? this.#inLines(error, line) : found.message;
    setMessage(found, `${place(line, header)}: ${text}`);
    return Object.assign(found, { line });
  }

  /** Throws if a refused row is what a CSV file that was cut short ends in. A sync would delete all the rest. */
  refuseCutOff({ rowIndex, error }: Reject): void {
    const { scanner } = this.file;
    const [line, lastLine] = this.lines.linesOf(rowIndex);
    if (!(this.file instanceof CsvFile) || !scanner.isUnended || lastLine !== scanner.lastLine) return;
    const fault = 'the last record is refused and has no line break, so the file may be cut short.';
    const remedy = 'If the file is whole, mend the record or end it with a line break.';
    throw invalidFile(`${fault}\n${remedy}\n${error.message}`, line, error);
  }

  #next(): Next | Promise<Next> {
    // Most files are CSV read by position, which leaves no record out and waits for nothing.
    if (this.#records.hasHeader && this.file.next()) return this.#pass(this.#records.row()) as Next;
    const step = this.#records.hasHeader ? this.#readOn() : this.#step();
    return step === undefined || step instanceof Promise ? this.#awaitNext(step) : step;
  }

  async #awaitNext(first: Promise<Next | undefined> | undefined): Promise<Next> {
    let next = await first;
    while (next === undefined) next = await this.#step();
    return next;
  }

  /** Gives `undefined` if it has only read more text, or left a record out. */
  #step(): Next | undefined | Promise<Next | undefined> {
    if (!this.file.next()) return this.#readOn();
    this.#count++;
    const row = this.#records.row();
    return row instanceof Promise ? row.then((awaited) => this.#pass(awaited)) : this.#pass(row);
  }

  #readOn(): Next | Promise<undefined> {
    return this.file.scanner.ended ? this.#end() : readOn(this.file, this.text).then(() => undefined);
  }

  #pass(row: object | undefined): Next | undefined {
    if (row === undefined) return undefined;
    const records = this.#records;
    const { fault } = records;
    const { line, lastLine } = this.file.current;
    const rowIndex = this.lines.length;
    this.lines.add(line, lastLine);
    this.items?.add(this.#count, this.#count);
    this.#rules.complete(row, rowIndex);
    if (!fault) return { done: false, value: row };
    const error = faultError(fault, line, fault.field && records.headerOf(fault.field.name), rowIndex);
    if (!this.#rules.rejecting) throw error;
    return { done: false, value: new BadRow(row, error) };
  }

  /** A write's own message about `line`, with lines in place of rows. What it quotes of its cause stays as it is. */
  #inLines({ message, cause }: PgStructError, line: number): string {
    const { message: quoted = '' } = (cause ?? {}) as Partial<Error>;
    const tail = message.endsWith(quoted) ? quoted : '';
    const lineOf = (rowIndex: number) => (rowIndex < this.lines.length ? this.lines.linesOf(rowIndex)[0] : '?');
    const own = message
      .slice(0, message.length - tail.length)
      .replace(/\b[Rr]ow (\d+)\b/g, (_, rowIndex) => `line ${lineOf(Number(rowIndex))}`)
      .replace(` in line ${line}:`, ':')
      .replace(`was line ${line}:`, 'was this one:')
      .replace(new RegExp(`^line ${line} `), 'the record ');
    return own + tail.replace(PLACE, '');
  }

  #end(): Next {
    this.file.end();
    this.#rules.atEnd();
    return { done: true, value: undefined };
  }
}

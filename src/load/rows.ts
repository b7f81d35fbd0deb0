import { PgStructError } from '../errors.js';
import type { Text } from './bytes/text.js';
import { place } from './errors.js';
import { LineIndex } from './line-index.js';
import { faultError, type Records } from './records/records.js';

const ROW = /\b([Rr]ow) (\d+)\b/g;
const ROW_WORDS: Readonly<Record<string, string>> = { row: 'line', Row: 'Line' };

type Next = IteratorResult<object, undefined>;

/** A file's rows as the source of a COPY call. */
export class FileRows {
  readonly lines: LineIndex;
  readonly #text: Text;
  readonly #records: Records;
  readonly #atEnd: () => void;

  /** `atEnd` is called after the last row, and may throw to fail the load. */
  constructor(text: Text, records: Records, atEnd: () => void) {
    this.#atEnd = atEnd;
    this.#text = text;
    this.#records = records;
    this.lines = new LineIndex(records.headerEnd);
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
    const inLines = (_: string, word: string, rowIndex: string) =>
      `${ROW_WORDS[word]} ${Number(rowIndex) < this.lines.length ? this.lines.linesOf(Number(rowIndex))[0] : '?'}`;
    const text = error instanceof PgStructError ? found.message.replace(ROW, inLines) : found.message;
    const message = `${place(line, header)}: ${text.replace(` in line ${line}:`, ':').replace(`Line ${line} `, 'The record ')}`;
    if (found.stack) found.stack = found.stack.replace(found.message, () => message);
    return Object.assign(found, { line, message });
  }

  #next(): Next | Promise<Next> {
    const records = this.#records;
    const { scanner } = records;
    const row = records.next();
    if (row === undefined) return scanner.ended ? this.#end() : this.#readOn();
    const { fault } = records;
    if (fault)
      throw faultError(fault, scanner.line, fault.field && records.headerOf(fault.field.name), this.lines.length);
    this.lines.add(scanner.line, scanner.lastLine);
    return { done: false, value: row };
  }

  #end(): Next {
    this.#atEnd();
    return { done: true, value: undefined };
  }

  async #readOn(): Promise<Next> {
    const text = this.#text;
    const { scanner } = this.#records;
    if (text.stuck) throw text.undecodable(scanner.lineAtEnd, this.#records.columnAtEnd());
    scanner.add(await text.read(scanner.wanted), text.ended);
    return this.#next();
  }
}

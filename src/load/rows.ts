import { BadRow, type Reject } from '../bulk/index.js';
import { PgStructError } from '../errors.js';
import type { Text } from './bytes/text.js';
import { invalidFile, PLACE, place } from './errors.js';
import { LineIndex } from './line-index.js';
import { faultError, type Records } from './records/records.js';

type Next = IteratorResult<object, undefined>;

interface Rules {
  /** Whether a bad record is passed on to be rejected. Otherwise it is thrown. */
  readonly rejecting: boolean;
  /** Called after the last row. It may throw to fail the load. */
  atEnd(): void;
}

/** A file's rows as the source of a COPY call. */
export class FileRows {
  readonly lines: LineIndex;
  readonly #text: Text;
  readonly #records: Records;
  readonly #rules: Rules;

  constructor(text: Text, records: Records, rules: Rules) {
    this.#rules = rules;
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
    const text = error instanceof PgStructError ? this.#inLines(error, line) : found.message;
    const message = `${place(line, header)}: ${text}`;
    if (found.stack) found.stack = found.stack.replace(found.message, () => message);
    return Object.assign(found, { line, message });
  }

  /** Throws if a refused row is what a CSV file that was cut short ends in. A sync would delete all the rest. */
  refuseCutOff({ rowIndex, error }: Reject): void {
    const { scanner, headerEnd } = this.#records;
    const [line, lastLine] = this.lines.linesOf(rowIndex);
    if (headerEnd === 0 || !scanner.isUnended || lastLine !== scanner.lastLine) return;
    const fault = 'the last record is refused and has no line break, so the file may be cut short.';
    const remedy = 'If the file is whole, mend the record or end it with a line break.';
    throw invalidFile(`${fault}\n${remedy}\n${error.message}`, line, error);
  }

  #next(): Next | Promise<Next> {
    const records = this.#records;
    const { scanner } = records;
    const row = records.next();
    if (row === undefined) return scanner.ended ? this.#end() : this.#readOn();
    const { fault } = records;
    const rowIndex = this.lines.length;
    this.lines.add(scanner.line, scanner.lastLine);
    if (!fault) return { done: false, value: row };
    const error = faultError(fault, scanner.line, fault.field && records.headerOf(fault.field.name), rowIndex);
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
    this.#rules.atEnd();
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

import { isUtf8 } from 'node:buffer';
import { CellScanner, MAX_CELLS } from './cell-scanner.js';
import { countBreaks } from './scanner.js';

const [LF, CR, QUOTE, BACKSLASH] = [0x0a, 0x0d, 0x22, 0x5c];

const CONTROLS: Readonly<Record<string, string>> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };
const ESCAPE = /((?:\\(?:[0-7]{1,3}|x[\da-fA-F]{1,2}))+)|\\(.)/gs;
const ESCAPE_OR_QUOTES = new RegExp(`${ESCAPE.source}|""`, 'gs');

/** The text of a run of escapes such as `\303\251`, which stand for bytes. */
function fromBytes(run: string): string {
  const codes = run.split('\\').slice(1);
  const bytes = Buffer.from(codes.map((code) => (code[0] === 'x' ? Number(`0${code}`) : Number.parseInt(code, 8))));
  // No column takes half a surrogate pair, so bytes that are not UTF-8 are refused with their cell.
  return isUtf8(bytes) ? bytes.toString() : '\ud800';
}

function replacement(_: string, bytes: string | undefined, character: string | undefined): string {
  if (bytes !== undefined) return fromBytes(bytes);
  return character === undefined ? '"' : (CONTROLS[character] ?? character);
}

/**
 * Delimited text in which a backslash escapes the next character and `\N` is NULL, as COPY and MySQL write it. A lone
 * CR belongs to its cell, since MySQL does not escape it.
 */
export class EscapedScanner extends CellScanner {
  readonly #quotes: boolean;
  readonly #isCopyText: boolean;

  /** In COPY's text format, an empty cell is the empty string and not NULL. */
  constructor(delimiter: string, { quotes, isCopyText }: { quotes: boolean; isCopyText: boolean }) {
    super(delimiter);
    this.#quotes = quotes;
    this.#isCopyText = isCopyText;
  }

  next(): boolean {
    if (this.comment !== undefined && !this.passComments()) return false;
    const { text, cells, at: start } = this;
    this.count = 1;
    if (start >= text.length) return false;
    const delimiter = this.delimiter.charCodeAt(0);
    let count = 0;
    let at = start;
    this.broken = -1;
    for (; ; at++) {
      const from = at;
      const isQuoted = this.#quotes && text.charCodeAt(at) === QUOTE;
      const close = isQuoted ? this.#closingQuote(at + 1) : -1;
      if (isQuoted && close < 0) return this.unclosed(count, countBreaks(text.slice(start, at)));
      let isEscaped = false;
      for (at = isQuoted ? close + 1 : at; at < text.length; at++) {
        const code = text.charCodeAt(at);
        if (code === delimiter || code === LF || (code === CR && text.charCodeAt(at + 1) === LF)) break;
        if (code !== BACKSLASH) continue;
        isEscaped = true;
        if (at + 1 < text.length) at++;
      }
      if (count === MAX_CELLS) throw this.tooManyCells();
      if (isQuoted && at > close + 1 && this.broken < 0) this.broken = count;
      cells[count] = isQuoted
        ? text.slice(from + 1, close).replace(ESCAPE_OR_QUOTES, replacement)
        : this.#bareCell(text.slice(from, at), count, isEscaped);
      count++;
      if (text.charCodeAt(at) !== delimiter) break;
    }
    this.count = count;
    if (!this.take(at, this.lineEnd(start) < at ? countBreaks(text.slice(start, at)) : 0)) return false;
    // A dump ends its data with the line `\.`.
    this.blank = this.#isCopyText ? at === start + 2 && text.startsWith('\\.', start) : this.isBlank(start, at);
    return true;
  }

  #closingQuote(from: number): number {
    const { text } = this;
    for (let at = from; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE && text.charCodeAt(at + 1) !== QUOTE) return at;
      if (code === QUOTE || code === BACKSLASH) at++;
    }
    return -1;
  }

  #bareCell(cell: string, index: number, isEscaped: boolean): string | null {
    if (cell === '\\N' || (cell === '' && !this.#isCopyText) || this.nulls?.[index]?.has(cell)) return null;
    return isEscaped ? cell.replace(ESCAPE, replacement) : cell;
  }
}

import { CellScanner, MAX_CELLS } from './cell-scanner.js';
import { countBreaks, orEnd } from './scanner.js';

const QUOTE = 0x22;
const SPACE = 0x20;

/** Joining a text piece by piece is quickest, but takes some 50 bytes for each piece. */
const MAX_JOINED = 65_536;

/** The text between a cell's quotes, with one quote for each two. */
function undoubled(text: string, from: number, close: number): string {
  if (close - from > MAX_JOINED) return text.slice(from, close).split('""').join('"');
  let cell = '';
  for (let quote = text.indexOf('"', from); quote < close; quote = text.indexOf('"', from)) {
    cell += text.slice(from, quote + 1);
    from = quote + 2;
  }
  return cell + text.slice(from, close);
}

/**
 * CSV as in RFC 4180, with two liberties that hand-written files take: spaces around a quoted cell are dropped, and a
 * quote inside a cell that does not start with one is an ordinary character.
 */
export class CsvScanner extends CellScanner {
  /** The code of the quote, or -1 if quotes are ordinary characters. */
  readonly #quote: number;
  /** Where the next delimiter is known to be, so that lines without one do not each search all the text. */
  #nextDelimiter = -1;

  constructor(delimiter: string, quotes = true) {
    super(delimiter);
    this.#quote = quotes ? QUOTE : -1;
  }

  override add(text: string, ended: boolean): void {
    super.add(text, ended);
    this.#nextDelimiter = -1;
  }

  next(): boolean {
    if (this.comment !== undefined && !this.passComments()) return false;
    const { text, cells, nulls, trims, delimiter } = this;
    const quote = this.#quote;
    let at = this.at;
    this.count = 1;
    if (at >= text.length) return false;
    let lineEnd = this.lineEnd(at);
    let next = this.#nextDelimiter;
    let count = 0;
    let breaks = 0;
    this.broken = -1;
    this.spaced = 0;
    this.#nextDelimiter = -1;
    for (;;) {
      let cell: string | null;
      let end: number;
      let open = at;
      while (open < lineEnd && text.charCodeAt(open) === SPACE && delimiter !== ' ') open++;
      if (open > at && count > 0) this.spaced++;
      if (open < lineEnd && text.charCodeAt(open) === quote) {
        const first = text.indexOf('"', open + 1);
        let close = first;
        while (close >= 0 && close + 1 < text.length && text.charCodeAt(close + 1) === QUOTE) {
          close = text.indexOf('"', close + 2);
        }
        if (close < 0) return this.unclosed(count, breaks);
        cell = close === first ? text.slice(open + 1, close) : undoubled(text, open + 1, close);
        if (close > lineEnd) {
          breaks += countBreaks(cell);
          lineEnd = this.lineEnd(close);
        }
        if (next <= close) next = orEnd(text.indexOf(delimiter, close + 1), text);
        end = Math.min(next, lineEnd);
        if (end > close + 1 && this.broken < 0 && !/^ *$/.test(text.slice(close + 1, end))) this.broken = count;
      } else {
        if (next < at) next = orEnd(text.indexOf(delimiter, at), text);
        end = Math.min(next, lineEnd);
        let last = end;
        if (trims) for (at = open; last > at && text.charCodeAt(last - 1) === SPACE; ) last--;
        cell = last === at ? null : text.slice(at, last);
        if (nulls?.[count]?.has(cell as string)) cell = null;
      }
      if (count === MAX_CELLS) throw this.tooManyCells();
      cells[count++] = cell;
      if (end === lineEnd) break;
      at = end + 1;
    }
    this.count = count;
    if (!this.take(lineEnd, breaks)) return false;
    this.blank = this.isBlank(this.start, lineEnd);
    this.#nextDelimiter = next;
    return true;
  }
}

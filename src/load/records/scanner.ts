import { invalidFile } from '../errors.js';

/** The most characters that one record may have. */
const MAX_RECORD = 32 * 1024 * 1024;

const LF = 0x0a;
const CR = 0x0d;
/** DOS programs end a file with it. */
const CONTROL_Z = '\x1a';

/** How many lines end in `text`. */
export function countBreaks(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1)) if (text[at + 1] !== '\n') count++;
  return count;
}

/** Where a record stands in its file. */
export interface Place {
  /** Its first and its last line, counted from 1. */
  readonly line: number;
  readonly lastLine: number;
  /** Whether it runs to the end of the file, with no line break after it. */
  readonly isUnended: boolean;
}

/** Cuts text that arrives in pieces into records of whole lines. A line ends with LF, CR LF or CR. */
export abstract class Scanner implements Place {
  line = 0;
  lastLine = 0;
  isUnended = false;
  /** Whether no more text will come. */
  ended = false;
  /** Lines that begin with this are passed over. */
  comment: string | undefined;
  /** Sees each piece of text that is added. */
  watch: ((text: string) => void) | undefined;
  protected text = '';
  /** Where the record that was last read starts. */
  protected start = 0;
  /** Where the next record starts. */
  protected at = 0;
  #nextLf = -1;
  #nextCr = -1;
  readonly #limit: number;

  constructor(limit = MAX_RECORD) {
    this.#limit = limit;
  }

  /** Reads the next record. Gives `false` if there is none, or none that is sure to be whole before more text comes. */
  abstract next(): boolean;

  /** The least that is worth adding. A record is read anew each time, so a long one waits until it has doubled. */
  get wanted(): number {
    const held = this.text.length - this.at;
    return Math.max(1, Math.min(held, this.#limit + 2 - held));
  }

  /** The text of the record that was last read, with its line break. */
  get record(): string {
    return this.text.slice(this.start, this.at);
  }

  /** The text after the last record. */
  get unfinished(): string {
    return this.text.slice(this.at);
  }

  /** The line on which the text so far ends. */
  get lineAtEnd(): number {
    return this.lastLine + 1 + countBreaks(this.unfinished);
  }

  add(text: string, ended: boolean): void {
    const all = this.unfinished + text;
    const isMarked = ended && all.endsWith(CONTROL_Z) && /^[\r\n]?$/.test(all.slice(-2, -1));
    this.text = isMarked ? all.slice(0, -1) : all;
    this.watch?.(all);
    this.at = 0;
    this.ended = ended;
    this.#nextLf = -1;
    this.#nextCr = -1;
  }

  /** Where the line that holds `from` ends: at its break, or at the end of the text. */
  protected lineEnd(from: number): number {
    const { text } = this;
    if (this.#nextLf < from) this.#nextLf = orEnd(text.indexOf('\n', from), text);
    if (this.#nextCr < from) this.#nextCr = orEnd(text.indexOf('\r', from), text);
    return Math.min(this.#nextLf, this.#nextCr);
  }

  /** Passes over comment lines. Gives `false` if the text so far ends inside one. */
  protected passComments(): boolean {
    while (this.text.startsWith(this.comment as string, this.at)) {
      if (!this.take(this.lineEnd(this.at), 0)) return false;
    }
    return true;
  }

  /** Takes the record that ends at `end` and has `breaks` line breaks inside, unless more of it may follow. */
  protected take(end: number, breaks: number): boolean {
    const { text } = this;
    if (end - this.at > this.#limit) throw this.#tooLong();
    const isCr = end < text.length && text.charCodeAt(end) === CR;
    if (!this.ended && end + (isCr ? 1 : 0) >= text.length) return this.incomplete();
    this.start = this.at;
    this.at = Math.min(text.length, end + (isCr && text.charCodeAt(end + 1) === LF ? 2 : 1));
    this.isUnended = end === text.length;
    this.line = this.lastLine + 1;
    this.lastLine = this.line + breaks;
    return true;
  }

  /** Leaves the record to be read again once there is more text. */
  protected incomplete(): false {
    if (this.text.length - this.at > this.#limit + 1) throw this.#tooLong();
    this.#nextLf = -1;
    this.#nextCr = -1;
    return false;
  }

  #tooLong(): Error {
    const limit = this.#limit.toLocaleString('en');
    return invalidFile(
      `the record is longer than ${limit} characters.\nLook there for a quote that is never closed.`,
      this.lastLine + 1,
    );
  }
}

/** What `indexOf` gave, with the text's length for "nowhere". */
export function orEnd(index: number, text: string): number {
  return index < 0 ? text.length : index;
}

/** Each line is a record. */
export class LineScanner extends Scanner {
  next(): boolean {
    if (this.comment !== undefined && !this.passComments()) return false;
    return this.at < this.text.length && this.take(this.lineEnd(this.at), 0);
  }
}

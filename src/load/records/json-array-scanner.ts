import { invalidFile } from '../errors.js';
import { isJson } from './json-text.js';
import { countBreaks, Scanner } from './scanner.js';

const [QUOTE, COMMA, BACKSLASH] = [0x22, 0x2c, 0x5c];
const KEY = /\s*"((?:[^"\\]|\\.){0,1000})"\s*:\s*/y;

/** The index of the comma or closing bracket that follows the JSON value at `from`, or -1 if the text ends first. */
function valueEnd(text: string, from: number): number {
  let depth = 0;
  for (let at = from; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++) if (text.charCodeAt(at) === BACKSLASH) at++;
    } else if (code === 0x7b || code === 0x5b) depth++;
    else if (code === 0x7d || code === 0x5d ? depth-- === 0 : code === COMMA && depth === 0) return at;
  }
  return -1;
}

/** Where the first record of a JSON array or of a FeatureCollection starts, or -1 if the text has no such start. */
export function recordsStart(text: string): number {
  const open = text.search(/[[{]/);
  if (open < 0 || text[open] === '[') return open < 0 ? -1 : open + 1;
  for (let at = open; at === open || text[at] === ','; at = valueEnd(text, KEY.lastIndex)) {
    KEY.lastIndex = at + 1;
    const key = KEY.exec(text)?.[1];
    if (key === undefined) break;
    if (key === 'features' && text[KEY.lastIndex] === '[') return KEY.lastIndex + 1;
  }
  return -1;
}

/** Each item of a JSON array, or each feature of a FeatureCollection, is a record. Several may share a line. */
export class JsonArrayScanner extends Scanner {
  /** The text before the first record, with the opening bracket. */
  prefix: string | undefined;
  /** The text from the closing bracket on. It is known once the file has ended. */
  suffix: string | undefined;
  #item = '';
  /** The line on which the text that is not yet read starts. */
  #line = 1;

  override get record(): string {
    return this.#item;
  }

  override get lineAtEnd(): number {
    return this.#line + countBreaks(this.unfinished);
  }

  next(): boolean {
    const { text } = this;
    if (this.suffix !== undefined || (this.prefix === undefined && !this.#readPrefix())) return false;
    if (text[this.at] === ']') return this.#readSuffix();
    const isFirst = this.line === 0;
    if (!isFirst && text[this.at] !== ',') throw invalidFile('the brackets of the JSON do not match.', this.#line);
    const from = isFirst ? this.at : this.at + 1;
    const end = valueEnd(text, from);
    if (end < 0) return this.#unfinished();
    const padded = text.slice(from, end);
    this.#item = padded.trim();
    const line = this.#line + countBreaks(padded.slice(0, padded.indexOf(this.#item)));
    this.#line += countBreaks(padded);
    this.at = end;
    if (isFirst && this.#item === '' && text[end] === ']') return this.#readSuffix();
    this.line = line;
    this.lastLine = line + countBreaks(this.#item);
    return true;
  }

  #readPrefix(): boolean {
    const start = recordsStart(this.text);
    if (start < 0 && !this.ended) return this.incomplete();
    if (start < 0) {
      const remedy = "If an object holds the records, take them out of it first: jq -c '.data[]'.";
      throw invalidFile(`The file is not a JSON array or a GeoJSON FeatureCollection.\n${remedy}`);
    }
    this.prefix = this.text.slice(0, start);
    this.at = start;
    this.#line += countBreaks(this.prefix);
    return true;
  }

  #readSuffix(): false {
    if (!this.ended) return this.incomplete();
    this.suffix = this.unfinished;
    // Read as Latin-1, a byte-order mark is still there.
    if (isJson((this.prefix + this.suffix).replace(/^\xef\xbb\xbf/, ''))) return false;
    throw invalidFile('what stands around the records is not valid JSON.\nThe file may be cut short.', this.#line);
  }

  #unfinished(): false {
    if (!this.ended) return this.incomplete();
    throw invalidFile('the JSON array is never closed.\nThe file may be cut short.', this.lineAtEnd);
  }
}

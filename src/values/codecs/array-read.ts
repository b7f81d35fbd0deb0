import type { Decoder } from '../types.js';
import { malformed } from '../value-error.js';
import { int32At } from './read-bytes.js';
import { detach } from './strings.js';

/** PostgreSQL's limit. */
export const MAX_DIMENSIONS = 6;

const BOUNDS = /^(?:\[-?\d+:-?\d+\]){1,6}=/;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN = 0x7b;
const CLOSE = 0x7d;

/** Reads the text that the server prints for one array. */
class ArrayParser {
  readonly #text: string;
  readonly #delimiter: number;
  readonly #decode: Decoder['text'];
  /** The length of the lists at each depth, as the first of them had it. */
  readonly #lengths: number[] = [];
  #elementDepth = -1;
  #at = 0;

  constructor(text: string, delimiter: number, decode: Decoder['text']) {
    this.#text = text;
    this.#delimiter = delimiter;
    this.#decode = decode;
  }

  parse(): unknown[] {
    const text = this.#text;
    if (text === '{}') return [];
    if (text.startsWith('[')) this.#at = BOUNDS.exec(text)?.[0].length ?? 0;
    const list = this.#list(0);
    if (this.#at !== text.length) throw malformed('array');
    return list;
  }

  #list(depth: number): unknown[] {
    const text = this.#text;
    if (depth === MAX_DIMENSIONS || text.charCodeAt(this.#at++) !== OPEN) throw malformed('array');
    if (this.#elementDepth < 0 && text.charCodeAt(this.#at) !== OPEN) this.#elementDepth = depth;
    const list: unknown[] = [];
    let next: number;
    do {
      if (depth !== this.#elementDepth) list.push(this.#list(depth + 1));
      else list.push(text.charCodeAt(this.#at) === QUOTE ? this.#quoted() : this.#bare());
      next = text.charCodeAt(this.#at++);
    } while (next === this.#delimiter);
    this.#lengths[depth] ??= list.length;
    if (next !== CLOSE || list.length !== this.#lengths[depth]) throw malformed('array');
    return list;
  }

  #quoted(): unknown {
    const text = this.#text;
    let item = '';
    let start = this.#at + 1;
    for (let at = start; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === BACKSLASH) {
        item += text.slice(start, at);
        start = ++at;
      } else if (code === QUOTE) {
        this.#at = at + 1;
        return this.#decode(detach(item + text.slice(start, at), text));
      }
    }
    throw malformed('array');
  }

  #bare(): unknown {
    const text = this.#text;
    const start = this.#at;
    for (let at = start; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE || code === BACKSLASH || code === OPEN) break;
      if (code !== this.#delimiter && code !== CLOSE) continue;
      if (at === start) break;
      this.#at = at;
      const item = text.slice(start, at);
      return item === 'NULL' ? null : this.#decode(detach(item, text));
    }
    throw malformed('array');
  }
}

type BinaryDecoder = NonNullable<Decoder['binary']>;

/** The form is: dimensions, a flag, the element's OID; a length and lower bound per dimension; the elements. */
function readArray(bytes: Buffer, start: number, end: number, decode: BinaryDecoder): unknown[] {
  const dimensions = end - start < 12 ? -1 : int32At(bytes, start);
  let at = start + 12 + dimensions * 8;
  if (dimensions < 0 || dimensions > MAX_DIMENSIONS || at > end) throw malformed('array');

  const readList = (depth: number): unknown[] => {
    const count = int32At(bytes, start + 12 + depth * 8);
    if (count < 1) throw malformed('array');
    const list: unknown[] = [];
    for (let i = 0; i < count; i++) {
      if (depth + 1 < dimensions) {
        list.push(readList(depth + 1));
        continue;
      }
      if (at + 4 > end) throw malformed('array');
      const length = int32At(bytes, at);
      at += 4;
      if (length < -1 || at + length > end) throw malformed('array');
      list.push(length === -1 ? null : decode(bytes, at, at + length));
      if (length > 0) at += length;
    }
    return list;
  };

  // An empty int2vector or oidvector, cast to an array, keeps a dimension of no length.
  const list = dimensions === 0 || (dimensions === 1 && int32At(bytes, start + 12) === 0) ? [] : readList(0);
  if (at !== end) throw malformed('array');
  return list;
}

/** Reads arrays of any depth, given how to read an element. Every dimension starts at 0, whatever its lower bound. */
export function arrayDecoder(element: Decoder, delimiter: string): Decoder {
  const code = delimiter.charCodeAt(0);
  const { text: decodeText, binary: decodeBinary } = element;
  return {
    text: (text) => new ArrayParser(text, code, decodeText).parse(),
    binary: decodeBinary && ((bytes, start, end) => readArray(bytes, start, end, decodeBinary)),
  };
}

// Reads the commonest jsonb, a small flat object, straight from its bytes. For so little text, making a string and
// calling JSON.parse costs several times more than the parsing itself. It relies on the one way that jsonb is printed:
// `{"key": value, "key": value}`, with no key twice.
import { utf8At } from './read-bytes.js';

/** From about here on, JSON.parse is the faster. */
const MAX_BYTES = 160;
/** No integer with this many digits is beyond the safe range. */
const MAX_DIGITS = 15;

const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const BACKSLASH = 0x5c;
const OPEN = 0x7b;
const CLOSE = 0x7d;

/** Where the string that begins at `start` has its closing quote, or -1 if it has an escape. */
function stringEnd(bytes: Buffer, start: number, limit: number): number {
  for (let at = start; at < limit; at++) {
    const code = bytes[at];
    if (code === QUOTE) return at;
    if (code === BACKSLASH) break;
  }
  return -1;
}

/** The object in `bytes` from `start` to `end`, or `undefined` if it is anything but small, flat and plain. */
export function readFlatObject(bytes: Buffer, start: number, end: number): object | undefined {
  const last = end - 1;
  if (end - start > MAX_BYTES || bytes[start] !== OPEN || bytes[last] !== CLOSE) return undefined;
  const object: Record<string, unknown> = {};
  let at = start + 1;
  while (at < last) {
    const keyEnd = bytes[at] === QUOTE ? stringEnd(bytes, at + 1, last) : -1;
    if (keyEnd < 0) return undefined;
    const key = utf8At(bytes, at + 1, keyEnd);
    // Assignment would not simply add such a key as `__proto__`.
    if (key in Object.prototype) return undefined;
    at = keyEnd + '": '.length;

    const first = bytes[at];
    let value: unknown;
    if (first === QUOTE) {
      const valueEnd = stringEnd(bytes, at + 1, last);
      if (valueEnd < 0) return undefined;
      value = utf8At(bytes, at + 1, valueEnd);
      at = valueEnd + 1;
    } else if (first === 0x74 || first === 0x66 || first === 0x6e) {
      // true, false, null
      value = first === 0x6e ? null : first === 0x74;
      at += first === 0x66 ? 5 : 4;
    } else {
      const digitsStart = first === MINUS ? ++at : at;
      let digits = 0;
      let scale = 0;
      for (; at < last; at++) {
        const digit = (bytes[at] as number) - ZERO;
        if (digit >= 0 && digit <= 9) {
          digits = digits * 10 + digit;
          scale *= 10;
        } else if (bytes[at] === POINT && scale === 0) scale = 1;
        else break;
      }
      if (at === digitsStart || at - digitsStart > MAX_DIGITS) return undefined;
      // Both are exact, so their quotient is the nearest double, which is what JSON.parse gives.
      const number = scale === 0 ? digits : digits / scale;
      value = first === MINUS ? -number : number;
    }
    object[key] = value;
    if (at === last) break;
    if (at > last || bytes[at] !== COMMA) return undefined;
    at += ', '.length;
  }
  return at === last ? object : undefined;
}

import { byteSet } from './layout.js';

/** The first byte of the full-width signs below, and of a byte-order mark. */
const WIDE = 0xef;

const MAY_START = byteSet('=+-@\t\r\n ');
MAY_START[WIDE] = 1;

// Spreadsheets may trim a cell before they look at it, and some take the full-width signs for the ASCII ones.
const FORMULA = /^(?:[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])/;
const NEGATIVE_NUMBER = /^ *-\d[\d.,]*(?:e[-+]?\d+)?$/i;

/** Whether a spreadsheet would run this text as a formula. A negative number is none. */
export function isFormula(source: Buffer, start: number, end: number): boolean {
  if (start === end || MAY_START[source[start] as number] === 0) return false;
  const text = source.toString('utf8', start, end);
  return FORMULA.test(text) && !NEGATIVE_NUMBER.test(text);
}

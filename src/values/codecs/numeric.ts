import type { ByteWriter } from '../byte-writer.js';
import { ValueError, wrongKind } from '../value-error.js';
import type { Codec } from './codec.js';
import { unsafeNumber } from './integer.js';
import { storable } from './strings.js';

/** Well inside the server's limits on weight and scale. Anything longer is the server's to read or refuse. */
const PLAIN_DECIMAL = /^-?\d{1,4000}(?:\.\d{1,4000})?$/;
const NEGATIVE = 0x4000;
const SPECIAL_SIGNS = new Map([
  ['NaN', 0xc000],
  ['Infinity', 0xd000],
  ['-Infinity', 0xf000],
]);

/** The `s` of `numeric(p, s)`, which is eleven bits with a sign. */
function scaleOf(typmod: number): number | undefined {
  return typmod < 4 ? undefined : (((typmod - 4) & 0x7ff) ^ 0x400) - 0x400;
}

/** The shortest digits of a number in the safe range, with no exponent. */
function plainDigits(value: number): string {
  const text = `${value}`;
  const mark = text.indexOf('e-');
  if (mark < 0) return text;
  const zeros = '0'.repeat(Number(text.slice(mark + 2)) - 1);
  return `${value < 0 ? '-' : ''}0.${zeros}${text.slice(0, mark).replace(/[-.]/g, '')}`;
}

function fitsScale(digits: string, scale: number): boolean {
  const point = digits.indexOf('.');
  if (point >= 0) return digits.length - point - 1 <= scale;
  return scale >= 0 || digits === '0' || digits.endsWith('0'.repeat(-scale));
}

function numericText(value: unknown, scale: number | undefined): string {
  if (typeof value === 'string') return storable(value);
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) return `${value}`;
    if (Math.abs(value) > Number.MAX_SAFE_INTEGER) throw unsafeNumber();
  } else if (typeof value !== 'bigint') throw wrongKind(value, 'a string, a number or a bigint');
  const digits = typeof value === 'number' ? plainDigits(value) : `${value}`;
  if (scale === undefined || fitsScale(digits, scale)) return digits;
  throw new ValueError(
    'PRECISION_LOSS',
    `the number would be rounded to the column's scale of ${scale}`,
    'Round it first, or pass a string, which the server rounds.',
  );
}

/** Writes base-10000 digits, aligned on the decimal point. The server strips zeros at either end. */
function writeDecimal(text: string, out: ByteWriter): void {
  const first = text.startsWith('-') ? 1 : 0;
  const found = text.indexOf('.');
  const point = found < 0 ? text.length : found;
  const places = found < 0 ? 0 : text.length - point - 1;
  const wholeGroups = Math.ceil((point - first) / 4);
  const fractionGroups = Math.ceil(places / 4);
  out.int16(wholeGroups + fractionGroups);
  out.int16(wholeGroups - 1);
  out.int16(first === 1 ? NEGATIVE : 0);
  out.int16(places);
  for (let group = -wholeGroups; group < fractionGroups; group++) {
    const start = point + group * 4 + (group < 0 ? 0 : 1);
    let digit = 0;
    for (let i = start; i < start + 4; i++) {
      digit = digit * 10 + (i >= first && i < text.length ? text.charCodeAt(i) - 0x30 : 0);
    }
    out.int16(digit);
  }
}

function writeNumeric(text: string, out: ByteWriter): boolean {
  if (PLAIN_DECIMAL.test(text)) {
    writeDecimal(text, out);
    return true;
  }
  const sign = SPECIAL_SIGNS.get(text);
  if (sign === undefined) return false;
  out.int32(0);
  out.int16(sign);
  out.int16(0);
  return true;
}

/** `numeric` as its exact text. It has no binary decoder, since the text is already the value. */
export const numericCodec: Codec = {
  decoder: { text: (text) => text },
  encoder({ typmod }) {
    const scale = scaleOf(typmod);
    return {
      text: (value) => numericText(value, scale),
      binary: (value, out) => writeNumeric(numericText(value, scale), out),
    };
  },
};

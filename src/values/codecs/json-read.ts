import type { Decoder } from '../types.js';
import { malformed, ValueError } from '../value-error.js';
import { readFlatObject } from './jsonb-flat.js';
import { utf8At } from './read-bytes.js';

/** Written without an exponent, no number with fewer digits is beyond Number.MAX_SAFE_INTEGER. */
const UNSAFE_DIGITS = 16;
const POSITIVE_EXPONENT = /\d[eE]\+?\d+\s*(?:[,\]}]|$)/;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}

/** Looks for 16 digits in a row, from the end of each window backwards, so that most characters are never read. */
function hasLongDigitRun(text: string): boolean {
  for (let end = UNSAFE_DIGITS - 1; end < text.length; ) {
    let at = end;
    while (isDigit(text.charCodeAt(at))) {
      if (end - --at === UNSAFE_DIGITS) return true;
    }
    end = at + UNSAFE_DIGITS;
  }
  return false;
}

/** A positive decimal's digits, without point, exponent or zeros at either end. */
function significantDigits(decimal: string): string {
  const digits = decimal.replace(/[eE].*|\./g, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end).replace(/^0+/, '');
}

/** Whether a number would be written back as it was read. 1e21 would, although it is beyond the safe range. */
function survives(token: string): boolean {
  const value = Number(token);
  return value <= Number.MAX_SAFE_INTEGER || significantDigits(`${value}`) === significantDigits(token);
}

function checkNumbers(text: string): void {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++) {
        if (text.charCodeAt(at) === BACKSLASH) at++;
      }
    } else if (isDigit(code)) {
      const start = at;
      while (at + 1 < text.length && '0123456789.eE+-'.includes(text.charAt(at + 1))) at++;
      if (survives(text.slice(start, at + 1))) continue;
      throw new ValueError(
        'UNSAFE_INTEGER',
        'the JSON holds an integer with more digits than a number keeps',
        'Declare the field with @Column({ scanner: scanners.text }) and parse the text yourself.',
      );
    }
  }
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // Not kept as the cause: its message quotes the text.
    throw malformed('JSON');
  }
}

function parseJson(text: string): unknown {
  if (hasLongDigitRun(text) || POSITIVE_EXPONENT.test(text)) checkNumbers(text);
  return parse(text);
}

/** The server prints the numbers of a `jsonb` in full, never with an exponent. */
function parseJsonb(text: string): unknown {
  if (hasLongDigitRun(text)) checkNumbers(text);
  return parse(text);
}

/** Parses `json`, refusing an integer that a number would change. */
export const jsonDecoder: Decoder = {
  text: parseJson,
  binary: (bytes, start, end) => parseJson(utf8At(bytes, start, end)),
};

/** The same for `jsonb`, whose binary form is a version byte and then the text. */
export const jsonbDecoder: Decoder = {
  text: parseJsonb,
  binary(bytes, start, end) {
    if (bytes[start] !== 1) throw malformed('jsonb');
    return readFlatObject(bytes, start + 1, end) ?? parseJsonb(utf8At(bytes, start + 1, end));
  },
};

import { needing } from '../needs.js';
import { ambiguous, type CellReader, type Conventions, unreadable, wouldRound } from './conventions.js';

/** From the coarsest: a field's bit in an interval's modifier, and the amounts of it that are not zero. */
const INTERVAL_FIELDS: readonly (readonly [bit: number, amount: RegExp])[] = [
  [2, /$^/],
  [1, /[1-9]0* *mon|^P[^T]*[1-9]0*M|\d-0*[1-9]/i],
  [3, /[1-9]0* *[dw](?!e[cn])|(?:^|\s)[+-]?0*[1-9]\d* +[+-]?\d+:/i],
  [10, /[1-9]0* *h|(?<![\d:])0*[1-9]\d*:/i],
  [11, /[1-9]0* *m(?:in|\b)(?<!^P[^T]*)|(?<![\d:])\d+:0*[1-9]/i],
  [12, /[1-9]0* *(?:s|ms|us|millis|micros)|:\d+:0*[1-9]|\.\d*[1-9]/i],
];

/** The units whose fractions the server rounds to months, with the months in each. */
const MONTHS_IN: readonly (readonly [unit: RegExp, months: bigint])[] = [
  [/^y/i, 12n],
  [/^dec/i, 120n],
  [/^c/i, 1200n],
  [/^mil(?!lis)/i, 12_000n],
];

/** The other units, in microseconds. The first that matches holds, and a number without one is seconds. */
const MICROSECONDS_IN: readonly (readonly [unit: RegExp, microseconds: bigint])[] = [
  [/^(?:us|micros)/i, 1n],
  [/^(?:ms|millis)/i, 1000n],
  [/^mon/i, 30n * 86_400_000_000n],
  [/^m/i, 60_000_000n],
  [/^h/i, 3_600_000_000n],
  [/^d/i, 86_400_000_000n],
  [/^w/i, 7n * 86_400_000_000n],
];

/** Whether an amount has a fraction that is no whole number of months, or of `step` microseconds. */
function hasRoundedFraction(text: string, step: bigint): boolean {
  if (!text.includes('.')) return false;
  for (const { 1: digits = '', 2: word = '', index } of text.matchAll(/\.(\d+)\s*([a-z]*)/gi)) {
    const unit = /^\s*P[^T]*$/i.test(text.slice(0, index)) ? word.replace(/^M/i, 'mon') : word;
    const months = MONTHS_IN.find(([name]) => name.test(unit))?.[1];
    const size = months ?? MICROSECONDS_IN.find(([name]) => name.test(unit))?.[1] ?? 1_000_000n;
    if ((BigInt(digits) * size) % (10n ** BigInt(digits.length) * (months ? 1n : step)) !== 0n) return true;
  }
  return false;
}

/** The server takes a comma for a space, so it would read `1,5 hours` as 1 day and 5 hours. */
function withPoints(text: string, decimal: Conventions['decimal']): string {
  if (decimal === ',' && /(?<![\d:])[1-9]\d{0,2}\.\d{3}(?!\d)/.test(text)) {
    throw ambiguous('the point may set off the thousands or a fraction', 'Write the number without it.');
  }
  if (!/\d,\d/.test(text)) return text;
  if (decimal === ',') return text.replace(/(?<=\d),(?=\d)/g, '.');
  const remedy = "If it sets off a fraction, set the option decimal to ','. Otherwise remove it.";
  throw needing(ambiguous('the interval has a comma inside a number', remedy), { option: 'decimal', choices: [','] });
}

/** The server reads an interval. It would drop the fields and the digits that the column does not have. */
export function intervalReader({ decimal }: Conventions, typmod: number): CellReader {
  const precision = Math.min(6, typmod & 0xffff);
  const finest = INTERVAL_FIELDS.findLastIndex(([bit]) => (typmod >> 16) & (1 << bit));
  const step = 10n ** BigInt(6 - precision);
  const tooFine = INTERVAL_FIELDS.slice(finest + 1).map(([, amount]) => amount);
  if (precision < 6) tooFine.push(precision < 3 ? /\d *(?:ms|us|millis|micros)/i : /\d *(?:us|micros)/i);
  return (cell) => {
    if (cell.length > 256) throw unreadable('the cell is not an interval');
    const text = withPoints(cell, decimal);
    if (hasRoundedFraction(text, step) || tooFine.some((amount) => amount.test(text))) {
      throw wouldRound('the interval is finer than the column');
    }
    return text;
  };
}

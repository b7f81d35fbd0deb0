import { preciseDate, ValueError } from '../../values/index.js';
import { ambiguous, type CellReader, type Conventions, unreadable, wouldRound } from './conventions.js';
import { DAY, isoDays, type Moment, readMoment, readTime } from './moment.js';
import { instantsAt, type Zone } from './zone.js';

/** Where `Date` ends, less the days on either side that a zone is asked about. */
const MAX_TIME = 8.64e15 - 3 * DAY;

function infinity(text: string): number | undefined {
  if (text.length > 12 || !/^\s*[+-]?infinity\s*$/i.test(text)) return undefined;
  return text.includes('-') ? -Infinity : Infinity;
}

function inRange(moment: Moment): Moment {
  if (Math.abs(moment.clock) <= MAX_TIME) return moment;
  throw new ValueError('OUT_OF_RANGE', 'the year is past 275760');
}

/** `typmod` is the number of digits that the column keeps of a second, or -1 for all six. */
function checkFraction({ clock, microseconds }: Moment, typmod: number): void {
  if (typmod < 0 || ((clock % 1000) * 1000 + microseconds) % 10 ** (6 - typmod) === 0) return;
  throw wouldRound(`the time would be rounded to the column's ${typmod} fractional digits`);
}

function instantOf(clock: number, zone: Zone): number {
  if (zone.fixed !== undefined) return clock - zone.fixed;
  const [instant, other] = instantsAt(zone, clock);
  const remedy = 'Give the cell an offset, such as +02:00.';
  if (instant === undefined) throw unreadable('the clocks of the time zone skip this time', remedy);
  if (other !== undefined) throw ambiguous('the clocks of the time zone show this time twice', remedy);
  return instant;
}

export function dateReader({ dateOrder }: Conventions): CellReader {
  return (text) => {
    const days = text.length === 10 ? isoDays(text) : Number.NaN;
    if (!Number.isNaN(days)) return new Date(days * DAY);
    const endless = infinity(text);
    if (endless) return endless;
    const { clock, microseconds } = inRange(readMoment(text, dateOrder));
    if (clock % DAY === 0 && microseconds === 0) return new Date(clock);
    throw new ValueError('PRECISION_LOSS', 'a date cannot keep the time of day', 'Use a timestamp column.');
  };
}

/** For `timestamptz` if `isInstant`. A `timestamp` holds what the clocks of the option `timeZone` show. */
export function timestampReader({ dateOrder, zone }: Conventions, typmod: number, isInstant: boolean): CellReader {
  const timeOf = ({ clock, zone: own }: Moment): number => {
    if (isInstant) {
      const known = own ?? zone;
      if (known) return instantOf(clock, known);
      throw ambiguous('the time has no zone', "Set the option timeZone, such as to 'UTC' or 'Europe/Berlin'.");
    }
    if (own === undefined || (own.fixed === 0 && zone === undefined)) return clock;
    if (zone === undefined) {
      const remedy = 'Set the option timeZone to the zone whose clock time the column holds, or use timestamptz.';
      throw ambiguous('the time has a zone, which the column cannot keep', remedy);
    }
    const instant = instantOf(clock, own);
    return instant + zone.offsetAt(instant);
  };
  return (text) => {
    const endless = infinity(text);
    if (endless) return endless;
    const moment = inRange(readMoment(text, dateOrder));
    checkFraction(moment, typmod);
    return preciseDate(timeOf(moment), moment.microseconds);
  };
}

function clockText(seconds: number): string {
  return [seconds / 3600, (seconds / 60) % 60, seconds % 60].map((part) => `${part | 0}`.padStart(2, '0')).join(':');
}

/** For `timetz` if `hasZone`. */
export function timeReader({ zone }: Conventions, typmod: number, hasZone: boolean): CellReader {
  return (text) => {
    const moment = readTime(text.trim());
    checkFraction(moment, typmod);
    const fraction = `${(moment.clock % 1000) * 1000 + moment.microseconds}`.padStart(6, '0');
    const time = `${clockText(Math.floor(moment.clock / 1000))}.${fraction}`;
    if (!hasZone) {
      if (moment.zone === undefined) return time;
      throw new ValueError('PRECISION_LOSS', 'the time has a zone, which the column cannot keep', 'Use timetz.');
    }
    const offset = (moment.zone ?? zone)?.fixed;
    if (offset === undefined) throw ambiguous('the time has no offset', 'Set the option timeZone to one, as +02:00.');
    return `${time}${offset < 0 ? '-' : '+'}${clockText(Math.abs(offset) / 1000)}`;
  };
}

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

/** The server reads an interval. It would drop the fields and the digits that the column does not have. */
export function intervalReader(typmod: number): CellReader {
  const precision = Math.min(6, typmod & 0xffff);
  const finest = INTERVAL_FIELDS.findLastIndex(([bit]) => (typmod >> 16) & (1 << bit));
  const step = 10n ** BigInt(6 - precision);
  const tooFine = INTERVAL_FIELDS.slice(finest + 1).map(([, amount]) => amount);
  if (precision < 6) tooFine.push(precision < 3 ? /\d *(?:ms|us|millis|micros)/i : /\d *(?:us|micros)/i);
  return (text) => {
    if (text.length > 256) throw unreadable('the cell is not an interval');
    if (hasRoundedFraction(text, step) || tooFine.some((amount) => amount.test(text))) {
      throw wouldRound('the interval is finer than the column');
    }
    return text;
  };
}

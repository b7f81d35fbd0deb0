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

/** The server reads an interval. It would drop the fields and the digits that the column does not have. */
export function intervalReader(typmod: number): CellReader {
  const precision = Math.min(6, typmod & 0xffff);
  const finest = INTERVAL_FIELDS.findLastIndex(([bit]) => (typmod >> 16) & (1 << bit));
  const tooFine = [new RegExp(`\\.\\d{${precision}}\\d*[1-9]\\d* *(?:s|$|[ +-](?![a-z]))`, 'i')];
  tooFine.push(...INTERVAL_FIELDS.slice(finest + 1).map(([, amount]) => amount));
  if (precision < 6) tooFine.push(precision < 3 ? /\d *(?:ms|us|millis|micros)/i : /\d *(?:us|micros)/i);
  return (text) => {
    if (text.length > 256) throw unreadable('the cell is not an interval');
    if (tooFine.some((amount) => amount.test(text))) throw wouldRound('the interval is finer than the column');
    return text;
  };
}

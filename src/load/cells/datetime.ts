import { microsecondsOf, preciseDate, ValueError } from '../../values/index.js';
import { needing } from '../needs.js';
import { ambiguous, type CellReader, type Conventions, unreadable, wouldRound } from './conventions.js';
import { DAY, isoDays, type Moment, readMoment, readTime } from './moment.js';
import { instantsAt, type Zone } from './zone.js';

/** Where `Date` ends, less the days on either side that a zone is asked about. */
const MAX_TIME = 8.64e15 - 3 * DAY;

const NEEDS_ZONE = { option: 'timeZone', choices: ['UTC'], note: 'or the zone in which the times were taken' } as const;

function infinity(text: string): number | undefined {
  if (text.length > 12 || !/^\s*[+-]?infinity\s*$/i.test(text)) return undefined;
  return text.includes('-') ? -Infinity : Infinity;
}

function inRange(moment: Moment): Moment {
  if (Math.abs(moment.clock) <= MAX_TIME) return moment;
  throw new ValueError('OUT_OF_RANGE', 'the year is past 275760', 'Write such a date as 294276-12-31.');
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

/**
 * PostgreSQL has years that a `Date` cannot hold. The calendar repeats every 400 years, so such a cell is read in an
 * earlier year, and given as text with its own.
 */
function readFarYear(text: string, read: CellReader): string | undefined {
  const digits = text.charCodeAt(4) !== 0x2d && /^[1-9]\d{5,6}(?=-.*[^Cc]$)/.exec(text)?.[0];
  if (!digits) return undefined;
  const shift = (Math.floor(Number(digits) / 400) - 20) * 400;
  const date = read(`${Number(digits) - shift}${text.slice(digits.length)}`) as Date;
  const microseconds = `${microsecondsOf(date, date.getTime())}`.padStart(3, '0');
  return `${date.getUTCFullYear() + shift}${date.toISOString().slice(4, -1)}${microseconds}Z`;
}

export function dateReader({ dateOrder }: Conventions): CellReader {
  const order = { given: dateOrder };
  const read: CellReader = (text) => {
    const days = text.length === 10 ? isoDays(text) : Number.NaN;
    if (!Number.isNaN(days)) return new Date(days * DAY);
    const far = readFarYear(text, read);
    if (far) return far.slice(0, far.indexOf('T'));
    const endless = infinity(text);
    if (endless) return endless;
    const { clock, microseconds } = inRange(readMoment(text, order));
    if (clock % DAY === 0 && microseconds === 0) return new Date(clock);
    throw new ValueError('PRECISION_LOSS', 'a date cannot keep the time of day', 'Use a timestamp column.');
  };
  return read;
}

/** For `timestamptz` if `isInstant`. A `timestamp` holds what the clocks of the option `timeZone` show. */
export function timestampReader({ dateOrder, zone }: Conventions, typmod: number, isInstant: boolean): CellReader {
  const timeOf = ({ clock, zone: own }: Moment): number => {
    if (isInstant) {
      const known = own ?? zone;
      if (known) return instantOf(clock, known);
      const remedy = "Set the option timeZone, such as to 'UTC' or 'Europe/Berlin'.";
      throw needing(ambiguous('the time has no zone', remedy), NEEDS_ZONE);
    }
    if (own === undefined || (own.fixed === 0 && zone === undefined)) return clock;
    if (zone === undefined) {
      const remedy = 'Set the option timeZone to the zone whose clock time the column holds, or use timestamptz.';
      const need = { ...NEEDS_ZONE, note: 'or the zone whose clock time the column holds' };
      throw needing(ambiguous('the time has a zone, which the column cannot keep', remedy), need);
    }
    const instant = instantOf(clock, own);
    return instant + zone.offsetAt(instant);
  };
  const order = { given: dateOrder };
  const read: CellReader = (text) => {
    const special = infinity(text) ?? readFarYear(text, read);
    if (special) return special;
    const moment = inRange(readMoment(text, order));
    checkFraction(moment, typmod);
    return preciseDate(timeOf(moment), moment.microseconds);
  };
  return read;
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
    if (offset === undefined) {
      throw needing(ambiguous('the time has no offset', 'Set the option timeZone to one, as +02:00.'), NEEDS_ZONE);
    }
    return `${time}${offset < 0 ? '-' : '+'}${clockText(Math.abs(offset) / 1000)}`;
  };
}

// Reads the ways in which people and programs write a date and a time, where each can mean only one thing.
import { dayNumber } from '../../values/index.js';
import { needing } from '../needs.js';
import { ambiguous, Contradiction, type Conventions, unreadable, wouldRound } from './conventions.js';
import { type Zone, zoneNamed } from './zone.js';

export const DAY = 86_400_000;

/** A time of day, or a date and a time, as the cell's clock shows it. */
export interface Moment {
  /** Milliseconds from midnight, or from 1970. */
  readonly clock: number;
  /** Those past `clock`, from 0 to 999. */
  readonly microseconds: number;
  readonly zone: Zone | undefined;
}

const [SPACE, DASH, POINT, COLON, T] = [0x20, 0x2d, 0x2e, 0x3a, 0x54];
export const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const MONTH_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const WEEKDAY = /^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? +/i;

const DATES = [
  /^(?<year>\d{4,6})([-/.])(?<month>\d\d?)\2(?<day>\d\d?)(?!\d)/,
  /^(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)(?![\d.])/,
  /^(?<first>\d\d?)([-/.]) ?(?<second>\d\d?)\2 ?(?<year>\d{4}|\d\d)(?!\d)/,
  /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?<month>[a-z]{3,9})\.?,?[-/ ]?(?<year>\d{4}|\d\d)(?![\d:])/i,
  /^(?<month>[a-z]{3,9})\.?[- ](?<day>\d\d?)(?:st|nd|rd|th)?,?[- ](?<year>\d{4}|\d\d)(?![\d:])/i,
  /^(?<year>\d{4})[-/ ](?<month>[a-z]{3,9})[-/ ](?<day>\d\d?)(?![\d:])/i,
];
const TIME =
  /^(?:(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(\d\d)(\d\d)(\d\d)(?:[.,](\d+))?)\s*(?:([ap])\.?m\.?(?![a-z]))?\s*(.*)$/i;
/** Longer text is no date, and is kept from the patterns. */
const MAX_LENGTH = 200;
const MAX_ZONES = 1000;
const FORMAT_REMEDY = "or give the column's pattern in the option dateFormats.";

const zones = new Map<string, Zone | undefined>();
let lastZone: { readonly text: string; readonly zone?: Zone | undefined } = { text: '' };

function zoneIn(text: string): Zone | undefined {
  if (text === '') return undefined;
  if (!zones.has(text)) {
    if (zones.size >= MAX_ZONES) zones.clear();
    // As in `GMT+0100 (Central European Time)` and `+01:00[Europe/Berlin]`, where the offset says it all.
    const offset = /^(?:GMT(?=.\d{4}))?([+-][\d:]+)(?: \([^()]*\)|\[[\w/+-]+\]| (?!BCE)[A-Z]{3,5})?$/.exec(text)?.[1];
    zones.set(text, zoneNamed(offset ?? text));
  }
  const zone = zones.get(text);
  if (zone) return zone;
  throw unreadable(
    'what follows the time is not a time zone that has one meaning',
    'Write Z, an offset such as +02:00, or a name such as Europe/Berlin.',
  );
}

/** Days from 1970, or NaN if the calendar has no such day. */
function daysOf(year: number, month: number, day: number): number {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const last = month === 2 && isLeap ? 29 : (MONTH_DAYS[month - 1] ?? 0);
  return day >= 1 && day <= last ? dayNumber(year, month, day) : Number.NaN;
}

/** Too large for any part of a date or a time. Unlike NaN, it keeps the arithmetic in integers. */
const NO_DIGITS = 10_000;

function two(text: string, at: number): number {
  const tens = text.charCodeAt(at) - 0x30;
  const ones = text.charCodeAt(at + 1) - 0x30;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : NO_DIGITS;
}

/** The first day of each month from 1900 to 2099, in days from 1970. Looking one up is quicker than working it out. */
const MONTH_STARTS = Int32Array.from({ length: 2400 }, (_, at) =>
  dayNumber(1900 + Math.floor(at / 12), (at % 12) + 1, 1),
);

/** The days of a text that starts with a real date such as `2024-03-10`, or NaN. */
export function isoDays(text: string): number {
  if (text.length < 10 || text.charCodeAt(4) !== DASH || text.charCodeAt(7) !== DASH) return Number.NaN;
  const year = two(text, 0) * 100 + two(text, 2);
  const month = two(text, 5);
  const day = two(text, 8);
  if (year >= 1900 && year < 2100 && month >= 1 && month <= 12 && day >= 1 && day <= 28) {
    return (MONTH_STARTS[(year - 1900) * 12 + month - 1] as number) + day - 1;
  }
  return year > 0 && year < NO_DIGITS ? daysOf(year, month, day) : Number.NaN;
}

/** What most files have, without a pattern: `2024-03-10 02:30:00[.123456][Z]`. */
function isoMoment(text: string): Moment | undefined {
  if (text.length < 19 || text.length > 32) return undefined;
  const between = text.charCodeAt(10);
  if ((between !== T && between !== SPACE) || text.charCodeAt(13) !== COLON || text.charCodeAt(16) !== COLON)
    return undefined;
  const days = isoDays(text);
  const hour = two(text, 11);
  const minute = two(text, 14);
  const second = two(text, 17);
  if (Number.isNaN(days) || !(hour < 24 && minute < 60 && second < 60)) return undefined;
  let at = 19;
  let fraction = 0;
  if (text.length > 20 && text.charCodeAt(at) === POINT) {
    for (let worth = 100_000; ++at < text.length && at < 26; worth = (worth / 10) | 0) {
      const digit = text.charCodeAt(at) - 0x30;
      if (digit < 0 || digit > 9) break;
      fraction += digit * worth;
    }
  }
  const rest = text.slice(at);
  // A look-up would have to hash the text, and most rows have the zone of the one before.
  if (rest !== lastZone.text) {
    if (rest !== '' && !zones.get(rest)) return undefined;
    lastZone = { text: rest, zone: zones.get(rest) };
  }
  const microseconds = fraction % 1000;
  const clock = days * DAY + ((hour * 60 + minute) * 60 + second) * 1000 + (fraction - microseconds) / 1000;
  return { clock, microseconds, zone: lastZone.zone };
}

/** Which of the day and the month comes first in one column. */
export interface DateOrder {
  /** As the options say. */
  readonly given: Conventions['dateOrder'];
  /** As earlier cells have shown, such as `13/03/2024`. */
  seen?: Conventions['dateOrder'];
}

function monthAndDay(parts: Partial<Record<string, string>>, order: DateOrder): [number, number] {
  if (parts.month !== undefined) {
    const name = parts.month.toLowerCase();
    return [Number(name) || MONTHS.findIndex((month) => month.startsWith(name)) + 1, Number(parts.day)];
  }
  const first = Number(parts.first);
  const second = Number(parts.second);
  if (order.given) return order.given === 'DMY' ? [second, first] : [first, second];
  const [month, day] = [Math.min(first, second), Math.max(first, second)];
  if (first === second || month < 1 || month > 12 || day > 31) return [month, day];
  const remedy = "Set the option dateOrder to 'DMY' or 'MDY'.";
  if (day <= 12) {
    const error = ambiguous('the day or the month may come first', remedy);
    throw needing(error, { option: 'dateOrder', choices: ['DMY', 'MDY'] });
  }
  const shown = first > 12 ? 'DMY' : 'MDY';
  order.seen ??= shown;
  if (order.seen === shown) return [month, day];
  const reason = `this date is in the order ${shown}, and an earlier one in the column is in the order ${order.seen}`;
  throw new Contradiction('AMBIGUOUS_VALUE', reason, `${remedy} Dates in the other order are then refused.`);
}

/** Reads a date, which a time and a zone may follow. Without a time it is midnight. */
export function readMoment(cell: string, order: DateOrder): Moment {
  const quick = isoMoment(cell);
  if (quick) return quick;
  const whole = cell.trim().slice(0, MAX_LENGTH + 1);
  const isBc = / BC$/i.test(whole);
  const text = (isBc ? whole.slice(0, -3) : whole).replace(WEEKDAY, '');
  let match: RegExpExecArray | null = null;
  for (const pattern of DATES) match ??= pattern.exec(text);
  if (!match?.groups || whole.length > MAX_LENGTH)
    throw unreadable('the cell is not a date', `Write it as 2024-12-31, ${FORMAT_REMEDY}`);
  const { year: digits = '' } = match.groups;
  if (digits.length < 4) throw ambiguous('the year has no century', `Write it with four digits, ${FORMAT_REMEDY}`);
  const year = Number(digits);
  const days = year === 0 ? Number.NaN : daysOf(isBc ? 1 - year : year, ...monthAndDay(match.groups, order));
  if (Number.isNaN(days)) {
    const inOrder = order.given && match.groups.first ? ` in the order ${order.given}` : '';
    throw unreadable(`the calendar has no such day${inOrder}`);
  }
  const rest = text.slice(match[0].length);
  if (rest === '') return { clock: days * DAY, microseconds: 0, zone: undefined };
  const time = readTime(rest.replace(/^(?:T|,?\s+(?:at )?)/i, ''));
  return { ...time, clock: days * DAY + time.clock };
}

/** Reads a time of day, which a zone may follow. */
export function readTime(text: string): Moment {
  const match = text.length > MAX_LENGTH ? null : TIME.exec(text);
  if (!match) throw unreadable('the time is not a time of day', 'Write it as 23:59:59.');
  const [hours, minutes, seconds = '0', digits = ''] = match[1] ? match.slice(1, 5) : match.slice(5, 9);
  const half = match[9]?.toLowerCase();
  if (/[1-9]/.test(digits.slice(6))) throw wouldRound('the time would be rounded to microseconds');
  const fraction = Number(digits.slice(0, 6).padEnd(6, '0'));
  const hour = half ? (Number(hours) % 12) + (half === 'p' ? 12 : 0) : Number(hours);
  const clock = ((hour * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
  const isPastDay = clock + fraction / 1000 > DAY;
  if (isPastDay || Number(minutes) > 59 || Number(seconds) > 59 || (half && Number(hours) > 12)) {
    throw unreadable('the clock has no such time');
  }
  return { clock: clock + Math.floor(fraction / 1000), microseconds: fraction % 1000, zone: zoneIn(match[10] ?? '') };
}

import { types } from 'node:util';
import type { ByteWriter } from '../byte-writer.js';
import { clockText, dayNumber, dayText, FIRST_DAY_AD } from '../calendar.js';
import { microsecondsOf, preciseDate } from '../microseconds.js';
import type { Encoder } from '../types.js';
import { ValueError, wrongKind } from '../value-error.js';
import type { Codec } from './codec.js';
import { int32At } from './read-bytes.js';
import { storable } from './strings.js';

const DAY = 86_400_000;
const TWO_32 = 2 ** 32;
const INT32_MAX = 2 ** 31 - 1;
const INT32_MIN = -(2 ** 31);
/** The binary forms count from 2000-01-01. */
const EPOCH_DAY = 10_957;
/** PostgreSQL begins on 24 November 4714 BC, long after Date does, and ends after Date's 13 September 275760. */
const MIN_TIME = dayNumber(-4713, 11, 24) * DAY;
const MAX_TIME = 8.64e15;
const PLUS = 0x2b;
const MINUS = 0x2d;
const POINT = 0x2e;
const COLON = 0x3a;

/** Whether this is a Date, also one from another realm such as a test runner's sandbox. */
export function isDate(value: unknown): value is Date {
  return value instanceof Date || (typeof value === 'object' && types.isDate(value));
}

/** A Date as ISO text in UTC that the server reads under any `DateStyle` and `TimeZone`. */
export function timestampText(value: Date): string {
  const time = timeOf(value);
  return timeText(time, microsecondsOf(value, time));
}

/** The digit at `index`, or -1. */
function digitAt(text: string, index: number): number {
  const digit = text.charCodeAt(index) - 0x30;
  return digit >= 0 && digit <= 9 ? digit : -1;
}

function twoDigitsAt(text: string, index: number): number {
  return (text.charCodeAt(index) - 0x30) * 10 + text.charCodeAt(index + 1) - 0x30;
}

/** Where the year ends. Only the ISO style starts with four or more digits and a dash. */
function isoYearEnd(text: string): number {
  let end = 0;
  while (digitAt(text, end) >= 0) end++;
  if (end >= 4 && text.charCodeAt(end) === MINUS) return end;
  throw new ValueError(
    'UNSUPPORTED_SETTING',
    "the session's DateStyle is not ISO",
    "Set DateStyle to 'ISO' for the database, the role or the connection.",
  );
}

function toDate(time: number, microseconds: number): Date {
  if (time <= MAX_TIME) return preciseDate(time, microseconds);
  throw new ValueError(
    'OUT_OF_RANGE',
    'the timestamp is later than any Date',
    'Declare the field with @Column({ scanner: scanners.text }).',
  );
}

/** Reads `2024-03-10 02:30:00[.123456][+05[:45[:30]]][ BC]`. */
function parseTimestamp(text: string): Date | number {
  if (text === 'infinity') return Infinity;
  if (text === '-infinity') return -Infinity;
  let at = isoYearEnd(text);
  let year = 0;
  for (let i = 0; i < at; i++) year = year * 10 + digitAt(text, i);
  if (text.endsWith(' BC')) year = 1 - year;
  const days = dayNumber(year, twoDigitsAt(text, at + 1), twoDigitsAt(text, at + 4));
  let seconds = twoDigitsAt(text, at + 7) * 3600 + twoDigitsAt(text, at + 10) * 60 + twoDigitsAt(text, at + 13);
  at += 15;

  let fraction = 0;
  if (at < text.length && text.charCodeAt(at) === POINT) {
    at++;
    for (let worth = 100_000; at < text.length && digitAt(text, at) >= 0; at++, worth = (worth / 10) | 0) {
      fraction += digitAt(text, at) * worth;
    }
  }

  const sign = at < text.length ? text.charCodeAt(at) : 0;
  if (sign === PLUS || sign === MINUS) {
    let hours = twoDigitsAt(text, at + 1);
    // A POSIX zone can be up to 167 hours off.
    if (digitAt(text, at + 3) >= 0) hours = hours * 10 + digitAt(text, ++at + 2);
    let offset = hours * 3600;
    for (let worth = 60; at + 3 < text.length && text.charCodeAt(at + 3) === COLON; at += 3, worth = 1) {
      offset += twoDigitsAt(text, at + 4) * worth;
    }
    seconds += sign === PLUS ? -offset : offset;
  }
  return toDate(days * DAY + seconds * 1000 + Math.floor(fraction / 1000), fraction % 1000);
}

function readTimestamp(bytes: Buffer, start: number): Date | number {
  const high = int32At(bytes, start);
  const low = int32At(bytes, start + 4) >>> 0;
  if (high === INT32_MAX && low === TWO_32 - 1) return Infinity;
  if (high === INT32_MIN && low === 0) return -Infinity;
  // The microseconds may not fit a double, so they are divided in parts: 2^32 is 4,294,967 × 1000 + 296.
  const rest = high * 296 + low;
  const milliseconds = Math.floor(rest / 1000);
  return toDate(high * 4_294_967 + milliseconds + EPOCH_DAY * DAY, (rest - milliseconds * 1000) | 0);
}

/** The milliseconds of a Date that PostgreSQL can hold, or ±Infinity. */
function timeOf(value: unknown): number {
  if (!isDate(value)) {
    if (value === Infinity || value === -Infinity) return value;
    throw wrongKind(value, 'a Date or a string');
  }
  const time = value.getTime();
  if (time >= MIN_TIME) return time;
  if (Number.isNaN(time)) throw new ValueError('INVALID_VALUE', 'the Date is invalid');
  throw new ValueError('OUT_OF_RANGE', 'the Date is before 24 November 4714 BC, where PostgreSQL begins');
}

function timeText(time: number, microseconds: number): string {
  if (!Number.isFinite(time)) return time > 0 ? 'infinity' : '-infinity';
  const days = Math.floor(time / DAY);
  const rest = microseconds === 0 ? '' : String(microseconds).padStart(3, '0');
  return `${dayText(days)}T${clockText(time - days * DAY)}${rest}Z${days < FIRST_DAY_AD ? ' BC' : ''}`;
}

function writeTime(time: number, microseconds: number, out: ByteWriter): void {
  if (!Number.isFinite(time)) {
    out.int32(time > 0 ? INT32_MAX : INT32_MIN);
    out.int32(time > 0 ? -1 : 0);
    return;
  }
  const milliseconds = time - EPOCH_DAY * DAY;
  const high = Math.floor(milliseconds / TWO_32);
  const lowMicroseconds = (milliseconds - high * TWO_32) * 1000 + microseconds;
  out.int32(high * 1000 + Math.floor(lowMicroseconds / TWO_32));
  out.int32(lowMicroseconds | 0);
}

/** `step` is the number of microseconds that the column's last digit stands for. What is finer is cut off. */
function timestampEncoder(timeFor: (value: unknown) => number, step: number): Encoder {
  const restOf = (value: unknown, time: number): number => {
    const rest = microsecondsOf(value, time);
    return rest - (rest % step);
  };
  return {
    text(value) {
      if (typeof value === 'string') return storable(value);
      const time = timeFor(value);
      return timeText(time, restOf(value, time));
    },
    binary(value, out) {
      if (typeof value === 'string') return false;
      const time = timeFor(value);
      writeTime(time, restOf(value, time), out);
      return true;
    },
  };
}

/** `timestamptz`, and `timestamp` as UTC: a Date that keeps its microseconds out of sight, or ±Infinity. */
export const timestampCodec: Codec = {
  decoder: { text: parseTimestamp, binary: readTimestamp },
  encoder({ typmod }) {
    if (typmod < 0 || typmod >= 3) return timestampEncoder(timeOf, typmod < 0 ? 1 : 10 ** (6 - typmod));
    const step = 10 ** (3 - typmod);
    return timestampEncoder((value) => {
      const time = timeOf(value);
      if (!Number.isFinite(time) || time % step === 0) return time;
      throw new ValueError(
        'PRECISION_LOSS',
        `the Date would be rounded to the column's ${typmod} fractional digits`,
        'Round it first, or pass its toISOString(), which the server rounds.',
      );
    }, 1000);
  },
};

function dateText(days: number): string {
  if (!Number.isFinite(days)) return days > 0 ? 'infinity' : '-infinity';
  return days < FIRST_DAY_AD ? `${dayText(days)} BC` : dayText(days);
}

function daysOf(value: unknown): number {
  const time = timeOf(value);
  if (!Number.isFinite(time) || time % DAY === 0) return time / DAY;
  throw new ValueError(
    'PRECISION_LOSS',
    'the Date is not at midnight UTC, so its day depends on a time zone',
    "Pass a string in the form 'YYYY-MM-DD'.",
  );
}

/** The day of a real date written `2024-03-10`. Any other text is the server's to read or refuse. */
function plainDays(text: string): number | undefined {
  if (text.length !== 10) return undefined;
  const days = dayNumber(twoDigitsAt(text, 0) * 100 + twoDigitsAt(text, 2), twoDigitsAt(text, 5), twoDigitsAt(text, 8));
  return dateText(days) === text ? days : undefined;
}

const dateEncoder: Encoder = {
  text: (value) => (typeof value === 'string' ? storable(value) : dateText(daysOf(value))),
  binary(value, out) {
    const days = typeof value === 'string' ? plainDays(value) : daysOf(value);
    if (days === undefined) return false;
    out.int32(Math.max(INT32_MIN, Math.min(INT32_MAX, days - EPOCH_DAY)));
    return true;
  },
};

/** `date` as the server's ISO text: `2024-03-10`, `0044-03-15 BC`, `infinity`. */
export const dateCodec: Codec = {
  decoder: {
    text(text) {
      if (text !== 'infinity' && text !== '-infinity') isoYearEnd(text);
      return text;
    },
    binary(bytes, start) {
      const days = int32At(bytes, start);
      return dateText(days === INT32_MAX || days === INT32_MIN ? days * Infinity : days + EPOCH_DAY);
    },
  },
  encoder: () => dateEncoder,
};

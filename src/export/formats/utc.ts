// Moves the server's text for a timestamptz to UTC. Setting the session's TimeZone would do that too, but it would also
// change which rows a query such as `WHERE created_at::date = $1` gives.
import { baseType, builtinName, type PgType } from '../../values/index.js';
import { type CellWriter, copyCell } from './layout.js';

type Rewrite = (text: string) => string;

const [PLUS, MINUS, COLON, ZERO] = [0x2b, 0x2d, 0x3a, 0x30];
const MOMENT = /(\d{4,})-(\d\d)-(\d\d) (\d\d):(\d\d):(\d\d)(\.\d+)?([-+])(\d+)(?::(\d\d))?(?::(\d\d))?( BC)?/g;
/** The calendar repeats after this many years. */
const CYCLE = 400;

function momentInUtc(_whole: string, ...parts: (string | undefined)[]): string {
  const number = (index: number): number => Number(parts[index] ?? 0);
  const [fraction = '', sign] = parts.slice(6);
  const year = parts[11] ? 1 - number(0) : number(0);
  const offset = (sign === '-' ? -1 : 1) * (number(8) * 3600 + number(9) * 60 + number(10));
  // A Date cannot hold every year that the server can, so this works on a year near 2000 with the same calendar.
  const nearYear = 2000 + (year % CYCLE);
  const utc = new Date(Date.UTC(nearYear, number(1) - 1, number(2), number(3), number(4), number(5) - offset));
  const utcYear = year + utc.getUTCFullYear() - nearYear;
  const yearText = String(utcYear > 0 ? utcYear : 1 - utcYear).padStart(4, '0');
  return `${yearText}${utc.toISOString().slice(4, 19).replace('T', ' ')}${fraction}+00${utcYear > 0 ? '' : ' BC'}`;
}

const everyMoment: Rewrite = (text) => text.replace(MOMENT, momentInUtc);

const QUOTED_ELEMENT = /"([^"\\]*(?:\\.[^"\\]*)*)"/gs;
const QUOTED_FIELD_OR_COMMA = /"([^"]*(?:""[^"]*)*)"|,/g;

// A timestamptz holds a space, so inside an array or a row value it is always in quotes.

function inElements(rewrite: Rewrite): Rewrite {
  return (text) =>
    text.replace(
      QUOTED_ELEMENT,
      (_, element: string) => `"${rewrite(element.replace(/\\(.)/gs, '$1')).replace(/["\\]/g, '\\$&')}"`,
    );
}

function inFields(rewrites: readonly (Rewrite | undefined)[]): Rewrite {
  return (text) => {
    let index = 0;
    return text.replace(QUOTED_FIELD_OR_COMMA, (whole, field: string | undefined) => {
      if (field === undefined) index++;
      const rewrite = rewrites[index];
      if (field === undefined || !rewrite) return whole;
      return `"${rewrite(field.replace(/(["\\])\1/g, '$1')).replace(/["\\]/g, '$&$&')}"`;
    });
  };
}

/** Gives `undefined` for a type that holds no timestamptz. */
function rewriteFor(type: PgType): Rewrite | undefined {
  const base = baseType(type);
  if (base.kind === 'array') {
    const rewrite = rewriteFor(base.element);
    return rewrite === everyMoment ? rewrite : rewrite && inElements(rewrite);
  }
  if (base.kind === 'composite') {
    const rewrites = base.attributes.map((attribute) => rewriteFor(attribute.type));
    return rewrites.some(Boolean) ? inFields(rewrites) : undefined;
  }
  return /^(?:timestamptz|tstz(?:multi)?range)$/.test(builtinName(base) ?? '') ? everyMoment : undefined;
}

const twoDigits = (bytes: Buffer, at: number): number =>
  ((bytes[at] as number) - ZERO) * 10 + (bytes[at + 1] as number) - ZERO;

function setTwoDigits(bytes: Buffer, at: number, value: number): void {
  bytes[at] = ZERO + Math.floor(value / 10);
  bytes[at + 1] = ZERO + (value % 10);
}

const scratch = Buffer.alloc(64);

/**
 * The quick way for nearly every timestamptz: `2024-03-05 14:30:00+02` or `…+05:30`, where the month stays the same.
 * It puts the text in UTC into `scratch` and gives its length, or gives 0 for any other value.
 */
function shiftClock(source: Buffer, start: number, end: number): number {
  const signAt = source[end - 3] === COLON ? end - 6 : end - 3;
  const sign = source[signAt];
  if ((sign !== PLUS && sign !== MINUS) || source[start + 4] !== MINUS) return 0;
  const offset = twoDigits(source, signAt + 1) * 60 + (signAt === end - 6 ? twoDigits(source, end - 2) : 0);
  const minutes =
    twoDigits(source, start + 11) * 60 + twoDigits(source, start + 14) + (sign === PLUS ? -offset : offset);
  const days = Math.floor(minutes / 1440);
  const day = twoDigits(source, start + 8) + days;
  if (day < 1 || (days > 0 && day > 28)) return 0;
  const length = copyCell(source, start, signAt, scratch, 0);
  setTwoDigits(scratch, 8, day);
  setTwoDigits(scratch, 11, Math.floor(minutes / 60) - days * 24);
  setTwoDigits(scratch, 14, (minutes - days * 1440) % 60);
  scratch[length] = PLUS;
  setTwoDigits(scratch, length + 1, 0);
  return length + 3;
}

/** Makes `write` get each timestamptz in a value of this type in UTC. */
export function inUtc(type: PgType, write: CellWriter): CellWriter {
  const rewrite = rewriteFor(type);
  if (!rewrite) return write;
  const general: CellWriter = (source, start, end, out, at) => {
    const text = Buffer.from(rewrite(source.toString('utf8', start, end)));
    return write(text, 0, text.length, out, at);
  };
  if (builtinName(baseType(type)) !== 'timestamptz') return general;
  return (source, start, end, out, at) => {
    if (source[end - 3] === PLUS && twoDigits(source, end - 2) === 0) return write(source, start, end, out, at);
    const length = shiftClock(source, start, end);
    return length > 0 ? write(scratch, 0, length, out, at) : general(source, start, end, out, at);
  };
}

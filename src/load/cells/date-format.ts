// The option `dateFormats`. A pattern turns a cell into ISO text, which then gets the checks of any other date.
import { unreadable } from './conventions.js';
import { MONTHS } from './moment.js';

type Part = 'year' | 'month' | 'day' | 'hour' | 'minute' | 'second' | 'fraction' | 'half' | 'zone' | 'zoneMinutes';

/** The words of `to_timestamp`, longest first, with the part that each gives. Without text, it is one or two digits. */
const WORDS: readonly (readonly [word: string, part: Part | undefined, text?: string])[] = [
  ['YYYY', 'year', '\\d{4}'],
  ['YY', 'year', '\\d\\d'],
  ['MONTH|MON', 'month', '[a-z]{3,9}'],
  ['MM', 'month'],
  ['DAY|DY', undefined, '[a-z]{3,9}'],
  ['DD', 'day'],
  ['HH24|HH12|HH', 'hour'],
  ['MI', 'minute'],
  ['SS', 'second'],
  ['MS|US|FF[1-6]', 'fraction', '\\d{1,9}'],
  ['[AP]M|[AP]\\.M\\.', 'half', '[ap]\\.?m\\.?'],
  ['TZH', 'zone', '[+-]\\d\\d'],
  ['TZM', 'zoneMinutes', '\\d\\d'],
  ['OF|TZ', 'zone', '[+-][\\d:]+|[a-z][\\w/]*'],
  ['TH', undefined, 'st|nd|rd|th'],
  ['FM|FX', undefined, ''],
];
const TOKEN = new RegExp(`${WORDS.map(([word]) => `(${word})`).join('|')}|"[^"]*"|\\s+|.`, 'gis');

/** A pattern that is ready for use. */
export interface DateFormat {
  readonly hasTime: boolean;
  readonly hasZone: boolean;
  /** The cell as ISO text. Throws a `ValueError` if it is not written so. */
  toIso(cell: string): string;
}

function epochFormat(pattern: string, places: number): DateFormat {
  const toIso = (cell: string): string => {
    const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*?)0*)?$/.exec(cell.trim().slice(0, 100)) ?? [];
    if (whole === undefined || fraction.length > places) throw unreadable(`the cell is not a time in ${pattern}`);
    const microseconds = BigInt(whole + fraction.padEnd(places, '0'));
    const rest = ((microseconds % 1000n) + 1000n) % 1000n;
    const date = new Date(Number((microseconds - rest) / 1000n));
    const year = date.getUTCFullYear();
    if (year >= 1 && year <= 9999) return `${date.toISOString().slice(0, -1)}${`${rest}`.padStart(3, '0')}Z`;
    throw unreadable(`read as ${pattern}, the time is outside the years 1 to 9999`, 'epoch-ms counts milliseconds.');
  };
  return { hasTime: true, hasZone: true, toIso };
}

function isoOf(parts: Partial<Record<Part, string>>): string {
  const { year = '', month = '1', day = '1', hour, minute = '0', second = '0', fraction, half = '' } = parts;
  // As in `to_timestamp`, two digits are the year nearest to 2020.
  const century = year.length > 2 ? '' : year < '70' ? '20' : '19';
  const monthNumber = Number(month) || MONTHS.findIndex((name) => name.startsWith(month.toLowerCase())) + 1;
  const two = (part: string | number) => `${part}`.padStart(2, '0');
  const date = `${century}${year}-${two(monthNumber)}-${two(day)}`;
  const zone = `${parts.zone ?? ''}${parts.zoneMinutes ?? ''}`;
  if (hour === undefined && zone === '') return date;
  return `${date} ${two(hour ?? 0)}:${two(minute)}:${two(second)}${fraction ? `.${fraction}` : ''}${half}${half && zone && ' '}${zone}`;
}

/** The format for a pattern in the words of `to_timestamp`, `epoch` or `epoch-ms`. For a bad one, what is wrong with it. */
export function dateFormat(pattern: string): DateFormat | string {
  if (pattern === 'epoch' || pattern === 'epoch-ms') return epochFormat(pattern, pattern === 'epoch' ? 6 : 3);
  const tokens = [...pattern.trim().matchAll(TOKEN)].map((match) => ({
    text: match[0],
    word: WORDS[match.slice(1).findIndex(Boolean)],
  }));
  const parts = new Set<Part>();
  let source = '';
  for (const [at, { text, word }] of tokens.entries()) {
    if (!word) {
      if (/^[a-su-z]$/i.test(text)) return `it has the letter ${text}. Put text in double quotes`;
      source += text.trim() === '' ? '\\s+' : text.replaceAll('"', '').replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
      continue;
    }
    // Digits that touch other digits could be divided in several ways, unless each part has two.
    const isTouched = [tokens[at - 1], tokens[at + 1]].some((next) => next?.word?.[1] && !next.word[2]?.includes('['));
    const [, part, digits = isTouched ? '\\d\\d' : '\\d\\d?'] = word;
    if (part && parts.has(part)) return `it has the ${part} twice. Minutes are MI`;
    if (part) parts.add(part);
    source += `(?${part ? `<${part}>` : ':'}${digits})`;
  }
  if (!parts.has('year')) return 'it has no year';
  for (const [part, above] of [
    ['day', 'month'],
    ['minute', 'hour'],
    ['second', 'minute'],
    ['fraction', 'second'],
  ]) {
    if (parts.has(part as Part) && !parts.has(above as Part)) return `it has a ${part} and no ${above}`;
  }
  const isHalfDay = tokens.some(({ text }) => /^HH(?:12)?$/i.test(text));
  if (isHalfDay !== parts.has('half')) return 'hours are written HH24, or HH12 with AM';
  const regex = new RegExp(`^${source}$`, 'i');
  const toIso = (cell: string): string => {
    const found = cell.length > 200 ? undefined : regex.exec(cell.trim())?.groups;
    if (found) return isoOf(found);
    throw unreadable(`the cell is not written as ${pattern}`);
  };
  return { hasTime: parts.has('hour'), hasZone: parts.has('zone'), toIso };
}

const DATES = 'DD/MM/YY MM/DD/YY YY/MM/DD DD/Mon/YY Mon/DD/YY YYYY/MM MM/YYYY Mon/YYYY Mon/YY YYYYMM YYYY'.split(' ');
const TIMES = ['', ' HH24:MI', ' HH24:MI:SS', ' HH12:MI AM', ' HH12:MI:SS AM'];

/** The usual patterns that a cell's characters fit, to be offered to the user. */
export function likelyFormats(cell: string): string[] {
  if (/^\d{9,10}(?:\.\d+)?$/.test(cell)) return ['epoch'];
  if (/^\d{12,13}$/.test(cell)) return ['epoch-ms'];
  const mark = /[-./ ]/.exec(cell)?.[0] ?? '/';
  const patterns = DATES.flatMap((date) => TIMES.map((time) => date.replaceAll('/', mark) + time));
  return patterns.filter((pattern) => {
    try {
      return /^\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])/.test((dateFormat(pattern) as DateFormat).toIso(cell));
    } catch {
      return false;
    }
  });
}

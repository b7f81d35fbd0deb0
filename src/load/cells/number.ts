import { encoderFor, type PgType, ValueError } from '../../values/index.js';
import { needing } from '../needs.js';
import { ambiguous, type CellReader, Contradiction, type Conventions, unreadable, wouldRound } from './conventions.js';
import { exactDouble } from './exact-double.js';

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;

/** One mark with three digits after it, which sets off either a fraction or the thousands. */
const EITHER = /^[1-9]\d{0,2}[.,]\d{3}$/;
const SPECIAL = /^(?:nan|[+-]?inf(?:inity)?)$/i;
const REMEDY = "Set the option decimal to '.' or ','.";
const NEEDS_DECIMAL = { option: 'decimal', choices: ['.', ','] } as const;
/** A currency's sign before a number or after it, as in `-$5`, `R$ 5` and `5 €`. */
const CURRENCY = /^([+-]?)([A-Z]{0,2}\p{Sc})\s?(?=[-.\d])|(?<=\d)\s?(\p{Sc})$/u;
const EXPONENT_REMEDY = 'A spreadsheet writes long numbers so, and drops digits. Export them in full.';

/** Whole digits, plain or in groups of three (in India, of two before those); a fraction; an exponent. */
const FORMS = {
  '.': /^(\d*|[1-9]\d{0,2}([,'’ \u00a0\u202f])(?:(?:\d{3}\2)*|(?:\d\d\2)+)\d{3})(?:\.(\d*))?(e[+-]?\d{1,6})?$/i,
  ',': /^(\d*|[1-9]\d{0,2}([.'’ \u00a0\u202f])(?:\d{3}\2)*\d{3})(?:,(\d*))?(e[+-]?\d{1,6})?$/i,
};

/** The parts of a number without its sign. One with an exponent has no groups: `1,234E+05` has a decimal comma. */
function formOf(digits: string, decimal: '.' | ','): RegExpExecArray | null {
  const form = FORMS[decimal].exec(digits);
  return form?.[2] && form[4] ? null : form;
}

/** The number of digits after the point if the text is just `-12.50` or `12`, and otherwise -1. */
function plainPlaces(text: string): number {
  const first = text.charCodeAt(0) === MINUS ? 1 : 0;
  let point = -1;
  for (let at = first; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code >= ZERO && code <= ZERO + 9) continue;
    if (code !== POINT || point >= 0 || at === first || at === text.length - 1) return -1;
    point = at;
  }
  if (text.length === first) return -1;
  return point < 0 ? 0 : text.length - point - 1;
}

/** Gives one column's numbers as the server spells them: no groups, and a point. */
function speller({ decimal, pointMayGroup }: Conventions): (text: string) => string {
  let tookEither = false;
  let sawComma = false;
  let currency: string | undefined;
  return (text) => {
    const places = plainPlaces(text);
    if (places === 0 || (places > 0 && (decimal === '.' || (decimal === undefined && places !== 3)))) return text;
    const written = text.trim().replace(/^\u2212/, '-');
    const signed = places < 0 ? CURRENCY.exec(written) : null;
    const trimmed = signed ? written.replace(CURRENCY, '$1') : written;
    const digits = trimmed.replace(/^[+-]/, '');
    if (decimal === undefined && EITHER.test(digits)) {
      if (digits.includes(',') || pointMayGroup || sawComma) {
        const mark = digits.includes(',') ? 'comma' : 'point';
        throw needing(ambiguous(`the ${mark} may set off the thousands or a fraction`, REMEDY), NEEDS_DECIMAL);
      }
      tookEither = true;
    }
    const withPoint = decimal === ',' ? null : formOf(digits, '.');
    const form = withPoint ?? (decimal === '.' ? null : formOf(digits, ','));
    const [, whole = '', , fraction = '', exponent = ''] = form ?? [];
    if (whole === '' && fraction === '') {
      throw unreadable(`the cell is not a number${decimal ? ` with '${decimal}' before its fraction` : ''}`);
    }
    if (!withPoint) sawComma = true;
    if (sawComma && tookEither) {
      const reason = 'this number is written with a decimal comma, so a point in an earlier line may set off thousands';
      throw needing(new Contradiction('AMBIGUOUS_VALUE', reason, REMEDY), { option: 'decimal', choices: [','] });
    }
    if (signed) {
      currency ??= signed[2] ?? signed[3];
      if (currency !== (signed[2] ?? signed[3])) {
        const reason = 'this number has the sign of another currency than an earlier one in the column';
        throw new Contradiction('AMBIGUOUS_VALUE', reason, 'Give the currency a column of its own.');
      }
    }
    const sign = trimmed.startsWith('-') ? '-' : '';
    return `${sign}${whole.replace(/\D/g, '') || '0'}${fraction && `.${fraction}`}${exponent}`;
  };
}

/** A spelt number's digits without zeros at either end, and how many places after the point the last one stands. */
function significant(number: string): { digits: string; places: number } {
  const [mantissa = '', exponent = 0] = number.split(/e/i);
  const [whole = '', fraction = ''] = mantissa.split('.');
  const all = whole + fraction;
  let end = all.length;
  while (all[end - 1] === '0') end--;
  const digits = all.slice(0, end).replace(/^-?0*/, '');
  return { digits, places: digits === '' ? -Infinity : end - whole.length - Number(exponent) };
}

export function integerReader(conventions: Conventions): CellReader {
  // 1.000 is an integer either way.
  const spell = speller({ ...conventions, pointMayGroup: true });
  return (text) => {
    let value = 0;
    let at = 0;
    for (; at < text.length && at < 15; at++) {
      const digit = text.charCodeAt(at) - ZERO;
      if (digit < 0 || digit > 9) break;
      value = value * 10 + digit;
    }
    if (at === text.length && at > 0) return value;
    const number = spell(text);
    if (/e/i.test(number)) throw unreadable('the integer has an exponent', EXPONENT_REMEDY);
    const [whole = '', fraction = ''] = number.split('.');
    if (/[1-9]/.test(fraction)) throw wouldRound('the number is not an integer');
    if (whole.length < 16) return Number(whole);
    const digits = whole.replace(/^(-?)0+(?=\d)/, '$1');
    if (digits.length > 20) throw new ValueError('OUT_OF_RANGE', 'the integer is out of range for the type');
    return BigInt(digits);
  };
}

function scaled(conventions: Conventions, scale: number | undefined): (text: string) => string {
  const spell = speller(conventions);
  return (text) => {
    const number = spell(text);
    if (scale === undefined) return number;
    const places = plainPlaces(number);
    if (places >= 0 && places <= scale) return number;
    const last = significant(number);
    if (scale === 0 && last.places < 0 && last.digits !== '' && /e/i.test(number)) {
      throw unreadable('the integer has an exponent', EXPONENT_REMEDY);
    }
    if (last.places <= scale) return number;
    const isEither = conventions.decimal === undefined && EITHER.test(number.replace('-', ''));
    const { code, reason, remedy } = wouldRound(`the number would be rounded to the column's scale of ${scale}`);
    throw new ValueError(code, reason, isEither ? `${remedy} If its point sets off thousands: ${REMEDY}` : remedy);
  };
}

/** NaN and the infinities, in the one spelling that the encoders and `Number` know. */
function special(text: string): string | undefined {
  if (text.charCodeAt(text.length - 1) <= ZERO + 9 && !text.endsWith(' ')) return undefined;
  const word = text.trim();
  if (!SPECIAL.test(word)) return undefined;
  return /^n/i.test(word) ? 'NaN' : `${word.startsWith('-') ? '-' : ''}Infinity`;
}

export function numericReader(conventions: Conventions, typmod: number): CellReader {
  // The scale is eleven bits with a sign.
  const read = scaled(conventions, typmod < 4 ? undefined : (((typmod - 4) & 0x7ff) ^ 0x400) - 0x400);
  return (text) => special(text) ?? read(text);
}

export function moneyReader(conventions: Conventions): CellReader {
  const { scale, decimal, symbol } = conventions.money ?? { scale: 2, decimal: '.', symbol: '$' };
  const read = scaled(conventions, scale);
  const withoutSymbol = (text: string): string => {
    const at = text.indexOf(symbol);
    if (at < 0) return text;
    const [before, after] = [text.slice(0, at), text.slice(at + symbol.length)];
    return /\d/.test(before) && /\d/.test(after) ? text : before + after;
  };
  return (text) => {
    const number = withoutSymbol(text);
    if (/\p{Sc}/u.test(number)) throw unreadable(`the cell is not an amount in the server's currency, ${symbol}`);
    return read(number).replace('.', decimal);
  };
}

/** Takes a number if the float nearest to it is written with the same digits, however many those are. */
export function floatReader(conventions: Conventions, type: PgType, isSingle: boolean): CellReader {
  const spell = speller(conventions);
  const encode = encoderFor(type).text;
  const isTaken = (value: number): boolean => {
    try {
      return encode(value) !== '';
    } catch {
      return false;
    }
  };
  const safeDigits = isSingle ? 6 : 15;
  const hasPoint = conventions.decimal !== ',';
  return (text) => {
    // Only a short text can be a thousand in another spelling.
    const quick = hasPoint && !isSingle && text.length > 8 ? exactDouble(text) : Number.NaN;
    if (!Number.isNaN(quick)) return quick;
    const word = special(text);
    if (word !== undefined) return Number(word);
    const number = spell(text);
    const double = Number(number);
    const nearest = isSingle ? Math.fround(double) : double;
    const size = Math.abs(nearest);
    if (number.length <= safeDigits + 1 && size > 1e-30 && size < 10 ** safeDigits && plainPlaces(number) >= 0) {
      return nearest;
    }
    if (!isSingle && `${double}` === number) return double;
    const { digits } = significant(number);
    if (size === Infinity || (size === 0 && digits !== '')) {
      throw new ValueError('OUT_OF_RANGE', `the number is out of range for ${type.name}`, 'Use a numeric column.');
    }
    // A double midway between two float4s does not tell which of them the digits are nearer to.
    const opposite = 2 * double - nearest;
    const isMidway = opposite !== nearest && Math.fround(opposite) === opposite;
    const rounded = significant(nearest.toPrecision(Math.min(digits.length || 1, 100)));
    if (digits === rounded.digits && !isMidway) return nearest;
    // A float's shortest digits are not always the nearest. The encoder knows those of a float4.
    if (digits === significant(`${double}`).digits && isTaken(double)) return double;
    throw wouldRound(`the number has more digits than ${type.name} keeps`);
  };
}

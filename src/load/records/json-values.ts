// Between JavaScript values and JSON text, with every digit kept.
import { isDate, microsecondsOf, ValueError } from '../../values/index.js';
import { jsonParts, unquote } from './json-text.js';

const MAX_DEPTH = 500;

/** A JSON number with a fraction, and with more digits than a `number` keeps. */
class LongNumber {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  toString(): string {
    return this.#text;
  }
}

const tooDeep = () => new ValueError('INVALID_VALUE', 'a value is nested too deeply, or holds itself');

/** `JSON.parse` for valid text, except that a long integer becomes a bigint and another long number a `LongNumber`. */
export function fromJson(json: string, depth = 0): unknown {
  if (json.startsWith('"')) return unquote(json);
  if (!/[\d.]{16}|\d[eE]/.test(json)) return JSON.parse(json);
  if (depth > MAX_DEPTH) throw tooDeep();
  if (json.startsWith('[')) return jsonParts(json).map((item) => fromJson(item, depth + 1));
  if (json.startsWith('{')) {
    return Object.fromEntries(membersOf(json).map(([key, value]) => [key, fromJson(value, depth + 1)]));
  }
  if (/^-?\d+$/.test(json)) return Number.isSafeInteger(Number(json)) ? Number(json) : BigInt(json);
  const isKept = `${Number(json)}` === json || /^-?[\d.]{1,15}e[-+]?\d\d?$/i.test(json);
  return isKept ? Number(json) : new LongNumber(json);
}

/** A key of a record, and the JSON text of its value. */
export type Member = readonly [key: string, json: string];

/** The members of a valid JSON object. Those of an array have their index as key. */
export function membersOf(json: string): Member[] {
  const parts = jsonParts(json);
  if (json.startsWith('[')) return parts.map((item, at) => [`${at}`, item]);
  const members: Member[] = [];
  for (let at = 0; at < parts.length; at += 2) members.push([unquote(parts[at] as string), parts[at + 1] as string]);
  return members;
}

/** Whether a value is an object whose own properties are all that it holds, unlike an array, a Map or a Date. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** The members of a record, without those that are `undefined`. */
export function membersOfRecord(record: object, depth = 0): Member[] {
  const members: Member[] = [];
  for (const [key, value] of Object.entries(record)) if (value !== undefined) members.push([key, toJson(value, depth)]);
  return members;
}

function numberText(value: number): string {
  if (!Number.isFinite(value)) return `"${value}"`;
  // Such an integer may have lost digits already. With an exponent, only a column that expects that takes it.
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : `${value}`;
}

function dateText(date: Date): string {
  if (Number.isNaN(date.getTime())) return `"${date}"`;
  const rest = microsecondsOf(date, date.getTime());
  return `"${date.toISOString().slice(0, -1)}${rest === 0 ? '' : `${rest}`.padStart(3, '0')}Z"`;
}

/** `JSON.stringify` that also takes bigints, NaN and bytes, and throws a `ValueError` for what it would lose. */
export function toJson(value: unknown, depth = 0): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'number') return numberText(value);
  if (value === undefined || value === null) return 'null';
  if (typeof value === 'bigint' || typeof value === 'boolean' || value instanceof LongNumber) return `${value}`;
  if (depth > MAX_DEPTH) throw tooDeep();
  if (isDate(value)) return dateText(value);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => toJson(item, depth + 1))}]`;
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind === 'Uint8Array') return JSON.stringify(Buffer.from(value as Uint8Array));
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON === 'function') return toJson(toJSON.call(value), depth + 1);
  if (!isRecord(value)) throw new ValueError('INVALID_VALUE', `a value of the record is a ${kind}`, 'Pass plain data.');
  return `{${membersOfRecord(value, depth + 1).map(([key, json]) => `${JSON.stringify(key)}:${json}`)}}`;
}

import type { Encoder } from '../types.js';
import { isSql, kindOf, refuseSql, ValueError } from '../value-error.js';
import { isDate } from './datetime.js';
import { loneSurrogate, nulCharacter } from './strings.js';
import { utf8Encoder } from './text.js';

/** Writes JSON's `null` to a `json` or `jsonb` column, where a plain `null` writes SQL NULL. */
export const JSON_NULL: unique symbol = Symbol.for('pgstruct.JSON_NULL');

/** Deeper values take the careful route, which also finds cycles. */
const MAX_PLAIN_DEPTH = 64;

/** Whether an object keeps its data in properties, unlike a Map, a RegExp or a typed array. */
function isRecord(value: object): boolean {
  return (
    Object.getPrototypeOf(value) === Object.prototype || Object.prototype.toString.call(value) === '[object Object]'
  );
}

/** Whether `JSON.stringify` would write all of this as it is. That is much faster than giving it a replacer. */
function isPlain(value: unknown, depth: number): boolean {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return true;
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || depth > MAX_PLAIN_DEPTH) return false;
  const record = value as Record<string, unknown>;
  if (typeof record.toJSON === 'function') return false;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length; i++) {
      if (!isPlain(value[i], depth + 1)) return false;
    }
    return true;
  }
  if (!isRecord(value) || isSql(value)) return false;
  for (const key in record) {
    const item = record[key];
    if (item !== undefined && !isPlain(item, depth + 1)) return false;
  }
  return true;
}

function notJson(what: string, remedy = 'Convert it to a plain object, an array, a string or a number.'): ValueError {
  return new ValueError('INVALID_VALUE', `JSON cannot hold ${what}`, remedy);
}

/** A replacer that refuses what `JSON.stringify` would drop or change. `value` has been through its `toJSON`. */
function refuseLoss(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  refuseSql(original);
  if (ArrayBuffer.isView(original)) throw notJson(kindOf(original));
  if (value === null && isDate(original)) throw notJson('an invalid Date', 'Pass a valid Date or null.');
  if (value === null || value === JSON_NULL) return null;
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return value;
    case 'number':
      if (Number.isFinite(value)) return value;
      throw notJson('NaN or an infinite number', 'Pass null or a string in its place.');
    case 'undefined':
      if (!Array.isArray(this)) return value;
      throw notJson('undefined or a hole in an array', 'Pass null in its place.');
    case 'object':
      if (Array.isArray(value) || isRecord(value)) return value;
  }
  throw notJson(kindOf(value));
}

/** `JSON.stringify` writes U+0000 and lone surrogates as escapes, and no other escape begins like theirs. */
function checkEscapes(json: string): void {
  for (let at = json.indexOf('\\'); at >= 0; at = json.indexOf('\\', at + 2)) {
    if (json.startsWith('u0000', at + 1)) throw nulCharacter();
    if (json.startsWith('ud', at + 1)) throw loneSurrogate();
  }
}

function stringify(value: unknown): string {
  let json: string | undefined;
  try {
    json = isPlain(value, 0) ? JSON.stringify(value) : JSON.stringify(value, refuseLoss);
  } catch (error) {
    if (error instanceof ValueError) throw error;
    const remedy = 'Look for a cycle, for values nested too deep, or for a getter or toJSON() that throws.';
    throw new ValueError('INVALID_VALUE', 'the value cannot be turned into JSON', remedy, error);
  }
  if (json === undefined) throw notJson('a value whose toJSON() gives undefined');
  checkEscapes(json);
  return json;
}

/** An encoder for `jsonb`, given what makes the JSON text. */
export function jsonbTextEncoder(text: Encoder['text']): Encoder {
  return {
    text,
    binary(value, out) {
      const json = text(value);
      out.uint8(1);
      out.utf8(json);
      return true;
    },
  };
}

/** Writes any JSON value to `json`. A string is a JSON string. */
export const jsonEncoder: Encoder = utf8Encoder(stringify);

/** The same for `jsonb`. */
export const jsonbEncoder: Encoder = jsonbTextEncoder(stringify);

/** Whether a value is what `JSON.stringify` makes of an object or an array. */
export function isJsonText(value: unknown): boolean {
  if (typeof value !== 'string' || !/^\s*[[{]/.test(value)) return false;
  try {
    JSON.parse(value);
    return true;
  } catch {
    return false;
  }
}

/** The same encoder, which calls `notice` for the first value that is JSON text. */
export function noticingJsonText({ text, binary }: Encoder, notice: () => void): Encoder {
  let noticed = false;
  const seen = (value: unknown): unknown => {
    if (noticed || !isJsonText(value)) return value;
    noticed = true;
    notice();
    return value;
  };
  return { text: (value) => text(seen(value)), binary: binary && ((value, out) => binary(seen(value), out)) };
}

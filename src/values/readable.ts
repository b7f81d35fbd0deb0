// Lets the server say whether a value can be read, for a write that commits before its rows are decoded.
import { isDate } from './codecs/datetime.js';
import { baseType, builtinName, elementType, isJsonType } from './pg-type.js';
import type { PgType } from './types.js';

const MAX_SAFE = Number.MAX_SAFE_INTEGER;
/** The last instant that a Date holds. */
const LAST_TIME = '275760-09-13 00:00:00.000999+00';
/** Under the length of the longest string. */
const MAX_BYTES = 500_000_000;
const ISO_DATES = `starts_with(current_setting('DateStyle'), 'ISO')`;

/**
 * A condition that holds only if the built-in decoder takes the text of `value`, an expression of `type`. It is NULL or
 * true for NULL. For JSON it also fails for a few huge numbers that would do. `undefined` means that there is no limit.
 */
export function readableSql(type: PgType, value: string): string | undefined {
  const element = elementType(type);
  const base = baseType(type);
  // An array of a domain over an array cannot be taken apart by ALL.
  if (base.kind === 'array' && baseType(base.element).kind === 'array') return `${value} IS NULL`;
  const every = base.kind === 'array' ? `ALL (${value})` : value;
  const name = builtinName(element);
  if (name === 'int8') return `${-MAX_SAFE} <= ${every} AND ${MAX_SAFE} >= ${every}`;
  if (name === 'float4' || name === 'float8') return `current_setting('extra_float_digits')::int > 0`;
  if (name === 'date') return ISO_DATES;
  if (name === 'timestamp' || name === 'timestamptz') {
    const fits = (time: string) => `(${time} <= '${LAST_TIME}' OR ${time} = 'infinity')`;
    return `${ISO_DATES} AND ${base.kind === 'array' ? `(SELECT bool_and(${fits('e')}) FROM unnest(${value}) e)` : fits(value)}`;
  }
  if (isJsonType(element)) {
    const numbers = `'strict $.** ? (@.type() == "number" && @.abs() > ${MAX_SAFE})'`;
    // A json value can hold what jsonb refuses, so it is judged by its text.
    const isSafe =
      name === 'jsonb'
        ? `NOT jsonb_path_exists(to_jsonb(${value}), ${numbers})`
        : `${value}::text !~ '(^|[^".0-9])[0-9]{16}|[0-9][eE][+]?[0-9]+[[:space:]]*([],}]|$)'`;
    return `${isSafe} AND octet_length(${value}::text) < ${MAX_BYTES}`;
  }
  if (base.kind === 'array') return undefined;
  if (name === 'bytea') return `octet_length(${value}) < ${MAX_BYTES / 4}`;
  return name === 'text' || name === 'varchar' ? `octet_length(${value}) < ${MAX_BYTES}` : undefined;
}

/** Whether `value`, which is stored as its `text` says, is sure to meet `readableSql` when it is read in binary form. */
export function isReadBack(type: PgType, value: unknown, text: string): boolean {
  const base = baseType(type);
  if (base.kind === 'array') return false;
  const name = builtinName(base);
  if (name === 'int8') return typeof value === 'number';
  if (name === 'date' || name === 'timestamp' || name === 'timestamptz') return isDate(value);
  return !isJsonType(base) || (text.length < MAX_BYTES / 100 && !/\d{16}|\d[eE]/.test(text));
}

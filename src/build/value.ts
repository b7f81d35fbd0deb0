// A cell as a parameter that pg sends unharmed. Left to itself, pg would write a Date in the process's time zone, an
// array for jsonb as an array literal, and half a surrogate pair as U+FFFD.
import { isDate, isUint8Array } from 'node:util/types';
import { fieldEncoder, type MappedColumn } from '../decorators/index.js';
import { isPlainObject } from '../options.js';
import { builtinType, encoderFor, isScannerValue, JSON_NULL, type PgType, ValueError } from '../values/index.js';

/** A parameter, and the cast that follows its placeholder. */
export interface BuiltValue {
  readonly value: unknown;
  readonly cast: string;
}

const TEXT = builtinType(25) as PgType;
const JSON_TYPE = builtinType(114) as PgType;
const text = encoderFor(TEXT).text;
const json = encoderFor(JSON_TYPE).text;
const timestamp = encoderFor(builtinType(1184) as PgType).text;

/** Sent as text, so that nothing on the way takes it for a string to be made JSON. An assignment makes jsonb of it. */
const asJson = (value: string): BuiltValue => ({ value, cast: '::text::json' });

function plain(value: unknown): unknown {
  if (value === null || value === undefined) return null;
  if (typeof value === 'string') return text(value);
  if (typeof value === 'number') return Object.is(value, -0) ? '-0' : value;
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'boolean') return value;
  // A copy, since a generator may reuse its buffer.
  if (isUint8Array(value)) return Buffer.isBuffer(value) ? Buffer.from(value) : value.slice();
  if (isDate(value)) return timestamp(value);
  if (Array.isArray(value)) return Array.from(value, plain);
  throw new ValueError(
    'INVALID_VALUE',
    'what to make of the value depends on the type of the column',
    'Declare the field with @Json or a scanner, or write it with bulkInsert or bulkUpsert.',
  );
}

/** Throws a `ValueError` for a value whose meaning depends on a type that only the server knows. */
export function builtValue(value: unknown, mapped: MappedColumn | undefined): BuiltValue {
  if (value === null) return { value, cast: '' };
  if (mapped?.json) return asJson(fieldEncoder(mapped, JSON_TYPE).text(value));
  if (mapped?.scanner) return { value: scanned(value, mapped), cast: '' };
  if (!mapped?.composite && (value === JSON_NULL || isPlainObject(value))) return asJson(json(value));
  return { value: plain(value), cast: '' };
}

/** An array is one value if the scanner reads it back as an array, and otherwise an array of its values. */
function scanned(value: unknown, mapped: MappedColumn): unknown {
  if (value === null || value === undefined) return null;
  const { scanner } = mapped;
  const isElement = !Array.isArray(value) || (scanner && isScannerValue(scanner, TEXT, value));
  return isElement ? fieldEncoder(mapped, TEXT).text(value) : value.map((element) => scanned(element, mapped));
}

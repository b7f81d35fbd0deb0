// Objects of other libraries that know their own text, taken as pg takes them.
import { byteaText } from './codecs/bytea.js';
import { isDate, timestampText } from './codecs/datetime.js';
import { storable } from './codecs/strings.js';
import { builtinName } from './pg-type.js';
import type { Encoder, PgType } from './types.js';
import { ValueError } from './value-error.js';

const TIME_TYPES = new Set<string | undefined>(['date', 'time', 'timetz', 'timestamp', 'timestamptz', 'interval']);

interface Foreign {
  toPostgres?(prepare: (value: unknown) => unknown): unknown;
  toJSON?(): unknown;
}

/** What pg hands to `toPostgres`, for the text of the values inside, such as a range's bounds. */
function prepare(value: unknown): unknown {
  if (value === null || value === undefined) return null;
  if (isDate(value)) return timestampText(value);
  if (typeof value !== 'object') return String(value);
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (Array.isArray(value)) return `{${Array.from(value, itemText)}}`;
  return typeof (value as Foreign).toPostgres === 'function'
    ? prepare((value as Foreign).toPostgres?.(prepare))
    : JSON.stringify(value);
}

function itemText(item: unknown): string {
  const prepared = prepare(item);
  if (prepared === null) return 'NULL';
  if (Array.isArray(item)) return prepared as string;
  const text = Buffer.isBuffer(prepared) ? byteaText(prepared) : (prepared as string);
  return `"${text.replace(/[\\"]/g, '\\$&')}"`;
}

function callOwn(method: 'toPostgres' | 'toJSON', value: Foreign): unknown {
  let result: unknown;
  try {
    result = value[method]?.(prepare);
  } catch (cause) {
    throw new ValueError('INVALID_VALUE', `the value's ${method}() threw`, "See this error's cause.", cause);
  }
  if (result !== null && result !== undefined) return result;
  throw new ValueError(
    'INVALID_VALUE',
    `the value's ${method}() gave ${result}`,
    'Pass a valid value, or null for NULL.',
  );
}

/** The same encoder, which also takes an object with `toPostgres`, and for a time one of Temporal, Luxon or dayjs. */
export function takingForeignObjects(encoder: Encoder, type: PgType): Encoder {
  const { binary } = encoder;
  const isTime = TIME_TYPES.has(builtinName(type));
  const isForeign = (value: Foreign): boolean =>
    typeof value.toPostgres === 'function' || (isTime && !isDate(value) && typeof value.toJSON === 'function');

  const text = (value: unknown): string => {
    if (typeof value !== 'object' || !isForeign(value as Foreign)) return encoder.text(value);
    if (typeof (value as Foreign).toPostgres !== 'function') {
      const iso = callOwn('toJSON', value as Foreign);
      // Temporal appends the names of the zone and the calendar, which the offset makes needless.
      return encoder.text(typeof iso === 'string' ? iso.replace(/\[.*\]$/, '') : value);
    }
    const result = callOwn('toPostgres', value as Foreign);
    // It is the server's text, also for JSON.
    return typeof result === 'object' ? text(result) : storable(String(result));
  };
  return {
    text,
    binary:
      binary && ((value, out) => !(typeof value === 'object' && isForeign(value as Foreign)) && binary(value, out)),
  };
}

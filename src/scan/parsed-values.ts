// Brings values that pg has parsed as near to pgstruct's value table as can be done for certain.
import {
  builtinType,
  type Decoder,
  decoderFor,
  encoderFor,
  isDate,
  type PgType,
  type Scanner,
  ValueError,
} from '../values/index.js';

/** pg's parser for a column, where the result still has it. */
export type DriverParser = (text: string) => unknown;

/** Types whose parsed value still has all that the text had. */
const LOSSLESS = new Set(['bool', 'int2', 'int4', 'int8', 'oid', 'float4', 'float8', 'bytea']);
const DAY_MS = 86_400_000;
const MINUTE_MS = 60_000;

function lost(what: string): ValueError {
  return new ValueError('INVALID_VALUE', `pg's parser has ${what}`, 'Read it with select, or cast the column to text.');
}

/** The instant at which UTC shows what the local clock shows at `date`. */
function localAsUtc(date: Date): Date {
  const result = new Date(0);
  result.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
  result.setUTCHours(date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds());
  return result;
}

/** Whether a time that the local clock skips would have been moved to `date`. */
function followsSkippedTime(date: Date): boolean {
  const offsetAt = (before: number): number => new Date(date.getTime() - before).getTimezoneOffset();
  const skipped = offsetAt(DAY_MS) - offsetAt(0);
  return skipped > 0 && offsetAt(skipped * MINUTE_MS) !== offsetAt(0);
}

/** pg reads a `timestamp` in the local zone, unless somebody has set a parser that does not. */
function parsesAsUtc(parser: DriverParser | undefined, isArray: boolean): boolean {
  if (parser === undefined) return true;
  return ['1900-01-01', '2024-01-01', '2024-07-01'].every((day) => {
    const [parsed] = [parser(isArray ? `{"${day} 00:00:00"}` : `${day} 00:00:00`)].flat();
    return Number(parsed) === Date.parse(day);
  });
}

function leafConverter(type: PgType, decoder: Decoder, scanned: boolean, utc: boolean): (value: unknown) => unknown {
  const { name } = type;
  const asText = encoderFor(type).text;
  return (value) => {
    if (name === 'json' || name === 'jsonb') {
      if (scanned) throw lost('not kept the text that the scanner needs');
      return value;
    }
    if (typeof value === 'string') return decoder.text(value);
    if (name === 'numeric') throw lost('rounded it to a number');
    if (name === 'date' && (isDate(value) || typeof value === 'number')) {
      const local = isDate(value) && value.getTime() % DAY_MS !== 0;
      const day = local ? new Date(Math.floor(localAsUtc(value).getTime() / DAY_MS) * DAY_MS) : value;
      return decoder.text(asText(day));
    }
    if (LOSSLESS.has(name) && (scanned || name === 'int8')) {
      return decoder.text(typeof value === 'boolean' ? (value ? 't' : 'f') : asText(value));
    }
    if (scanned) throw lost('not kept the text that the scanner needs');
    if (name !== 'timestamp' || !isDate(value) || utc) return value;
    if (followsSkippedTime(value)) throw lost('read it in a local zone, where two timestamps give this time');
    return localAsUtc(value);
  };
}

export interface ParsedColumn {
  readonly name: string;
  readonly typeOid: number | undefined;
  readonly parser: DriverParser | undefined;
}

/** Converts the non-NULL values of a column. With no known type, values stay, and a scanner gets the strings. */
export function parsedConverter(
  column: ParsedColumn,
  scanner: Scanner<unknown> | undefined,
): (value: unknown) => unknown {
  const type = builtinType(column.typeOid ?? 0);
  const options = { column: column.name, scanner };
  if (type === undefined) {
    if (scanner === undefined) return (value) => value;
    const { text } = decoderFor({ kind: 'base', oid: column.typeOid ?? 0, name: 'unknown', schema: '' }, options);
    const scan = (value: unknown): unknown =>
      Array.isArray(value) ? value.map(scan) : typeof value === 'string' ? text(value) : value;
    return scan;
  }
  const element = type.kind === 'array' ? type.element : type;
  const utc = element.name !== 'timestamp' || parsesAsUtc(column.parser, type !== element);
  const leaf = leafConverter(element, decoderFor(element, options), scanner !== undefined, utc);
  if (type === element) return leaf;
  const whole = decoderFor(type, options);
  const each = (value: unknown): unknown =>
    value === null ? null : Array.isArray(value) ? value.map(each) : leaf(value);
  return (value) => (typeof value === 'string' ? whole.text(value) : each(value));
}

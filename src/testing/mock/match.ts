import { isDeepStrictEqual, types } from 'node:util';

interface AsymmetricMatcher {
  asymmetricMatch(value: unknown): boolean;
}

function isAsymmetric(matcher: unknown): matcher is AsymmetricMatcher {
  return typeof (matcher as Partial<AsymmetricMatcher> | null | undefined)?.asymmetricMatch === 'function';
}

/** An object that is compared field by field, whatever its class. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]' && !isAsymmetric(value);
}

const own = (record: Record<string, unknown>, key: string): unknown =>
  Object.hasOwn(record, key) ? record[key] : undefined;

/** The first key under which the records do not match. A missing key and an `undefined` one are the same. */
export function differingKey(matcher: Record<string, unknown>, value: Record<string, unknown>): string | undefined {
  return [...Object.keys(matcher), ...Object.keys(value)].find((key) => !matches(own(matcher, key), own(value, key)));
}

/** An instance with no fields to see, such as a Temporal date, keeps its value out of reach. */
function hidesValue(record: object): boolean {
  return Object.keys(record).length === 0;
}

/** Whether `value` is what `matcher` asks for. */
export function matches(matcher: unknown, value: unknown): boolean {
  if (matcher === value) return true;
  if (isAsymmetric(matcher)) return matcher.asymmetricMatch(value);
  if (typeof matcher === 'function') return Boolean(matcher(value));
  // Unlike `test`, `search` keeps no state in a pattern with the g flag.
  if (types.isRegExp(matcher)) return typeof value === 'string' && value.search(matcher) >= 0;
  if (Array.isArray(matcher)) {
    return (
      Array.isArray(value) && value.length === matcher.length && matcher.every((each, i) => matches(each, value[i]))
    );
  }
  if (types.isUint8Array(matcher) && types.isUint8Array(value)) return Buffer.compare(matcher, value) === 0;
  if (types.isDate(matcher) && types.isDate(value)) return Object.is(matcher.getTime(), value.getTime());
  if (!isRecord(matcher) || !isRecord(value)) return isDeepStrictEqual(matcher, value);
  if (hidesValue(matcher) && JSON.stringify(matcher) !== JSON.stringify(value)) return false;
  return differingKey(matcher, value) === undefined;
}

import { elementType, isJsonType } from '../../values/index.js';
import type { WireValue } from '../types.js';
import type { Reading, Shape } from './types.js';

/** Text that a JSON column might take as something other than a string. */
const JSON_LIKE = /^\s*(?:["[{]|(?:true|false|null|-?\d[\d.eE+-]*)\s*$)/;

function hasOneMeaning(value: unknown, inArray = false): boolean {
  if (typeof value === 'string') return !JSON_LIKE.test(value);
  // An empty array is written '{}', which a JSON column would take as an object.
  if (Array.isArray(value)) return !inArray && value.length > 0 && value.every((each) => hasOneMeaning(each, true));
  return typeof value !== 'object' || value === null;
}

/** Encodes by remembered types; `undefined` if the values do not fit them, since the types may have changed. */
export function tryEncode(reading: Reading, shape: Shape): WireValue[] | undefined {
  try {
    return reading.encode(shape.parameters);
  } catch {
    return undefined;
  }
}

/**
 * Encodes parameters by the types of an earlier run, which saves a round trip. A table may have been altered since,
 * so this is done only for values whose text any other type would read the same or refuse.
 */
export function encodeOnGuess(reading: Reading, shape: Shape): WireValue[] | undefined {
  const safe = shape.parameters.every((type, index) => {
    const value = reading.values[index];
    return value === null || (!isJsonType(elementType(type)) && hasOneMeaning(value));
  });
  return safe ? tryEncode(reading, shape) : undefined;
}

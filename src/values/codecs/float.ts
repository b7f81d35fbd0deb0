import type { Encoder } from '../types.js';
import { ValueError, wrongKind } from '../value-error.js';
import type { Codec } from './codec.js';
import { shortestFloat4 } from './float4-digits.js';
import { int32At } from './read-bytes.js';
import { storable } from './strings.js';

const scratch = new DataView(new ArrayBuffer(8));
/** Short enough that it can neither overflow nor underflow a double. */
const PLAIN_DECIMAL = /^-?\d{1,40}(?:\.\d{1,40})?$/;

/** A number as text that the server reads back exactly. `String` alone drops the sign of -0. */
export function numberText(value: number): string {
  return Object.is(value, -0) ? '-0' : `${value}`;
}

function toFloat8(value: unknown): number {
  if (typeof value === 'number') return value;
  if (typeof value !== 'bigint') throw wrongKind(value, 'a number');
  const number = Number(value);
  if (Number.isFinite(number) && BigInt(number) === value) return number;
  throw new ValueError('PRECISION_LOSS', 'the bigint has more digits than the type keeps', 'Use a numeric column.');
}

/** The float4 that a number stands for: the number itself, or the float4 that is read as that number. */
function toFloat4(value: unknown): number {
  const number = toFloat8(value);
  const nearest = Math.fround(number);
  if (nearest === number || Number.isNaN(number)) return number;
  if (nearest === 0 || !Number.isFinite(nearest)) {
    throw new ValueError('OUT_OF_RANGE', 'the number is out of range for float4', 'Use a float8 column.');
  }
  if (shortestFloat4(nearest) === number) return nearest;
  // The digits of a float4, such as 7.038531e-26, can parse to the double midway to its neighbour.
  const opposite = 2 * number - nearest;
  if (Math.fround(opposite) === opposite && shortestFloat4(opposite) === number) return opposite;
  throw new ValueError(
    'PRECISION_LOSS',
    'the number has more digits than float4 keeps',
    'Round it with Math.fround(), or use a float8 column.',
  );
}

const float4Encoder: Encoder = {
  text: (value) => (typeof value === 'string' ? storable(value) : numberText(toFloat4(value))),
  binary(value, out) {
    if (typeof value === 'string') return false;
    out.float32(toFloat4(value));
    return true;
  },
};

const float8Encoder: Encoder = {
  text: (value) => (typeof value === 'string' ? storable(value) : numberText(toFloat8(value))),
  binary(value, out) {
    if (typeof value !== 'string') out.float64(toFloat8(value));
    else if (PLAIN_DECIMAL.test(value)) out.float64(Number(value));
    else return false;
    return true;
  },
};

/** `float4` as the number that the server prints for it. */
export const float4Codec: Codec = {
  decoder: {
    text: (text) => Number(text),
    binary(bytes, start) {
      scratch.setInt32(0, int32At(bytes, start));
      return shortestFloat4(scratch.getFloat32(0));
    },
  },
  encoder: () => float4Encoder,
};

/** `float8` as a number. */
export const float8Codec: Codec = {
  decoder: {
    text: (text) => Number(text),
    binary(bytes, start) {
      scratch.setInt32(0, int32At(bytes, start));
      scratch.setInt32(4, int32At(bytes, start + 4));
      return scratch.getFloat64(0);
    },
  },
  encoder: () => float8Encoder,
};

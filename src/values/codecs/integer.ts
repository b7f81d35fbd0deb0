import type { Encoder } from '../types.js';
import { ValueError, wrongKind } from '../value-error.js';
import type { Codec } from './codec.js';
import { int32At } from './read-bytes.js';
import { storable } from './strings.js';

const TWO_32 = 2 ** 32;
const PLAIN_INTEGER = /^-?\d{1,19}$/;

/** The error for a number so large that it may already have been rounded on its way here. */
export function unsafeNumber(): ValueError {
  return new ValueError(
    'UNSAFE_INTEGER',
    'the number is beyond Number.MAX_SAFE_INTEGER, so it may already be rounded',
    'Pass a bigint or a string.',
  );
}

/** Checks that a value is a whole number from `-limit` to `limit - 1`. */
function checked(value: unknown, limit: number): number | bigint {
  if (typeof value === 'number') {
    if (!Number.isInteger(value)) {
      throw new ValueError('INVALID_VALUE', 'the number is not an integer', 'Round it, or use a numeric column.');
    }
  } else if (typeof value !== 'bigint') throw wrongKind(value, 'an integer, as a number or a bigint');
  if (value < -limit || value >= limit) {
    throw new ValueError('OUT_OF_RANGE', 'the integer is out of range for the type', 'Use a wider type.');
  }
  if (typeof value === 'number' && !Number.isSafeInteger(value)) throw unsafeNumber();
  return value;
}

/** The integer to send in binary, or `undefined` for a string that is the server's to read or refuse. */
function binaryInteger(value: unknown, limit: number): number | bigint | undefined {
  if (typeof value !== 'string') return checked(value, limit);
  if (!PLAIN_INTEGER.test(value)) return undefined;
  const parsed = value.length < 16 ? Number(value) : BigInt(value);
  return parsed >= -limit && parsed < limit ? parsed : undefined;
}

function integerText(limit: number): Encoder['text'] {
  return (value) => (typeof value === 'string' ? storable(value) : `${checked(value, limit)}`);
}

function safe(value: number): number {
  if (value <= Number.MAX_SAFE_INTEGER && value >= Number.MIN_SAFE_INTEGER) return value;
  throw new ValueError(
    'UNSAFE_INTEGER',
    'the value is beyond Number.MAX_SAFE_INTEGER',
    'Declare the field with @Column({ scanner: scanners.bigint }).',
  );
}

const int2Encoder: Encoder = {
  text: integerText(2 ** 15),
  binary(value, out) {
    const integer = binaryInteger(value, 2 ** 15);
    if (integer === undefined) return false;
    out.int16(Number(integer));
    return true;
  },
};

const int4Encoder: Encoder = {
  text: integerText(2 ** 31),
  binary(value, out) {
    const integer = typeof value === 'number' && (value | 0) === value ? value : binaryInteger(value, 2 ** 31);
    if (integer === undefined) return false;
    out.int32(Number(integer));
    return true;
  },
};

const int8Encoder: Encoder = {
  text: integerText(2 ** 63),
  binary(value, out) {
    const integer = Number.isSafeInteger(value) ? (value as number) : binaryInteger(value, 2 ** 63);
    if (integer === undefined) return false;
    if (typeof integer === 'number') {
      out.int32(Math.floor(integer / TWO_32));
      out.int32(integer | 0);
    } else {
      out.reserve(8);
      out.view.setBigInt64(out.length, integer);
      out.length += 8;
    }
    return true;
  },
};

/** `int2` as a number. */
export const int2Codec: Codec = {
  decoder: {
    text: (text) => Number(text),
    binary: (bytes, start) => (((bytes[start] as number) << 24) >> 16) | (bytes[start + 1] as number),
  },
  encoder: () => int2Encoder,
};

/** `int4` as a number. */
export const int4Codec: Codec = {
  decoder: { text: (text) => Number(text), binary: int32At },
  encoder: () => int4Encoder,
};

/** `int8` as a number, refused outside the safe range. */
export const int8Codec: Codec = {
  decoder: {
    text: (text) => safe(Number(text)),
    binary(bytes, start) {
      const high = int32At(bytes, start);
      const low = int32At(bytes, start + 4);
      // Staying in 32 bits lets V8 keep the common small value unboxed.
      return high === low >> 31 ? low : safe(high * TWO_32 + (low >>> 0));
    },
  },
  encoder: () => int8Encoder,
};

const oidEncoder: Encoder = {
  text(value) {
    if (typeof value === 'string') return storable(value);
    if (typeof value === 'number' && value >>> 0 === value) return `${value}`;
    throw wrongKind(value, 'a string, or an integer from 0 to 4294967295');
  },
};

/** `oid` and the `reg…` types: read as the server's text, and written from a number too, which is how pg gives them. */
export const oidCodec: Codec = { decoder: { text: (text) => text }, encoder: () => oidEncoder };

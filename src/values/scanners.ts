import { numberText } from './codecs/float.js';
import { unsafeNumber } from './codecs/integer.js';
import { parseVector, vectorText } from './codecs/vector.js';
import { ownScanner } from './scanner-codec.js';
import type { Scanner } from './types.js';
import { ValueError, wrongKind } from './value-error.js';

const INTEGER = /^(-?\d+)(?:\.0+)?$/;
const DECIMAL = /^-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?$/;

const text = ownScanner<string>({
  scan: (text) => text,
  format(value: unknown) {
    if (typeof value === 'string') return value;
    throw wrongKind(value, 'a string, as the field has scanners.text');
  },
});

const bigint = ownScanner<bigint>({
  scan(text) {
    const digits = INTEGER.exec(text)?.[1];
    if (digits !== undefined) return BigInt(digits);
    throw new ValueError('INVALID_VALUE', 'the value is not an integer', 'Read it without scanners.bigint.');
  },
  format(value: unknown) {
    if (typeof value === 'bigint' || typeof value === 'string' || Number.isSafeInteger(value)) return `${value}`;
    throw Number.isInteger(value) ? unsafeNumber() : wrongKind(value, 'a bigint, as the field has scanners.bigint');
  },
});

const number = ownScanner<number>({
  scan(text) {
    const value = Number(text);
    if (text === 'NaN' || text === 'Infinity' || text === '-Infinity') return value;
    const remedy = 'Read it without scanners.number.';
    if (!DECIMAL.test(text)) throw new ValueError('INVALID_VALUE', 'the value is not a number', remedy);
    if (!Number.isFinite(value)) throw new ValueError('OUT_OF_RANGE', 'the value is beyond Number.MAX_VALUE', remedy);
    return value;
  },
  format(value: unknown) {
    if (typeof value === 'number') return numberText(value);
    if (typeof value === 'bigint' || typeof value === 'string') return `${value}`;
    throw wrongKind(value, 'a number, as the field has scanners.number');
  },
});

const vector = ownScanner<number[]>({ scan: parseVector, format: vectorText });

/** The scanners that come with pgstruct. Each of them reads and writes. */
export const scanners: {
  /** The server's text as it is: a timestamp with its microseconds, JSON unparsed. */
  readonly text: Required<Scanner<string>>;
  /** An integer of any size, for `int8` and for a `numeric` with no fraction. */
  readonly bigint: Required<Scanner<bigint>>;
  /** The nearest number, for a `numeric` or `int8` whose rounding you accept. */
  readonly number: Required<Scanner<number>>;
  /** The numbers of pgvector's `vector` or `halfvec`. */
  readonly vector: Required<Scanner<number[]>>;
} = Object.freeze({ text, bigint, number, vector });

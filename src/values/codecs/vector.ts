import { types } from 'node:util';
import { isExtensionType } from '../pg-type.js';
import type { PgType } from '../types.js';
import { ValueError, wrongKind } from '../value-error.js';
import type { Codec } from './codec.js';
import { numberText } from './float.js';
import { storable } from './strings.js';
import { serverTextCodec } from './text.js';

/** Whether this is pgvector's `vector` or `halfvec`. */
export function isVectorType(type: PgType): boolean {
  return isExtensionType(type, 'vector') || isExtensionType(type, 'halfvec');
}

/** A list of numbers as pgvector's text. A string is that already. */
export function vectorText(value: unknown): string {
  if (typeof value === 'string') return storable(value);
  if (!Array.isArray(value) && !types.isFloat32Array(value) && !types.isFloat64Array(value)) {
    throw wrongKind(value, 'an array of numbers or a Float32Array');
  }
  const numbers: unknown[] = Array.from(value);
  if (numbers.every(Number.isFinite)) return `[${(numbers as number[]).map(numberText)}]`;
  throw new ValueError('INVALID_VALUE', 'the vector holds something other than a finite number');
}

/** Reads pgvector's text. */
export function parseVector(text: string): number[] {
  const numbers = /^\[.+\]$/.test(text) ? text.slice(1, -1).split(',').map(Number) : [Number.NaN];
  if (numbers.every(Number.isFinite)) return numbers;
  throw new ValueError('INVALID_VALUE', 'the value is not a vector', 'Read it without scanners.vector.');
}

/** Read as the server's text, and written from numbers too. */
export const vectorCodec: Codec = { decoder: serverTextCodec.decoder, encoder: () => ({ text: vectorText }) };

import { types } from 'node:util';
import type { Encoder } from '../types.js';
import { malformed, ValueError, wrongKind } from '../value-error.js';
import type { Codec } from './codec.js';
import { storable } from './strings.js';

/** The hex form of more would not fit in a string, so it could be neither written nor read back as text. */
const MAX_BYTES = 250 * 2 ** 20;
const BACKSLASH = 0x5c;
const NOT_HEX = /[^0-9a-fA-F]/;
const OCTAL_BYTE = /^[0-3][0-7][0-7]$/;

/** The bytes of a text of hex digit pairs, or `undefined` for any other, which `Buffer.from` would read in part. */
export function fromHex(hex: string): Buffer | undefined {
  return hex.length % 2 === 0 && !NOT_HEX.test(hex) ? Buffer.from(hex, 'hex') : undefined;
}

/** Reads the server's text for a `bytea`, under either setting of `bytea_output`. */
export function parseBytea(text: string): Buffer {
  if (!text.startsWith('\\x')) return parseEscaped(text);
  const bytes = Buffer.from(text.slice(2), 'hex');
  if (bytes.length * 2 + 2 !== text.length) throw malformed('bytea');
  return bytes;
}

/** Bytes in the hex form of `bytea`. */
export function byteaText(bytes: Uint8Array): string {
  return `\\x${Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('hex')}`;
}

function parseEscaped(text: string): Buffer {
  const bytes = Buffer.allocUnsafe(text.length);
  let length = 0;
  for (let at = 0; at < text.length; at++) {
    let code = text.charCodeAt(at);
    if (code === BACKSLASH && text.charCodeAt(++at) !== BACKSLASH) {
      const digits = text.slice(at, at + 3);
      if (!OCTAL_BYTE.test(digits)) throw malformed('bytea');
      code = Number.parseInt(digits, 8);
      at += 2;
    }
    bytes[length++] = code;
  }
  return copyBytes(bytes, 0, length);
}

function copyBytes(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}

function asBytes(value: unknown): Uint8Array {
  if (!types.isUint8Array(value)) throw wrongKind(value, 'a Buffer or a Uint8Array');
  if (value.length <= MAX_BYTES) return value;
  throw new ValueError('TOO_LARGE', 'the value is larger than 250 MiB', 'Store it in parts.');
}

const encoder: Encoder = {
  text: (value) => (typeof value === 'string' ? storable(value) : byteaText(asBytes(value))),
  binary(value, out) {
    if (typeof value === 'string' && !value.startsWith('\\x')) return false;
    const bytes = typeof value === 'string' ? fromHex(value.slice(2)) : asBytes(value);
    if (bytes === undefined) return false;
    out.raw(bytes);
    return true;
  },
};

/** `bytea` as a Buffer. */
export const byteaCodec: Codec = { decoder: { text: parseBytea, binary: copyBytes }, encoder: () => encoder };

import type { ByteWriter } from './byte-writer.js';
import type { Codec } from './codec.js';
import { storable } from './strings.js';
import type { Encoder } from './types.js';
import { wrongKind } from './value-error.js';

const DASH = 0x2d;
/** Where the two digits of each of the 16 bytes stand in the text. */
const POSITIONS = Uint8Array.of(0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34);
const DIGIT_CODES = Uint8Array.from('0123456789abcdef', (digit) => digit.charCodeAt(0));
/** By ASCII code; -1 for what is no hex digit. */
const DIGIT_VALUES = Int8Array.from({ length: 128 }, (_, code) => {
  const digit = Number.parseInt(String.fromCharCode(code), 16);
  return Number.isNaN(digit) ? -1 : digit;
});
const codes = Array.from({ length: 36 }, () => DASH);

function readUuid(bytes: Buffer, start: number): string {
  for (let i = 0; i < 16; i++) {
    const byte = bytes[start + i] as number;
    const position = POSITIONS[i] as number;
    codes[position] = DIGIT_CODES[byte >> 4] as number;
    codes[position + 1] = DIGIT_CODES[byte & 15] as number;
  }
  // One flat string: joined pieces would be kept as a tree several times its size.
  return String.fromCharCode.apply(null, codes);
}

/** Writes the usual 8-4-4-4-12 form. The server reads others too, so those are left to it. */
function writeUuid(text: string, out: ByteWriter): boolean {
  if (text.length !== 36) return false;
  if (text.charCodeAt(8) !== DASH || text.charCodeAt(13) !== DASH) return false;
  if (text.charCodeAt(18) !== DASH || text.charCodeAt(23) !== DASH) return false;
  out.reserve(16);
  const { bytes, length } = out;
  for (let i = 0; i < 16; i++) {
    const position = POSITIONS[i] as number;
    const high = text.charCodeAt(position);
    const low = text.charCodeAt(position + 1);
    if ((high | low) > 0x7f) return false;
    const byte = ((DIGIT_VALUES[high] as number) << 4) | (DIGIT_VALUES[low] as number);
    if (byte < 0) return false;
    bytes[length + i] = byte;
  }
  out.length = length + 16;
  return true;
}

function asString(value: unknown): string {
  if (typeof value === 'string') return value;
  throw wrongKind(value, 'a string');
}

const encoder: Encoder = {
  text: (value) => storable(asString(value)),
  binary: (value, out) => writeUuid(asString(value), out),
};

/** `uuid` as a string in lower case. */
export const uuidCodec: Codec = { decoder: { text: (text) => text, binary: readUuid }, encoder: () => encoder };

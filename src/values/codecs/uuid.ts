import type { ByteWriter } from '../byte-writer.js';
import type { Encoder } from '../types.js';
import { wrongKind } from '../value-error.js';
import type { Codec } from './codec.js';
import { storable } from './strings.js';

const DASH = 0x2d;
/** Where the two digits of each of the 16 bytes stand in the text. */
const POSITIONS = Uint8Array.of(0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34);
const DIGIT_CODES = Uint8Array.from('0123456789abcdef', (digit) => digit.charCodeAt(0));
/** By ASCII code; -1 for what is no hex digit. */
const DIGIT_VALUES = Int8Array.from({ length: 128 }, (_, code) => {
  const digit = Number.parseInt(String.fromCharCode(code), 16);
  return Number.isNaN(digit) ? -1 : digit;
});

const high = (bytes: Buffer, at: number) => DIGIT_CODES[(bytes[at] as number) >> 4] as number;
const low = (bytes: Buffer, at: number) => DIGIT_CODES[(bytes[at] as number) & 15] as number;

/** One call makes one flat string, twice as fast as a loop. Joined pieces would be kept as a much larger tree. */
function readUuid(b: Buffer, at: number): string {
  // biome-ignore format: two bytes a line
  return String.fromCharCode(
    high(b, at), low(b, at), high(b, at + 1), low(b, at + 1),
    high(b, at + 2), low(b, at + 2), high(b, at + 3), low(b, at + 3), DASH,
    high(b, at + 4), low(b, at + 4), high(b, at + 5), low(b, at + 5), DASH,
    high(b, at + 6), low(b, at + 6), high(b, at + 7), low(b, at + 7), DASH,
    high(b, at + 8), low(b, at + 8), high(b, at + 9), low(b, at + 9), DASH,
    high(b, at + 10), low(b, at + 10), high(b, at + 11), low(b, at + 11),
    high(b, at + 12), low(b, at + 12), high(b, at + 13), low(b, at + 13),
    high(b, at + 14), low(b, at + 14), high(b, at + 15), low(b, at + 15),
  );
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
    const first = text.charCodeAt(position);
    const second = text.charCodeAt(position + 1);
    if ((first | second) > 0x7f) return false;
    const byte = ((DIGIT_VALUES[first] as number) << 4) | (DIGIT_VALUES[second] as number);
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

import type { Decoder, Encoder } from '../types.js';
import { ValueError, wrongKind } from '../value-error.js';
import type { Codec, Destination } from './codec.js';
import { isDate, timestampText } from './datetime.js';
import { numberText } from './float.js';
import { utf8At } from './read-bytes.js';
import { storable } from './strings.js';

const MAX_NAME_BYTES = 63;

const stringDecoder: Decoder = { text: (text) => text, binary: utf8At };

function stringOnly(value: unknown): string {
  if (typeof value === 'string') return storable(value);
  throw wrongKind(value, 'a string');
}

/** The server calls a parameter text when nothing tells it better, as in `SELECT $1` or `$1 || ' days'`. */
function scalarText(value: unknown): string {
  if (typeof value === 'number') return numberText(value);
  if (typeof value === 'bigint' || typeof value === 'boolean') return `${value}`;
  return isDate(value) ? timestampText(value) : stringOnly(value);
}

/** An encoder for a type whose binary form is its text in UTF-8. */
export function utf8Encoder(text: Encoder['text']): Encoder {
  return {
    text,
    binary(value, out) {
      out.utf8(text(value));
      return true;
    },
  };
}

const stringEncoder: Encoder = {
  text: stringOnly,
  binary(value, out) {
    if (typeof value !== 'string' || !out.shortAscii(value)) out.utf8(stringOnly(value));
    return true;
  },
};

function textEncoder({ parameter }: Destination): Encoder {
  return parameter ? utf8Encoder(scalarText) : stringEncoder;
}

function wouldBeCut(reason: string): ValueError {
  return new ValueError('PRECISION_LOSS', reason, 'Shorten the text, or use a text column.');
}

/** Whether a text is over `limit` characters only by trailing spaces: the one excess that the server cuts unasked. */
function overflowsBySpaces(text: string, limit: number): boolean {
  if (text.length <= limit || !text.endsWith(' ')) return false;
  let count = 0;
  for (const character of text) {
    if (++count > limit && character !== ' ') return false;
  }
  return count > limit;
}

/** `text`, `bpchar` and `citext`. */
export const textCodec: Codec = { decoder: stringDecoder, encoder: textEncoder };

/** An enum, as its label. */
export const enumCodec: Codec = { decoder: stringDecoder, encoder: () => stringEncoder };

/** A literal or parameter to which the server gave no type. */
export const unknownCodec: Codec = {
  decoder: { text: stringDecoder.text },
  encoder: (destination) => ({ text: textEncoder(destination).text }),
};

/** `varchar`, with or without a length. */
export const varcharCodec: Codec = {
  decoder: stringDecoder,
  encoder(destination) {
    const unlimited = textEncoder(destination);
    if (destination.typmod < 4) return unlimited;
    const limit = destination.typmod - 4;
    const text = (value: unknown) => {
      const string = unlimited.text(value);
      if (overflowsBySpaces(string, limit)) throw wouldBeCut(`the spaces past character ${limit} would be cut off`);
      return string;
    };
    return {
      text,
      binary(value, out) {
        if (typeof value !== 'string' || value.length > limit || !out.shortAscii(value)) out.utf8(text(value));
        return true;
      },
    };
  },
};

/** `name`, which the server would cut to 63 bytes. */
export const nameCodec: Codec = {
  decoder: stringDecoder,
  encoder(destination) {
    const { text } = textEncoder(destination);
    return utf8Encoder((value) => {
      const string = text(value);
      if (Buffer.byteLength(string) > MAX_NAME_BYTES) throw wouldBeCut(`a name keeps only ${MAX_NAME_BYTES} bytes`);
      return string;
    });
  },
};

/** The one-byte type `"char"`, of which the server would keep the first byte. */
export const charCodec: Codec = {
  decoder: { text: stringDecoder.text },
  encoder: () => ({
    text(value) {
      const string = stringOnly(value);
      if (Buffer.byteLength(string) > 1) throw wouldBeCut('"char" keeps only one ASCII character');
      return string;
    },
  }),
};

/** Any type with no codec of its own: the server's text, both ways. */
export const serverTextCodec: Codec = {
  decoder: { text: stringDecoder.text },
  encoder: ({ parameter }) => ({
    text(value) {
      if (typeof value === 'string') return storable(value);
      if (parameter && isDate(value)) return timestampText(value);
      throw wrongKind(value, "a string in the type's text form, or give the field a scanner with format()");
    },
  }),
};

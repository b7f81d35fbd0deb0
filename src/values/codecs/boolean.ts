import type { Encoder } from '../types.js';
import { wrongKind } from '../value-error.js';
import type { Codec } from './codec.js';
import { storable } from './strings.js';

const encoder: Encoder = {
  text(value) {
    if (typeof value === 'boolean') return value ? 't' : 'f';
    if (typeof value === 'string') return storable(value);
    throw wrongKind(value, 'a boolean');
  },
  binary(value, out) {
    if (value === true || value === 't' || value === 'true') out.uint8(1);
    else if (value === false || value === 'f' || value === 'false') out.uint8(0);
    else if (typeof value === 'string') return false;
    else throw wrongKind(value, 'a boolean');
    return true;
  },
};

/** `bool` as a boolean. */
export const boolCodec: Codec = {
  decoder: { text: (text) => text === 't', binary: (bytes, start) => bytes[start] !== 0 },
  encoder: () => encoder,
};

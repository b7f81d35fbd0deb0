import { isExtensionType } from '../pg-type.js';
import type { PgType } from '../types.js';
import { fromHex } from './bytea.js';
import type { Codec } from './codec.js';
import { serverTextCodec } from './text.js';

/** The flags in the type word of EWKB. */
export const EWKB_Z = 0x8000_0000;
export const EWKB_M = 0x4000_0000;
export const EWKB_SRID = 0x2000_0000;
/** The rest of the type word. */
export const EWKB_TYPE = 0x1fff_ffff;
/** How deep PostGIS lets collections nest. */
export const MAX_NESTING = 200;

/** Whether this is PostGIS's `geometry` or `geography`. */
export function isSpatialType(type: PgType): boolean {
  return isExtensionType(type, 'geometry') || isExtensionType(type, 'geography');
}

/**
 * Whether PostGIS treats the EWKB from `start` to `end` alike in text and in binary. Its binary input alone refuses
 * a line of one point and a ring that is short or open, so those, and whatever is not understood here, go as text.
 */
export function isRegularEwkb(bytes: Buffer, start: number, end: number): boolean {
  let at = start;
  const word = (): number => {
    at += 4;
    return at <= end ? bytes.readUInt32LE(at - 4) : -1;
  };
  const points = (size: number, ring: boolean): boolean => {
    const count = word();
    const first = at;
    at += count * size;
    if (count < 0 || at > end) return false;
    return ring ? count >= 4 && bytes.compare(bytes, first, first + 16, at - size, at - size + 16) === 0 : count !== 1;
  };
  const geometry = (depth: number): boolean => {
    if (depth >= MAX_NESTING || bytes[at++] !== 1) return false;
    const header = word();
    const type = header & EWKB_TYPE;
    const size = 16 + (header & EWKB_Z ? 8 : 0) + (header & EWKB_M ? 8 : 0);
    if (header & EWKB_SRID) at += 4;
    if (type < 1 || type > 7) return false;
    if (type === 2) return points(size, false);
    if (type === 1) at += size;
    for (let left = type === 1 ? 0 : word(); left > 0; left--) {
      if (!(type === 3 ? points(size, true) : geometry(depth + 1))) return false;
    }
    return at <= end;
  };
  return geometry(0) && at === end;
}

/** `geometry` and `geography` as the server's text. That is hex EWKB, which can be sent as its bytes. */
export const spatialCodec: Codec = {
  decoder: serverTextCodec.decoder,
  encoder(destination) {
    const { text } = serverTextCodec.encoder(destination);
    return {
      text,
      binary(value, out) {
        const bytes = fromHex(text(value));
        if (bytes === undefined || !isRegularEwkb(bytes, 0, bytes.length)) return false;
        out.raw(bytes);
        return true;
      },
    };
  },
};

import type { Geometry } from 'wkx';
import { ByteWriter } from '../byte-writer.js';
import { fromHex, parseBytea } from '../codecs/bytea.js';
import { isRegularEwkb, isSpatialType, spatialCodec } from '../codecs/geometry.js';
import { builtinName, isExtensionType } from '../pg-type.js';
import { ownScanner } from '../scanner-codec.js';
import type { Encoder, PgType, Scanner } from '../types.js';
import { ValueError } from '../value-error.js';
import { readEwkb } from './ewkb-read.js';
import { writeEwkb } from './ewkb-write.js';

/** How a field's values relate to wkx geometries. Both directions throw a `ValueError` for what does not fit. */
export interface Representation<T> {
  readonly fromGeometry: (geometry: Geometry) => T;
  readonly toGeometry: (value: unknown) => Geometry;
}

const textOrBytes = spatialCodec.encoder({ typmod: -1, parameter: false });

/** Reads hex EWKB, or the text of a `bytea` that holds EWKB. */
function parseText(text: string): Geometry {
  const bytes = text.startsWith('\\') ? parseBytea(text) : fromHex(text);
  if (bytes !== undefined) return readEwkb(bytes, 0, bytes.length);
  throw new ValueError('MALFORMED_VALUE', 'the text is not EWKB in hex', 'Use a geometry, a geography or their EWKB.');
}

function hexOf(geometry: Geometry, geodetic: boolean): string {
  const out = new ByteWriter(64);
  writeEwkb(geometry, out, geodetic);
  return out.bytes.toString('hex', 0, out.length);
}

/** For `geometry` and `geography`, where a string such as WKT is the server's to read. */
function postgisEncoder(toGeometry: (value: unknown) => Geometry, geodetic: boolean): Encoder {
  return {
    text: (value) => (typeof value === 'string' ? textOrBytes.text(value) : hexOf(toGeometry(value), geodetic)),
    binary(value, out) {
      if (typeof value === 'string') return textOrBytes.binary?.(value, out) ?? false;
      const start = out.length;
      writeEwkb(toGeometry(value), out, geodetic);
      if (isRegularEwkb(out.bytes, start, out.length)) return true;
      out.length = start;
      return false;
    },
  };
}

function byteaEncoder(toGeometry: (value: unknown) => Geometry): Encoder {
  return {
    text: (value) => `\\x${hexOf(toGeometry(value), false)}`,
    binary(value, out) {
      writeEwkb(toGeometry(value), out, false);
      return true;
    },
  };
}

/** A scanner for EWKB, in a `geometry`, a `geography` or a `bytea`, or as hex in a text column. */
export function spatialScanner<T>({ fromGeometry, toGeometry }: Representation<T>): Required<Scanner<T>> {
  const scan = (text: string) => fromGeometry(parseText(text));
  // Outside PostGIS's types no server reads a string, so it has to be EWKB that `scan` will take.
  const checked = (value: unknown) => toGeometry(typeof value === 'string' ? scan(value) : value);
  const read = (bytes: Buffer, start = 0, end = bytes.length) => fromGeometry(readEwkb(bytes, start, end));
  const isBytea = (type: PgType) => builtinName(type) === 'bytea';
  return ownScanner<T>(
    { scan, format: (value) => hexOf(checked(value), false) },
    {
      decoder(type) {
        if (isBytea(type)) return { text: (text) => read(parseBytea(text)), binary: read };
        return isSpatialType(type) ? { text: scan, binary: read } : undefined;
      },
      encoder(type) {
        if (isBytea(type)) return byteaEncoder(checked);
        return isSpatialType(type) ? postgisEncoder(toGeometry, isExtensionType(type, 'geography')) : undefined;
      },
    },
  );
}

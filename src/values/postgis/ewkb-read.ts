import {
  type Geometry,
  GeometryCollection,
  LineString,
  MultiLineString,
  MultiPoint,
  MultiPolygon,
  Point,
  Polygon,
} from 'wkx';
import { EWKB_M, EWKB_SRID, EWKB_TYPE, EWKB_Z, MAX_NESTING } from '../codecs/geometry.js';
import { malformed, ValueError } from '../value-error.js';

// wkx gives the classes but not the parser: its own reads a Triangle as a Point, leaves NaN in an empty point,
// and ignores bytes after the end.

/** By type number, less one. The first seven are those that wkx and GeoJSON have. */
export const TYPE_NAMES = [
  'Point',
  'LineString',
  'Polygon',
  'MultiPoint',
  'MultiLineString',
  'MultiPolygon',
  'GeometryCollection',
  'CircularString',
  'CompoundCurve',
  'CurvePolygon',
  'MultiCurve',
  'MultiSurface',
  'Curve',
  'Surface',
  'PolyhedralSurface',
  'TIN',
  'Triangle',
] as const;

interface Header {
  readonly type: number;
  readonly hasZ: boolean;
  readonly hasM: boolean;
  readonly srid: number | undefined;
}

class EwkbReader {
  readonly #bytes: Buffer;
  readonly #end: number;
  #at: number;
  #littleEndian = true;

  constructor(bytes: Buffer, start: number, end: number) {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
  }

  read(): Geometry {
    const geometry = this.#geometry(undefined, 0);
    if (this.#at !== this.#end) throw malformed('EWKB');
    return geometry;
  }

  #geometry(parent: Header | undefined, depth: number): Geometry {
    const header = this.#header();
    if (parent && (depth >= MAX_NESTING || !belongsIn(header, parent))) throw malformed('EWKB');
    const geometry = this.#body(header, depth);
    geometry.hasZ = header.hasZ;
    geometry.hasM = header.hasM;
    if (!parent && header.srid !== undefined) geometry.srid = header.srid;
    return geometry;
  }

  #header(): Header {
    const order = this.#bytes[this.#advance(1)];
    if (order !== 0 && order !== 1) throw malformed('EWKB');
    this.#littleEndian = order === 1;
    const word = this.#uint32();
    // ISO WKB, which ST_AsBinary gives, adds 1000 to the type for Z, 2000 for M and 3000 for both.
    const thousands = Math.floor((word & EWKB_TYPE) / 1000);
    const type = (word & EWKB_TYPE) % 1000;
    const name = TYPE_NAMES[type - 1];
    if (thousands > 3 || name === undefined) throw malformed('EWKB');
    if (type > 7) {
      throw new ValueError(
        'UNSUPPORTED_GEOMETRY',
        `the geometry is or holds a ${name}, which neither wkx nor GeoJSON has`,
        'Convert it in the query with ST_ForceSFS(), or read the column without a scanner.',
      );
    }
    return {
      type,
      hasZ: (word & EWKB_Z) !== 0 || (thousands & 1) !== 0,
      hasM: (word & EWKB_M) !== 0 || (thousands & 2) !== 0,
      srid: word & EWKB_SRID ? this.#uint32() || undefined : undefined,
    };
  }

  #body(header: Header, depth: number): Geometry {
    if (header.type === 1) {
      const point = this.#point(header);
      return Number.isNaN(point.x) && Number.isNaN(point.y) ? new Point() : point;
    }
    if (header.type === 2) return new LineString(this.#points(header));
    if (header.type === 3) {
      const rings = this.#list(() => this.#points(header));
      return new Polygon(rings[0], rings.slice(1));
    }
    const members = this.#list(() => this.#geometry(header, depth + 1));
    if (header.type === 4) return new MultiPoint(members as Point[]);
    if (header.type === 5) return new MultiLineString(members as LineString[]);
    return header.type === 6 ? new MultiPolygon(members as Polygon[]) : new GeometryCollection(members);
  }

  #points(header: Header): Point[] {
    return this.#list(() => this.#point(header));
  }

  #point({ hasZ, hasM }: Header): Point {
    return new Point(
      this.#double(),
      this.#double(),
      hasZ ? this.#double() : undefined,
      hasM ? this.#double() : undefined,
    );
  }

  /** Nothing is set aside on the word of the count, and every item takes bytes, so a false count soon fails. */
  #list<T>(readItem: () => T): T[] {
    const items: T[] = [];
    for (let left = this.#uint32(); left > 0; left--) items.push(readItem());
    return items;
  }

  #uint32(): number {
    const at = this.#advance(4);
    return this.#littleEndian ? this.#bytes.readUInt32LE(at) : this.#bytes.readUInt32BE(at);
  }

  #double(): number {
    const at = this.#advance(8);
    return this.#littleEndian ? this.#bytes.readDoubleLE(at) : this.#bytes.readDoubleBE(at);
  }

  #advance(count: number): number {
    const at = this.#at;
    if (at + count > this.#end) throw malformed('EWKB');
    this.#at = at + count;
    return at;
  }
}

function belongsIn(member: Header, parent: Header): boolean {
  return (
    (parent.type === 7 || member.type === parent.type - 3) &&
    member.hasZ === parent.hasZ &&
    member.hasM === parent.hasM &&
    (member.srid === undefined || member.srid === parent.srid)
  );
}

/** Reads EWKB or ISO WKB in either byte order. Only the outermost geometry gets the SRID; 0 is `undefined`. */
export function readEwkb(bytes: Buffer, start: number, end: number): Geometry {
  return new EwkbReader(bytes, start, end).read();
}

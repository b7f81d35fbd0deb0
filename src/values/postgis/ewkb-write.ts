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
import type { ByteWriter } from '../byte-writer.js';
import { EWKB_M, EWKB_SRID, EWKB_Z, MAX_NESTING } from '../codecs/geometry.js';
import { ValueError, wrongKind } from '../value-error.js';
import { TYPE_NAMES } from './ewkb-read.js';

// wkx's own toEwkb() mixes ISO and EWKB flags when there is no SRID, and writes a missing coordinate as NaN.

/** In the order of their type numbers. */
const CLASSES = [Point, LineString, Polygon, MultiPoint, MultiLineString, MultiPolygon, GeometryCollection];
/** PostGIS swaps an SRID outside its range for another, with no more than a notice. */
const MAX_SRID = 999_999;

/** The type number of one of wkx's seven classes, or 0. */
export function typeOfClass(target: unknown): number {
  return (CLASSES as unknown[]).indexOf(target) + 1;
}

/** The type number of a wkx geometry, or 0 for any other value. */
export function typeOfGeometry(value: unknown): number {
  for (let i = 0; i < CLASSES.length; i++) {
    if (value instanceof (CLASSES[i] as typeof Geometry)) return i + 1;
  }
  return 0;
}

/** The error for a geometry that does not hold together. */
export function badGeometry(reason: string, remedy?: string): ValueError {
  return new ValueError('INVALID_VALUE', reason, remedy);
}

class EwkbWriter {
  readonly #root: Geometry;
  readonly #out: ByteWriter;
  readonly #geodetic: boolean;

  constructor(root: Geometry, out: ByteWriter, geodetic: boolean) {
    this.#root = root;
    this.#out = out;
    this.#geodetic = geodetic;
  }

  /** `required` is the type that the parent calls for, if it calls for one. */
  geometry(geometry: Geometry, required: number | undefined, depth: number): void {
    const type = typeOfGeometry(geometry);
    if (type === 0 || type !== (required ?? type)) {
      throw wrongKind(geometry, `a wkx ${required === undefined ? 'geometry' : TYPE_NAMES[required - 1]}`);
    }
    if (depth >= MAX_NESTING) throw badGeometry('the geometry is nested too deeply, or holds itself');
    this.#header(geometry, type, depth === 0);
    if (geometry instanceof Point) this.#wholePoint(geometry);
    else if (geometry instanceof LineString) this.#points(geometry.points);
    else if (geometry instanceof Polygon) this.#rings(geometry);
    else this.#list(membersOf(geometry), (member) => this.geometry(member, type < 7 ? type - 3 : undefined, depth + 1));
  }

  #header(geometry: Geometry, type: number, outermost: boolean): void {
    const { hasZ, hasM } = this.#root;
    const srid = outermost ? (geometry.srid ?? 0) : 0;
    if (!outermost) this.#checkSrid(geometry);
    if (!Number.isInteger(srid) || srid < 0 || srid > MAX_SRID) {
      throw badGeometry(`the SRID is not an integer from 0 to ${MAX_SRID}`);
    }
    this.#out.uint8(1);
    this.#uint32(type | (hasZ ? EWKB_Z : 0) | (hasM ? EWKB_M : 0) | (srid === 0 ? 0 : EWKB_SRID));
    if (srid !== 0) this.#uint32(srid);
  }

  #checkSrid(part: Geometry): void {
    if (!part.srid || part.srid === this.#root.srid) return;
    throw badGeometry(
      'a part of the geometry has an SRID that the whole has not',
      'Set srid on the outermost geometry.',
    );
  }

  #wholePoint(point: Point): void {
    if ((point.x ?? point.y ?? point.z ?? point.m) !== undefined) {
      this.#point(point);
      return;
    }
    const { hasZ, hasM } = this.#root;
    for (let left = 2 + (hasZ ? 1 : 0) + (hasM ? 1 : 0); left > 0; left--) this.#double(Number.NaN);
  }

  #rings({ exteriorRing, interiorRings }: Polygon): void {
    if (!Array.isArray(interiorRings)) throw wrongKind(interiorRings, 'an array of rings');
    const rings = exteriorRing?.length === 0 && interiorRings.length === 0 ? [] : [exteriorRing, ...interiorRings];
    this.#list(rings, (ring) => {
      if (ring?.length === 0) throw badGeometry('a ring of the polygon is empty');
      this.#points(ring);
    });
  }

  #points(points: Point[]): void {
    this.#list(points, (point) => {
      if (!(point instanceof Point)) throw wrongKind(point, 'a wkx Point');
      this.#checkSrid(point);
      this.#point(point);
    });
  }

  #point({ x, y, z, m }: Point): void {
    const { hasZ, hasM } = this.#root;
    if (Boolean(hasZ) !== (z !== undefined) || Boolean(hasM) !== (m !== undefined)) {
      throw badGeometry(
        "a point's coordinates do not match the geometry's hasZ and hasM",
        'Give every point the same coordinates, and set both flags to match.',
      );
    }
    if (Number.isNaN(x) || Number.isNaN(y)) throw badGeometry('an x or y coordinate is NaN');
    this.#double(x);
    this.#double(y);
    if (hasZ) this.#double(z);
    if (hasM) this.#double(m);
    // PostGIS would wrap these around the globe, with no more than a notice.
    if (this.#geodetic && (Math.abs(x) > 180 || Math.abs(y) > 90)) {
      throw new ValueError(
        'OUT_OF_RANGE',
        'a coordinate is out of range for geography',
        'Give the longitude (-180 to 180) first and the latitude (-90 to 90) second.',
      );
    }
  }

  #list<T>(items: readonly T[], writeItem: (item: T) => void): void {
    if (!Array.isArray(items)) throw wrongKind(items, "an array for the geometry's parts");
    this.#uint32(items.length);
    for (const item of items) writeItem(item);
  }

  #uint32(value: number): void {
    const out = this.#out;
    out.reserve(4);
    out.view.setUint32(out.length, value, true);
    out.length += 4;
  }

  #double(value: unknown): void {
    if (typeof value !== 'number') throw wrongKind(value, 'a number for each coordinate');
    const out = this.#out;
    out.reserve(8);
    out.view.setFloat64(out.length, value, true);
    out.length += 8;
  }
}

function membersOf(geometry: Geometry): readonly Geometry[] {
  if (geometry instanceof MultiPoint) return geometry.points;
  if (geometry instanceof MultiLineString) return geometry.lineStrings;
  return geometry instanceof MultiPolygon ? geometry.polygons : (geometry as GeometryCollection).geometries;
}

/** Appends little-endian EWKB, as PostGIS writes it. `geodetic` is for `geography`, whose coordinates have a range. */
export function writeEwkb(geometry: Geometry, out: ByteWriter, geodetic: boolean): void {
  new EwkbWriter(geometry, out, geodetic).geometry(geometry, undefined, 0);
}

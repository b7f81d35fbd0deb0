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
import { MAX_NESTING } from '../codecs/geometry.js';
import { ValueError, wrongKind } from '../value-error.js';
import { badGeometry } from './ewkb-write.js';

/** `[x, y]` or `[x, y, z]`; `[]` for an empty point. */
type Position = number[];

/**
 * A GeoJSON geometry. With no `crs` its SRID is 4326, as GeoJSON prescribes. Another SRID is named as `EPSG:3857`,
 * and `crs: null` stands for none.
 */
export type GeoJsonGeometry = { crs?: { type: 'name'; properties: { name: string } } | null } & (
  | { type: 'Point'; coordinates: Position }
  | { type: 'LineString'; coordinates: Position[] }
  | { type: 'Polygon'; coordinates: Position[][] }
  | { type: 'MultiPoint'; coordinates: Position[] }
  | { type: 'MultiLineString'; coordinates: Position[][] }
  | { type: 'MultiPolygon'; coordinates: Position[][][] }
  | { type: 'GeometryCollection'; geometries: GeoJsonGeometry[] }
);

const WGS_84 = 4326;
const EPSG_NAME = /^(?:EPSG:|urn:ogc:def:crs:EPSG:[\d.]*:)(\d+)$/;
const WGS_84_NAME = /^urn:ogc:def:crs:OGC:[\d.]*:CRS84$/;

/** A geometry as GeoJSON. One with M coordinates is refused, since GeoJSON has no place for them. */
export function toGeoJson(geometry: Geometry): GeoJsonGeometry {
  if (geometry.hasM) {
    throw new ValueError(
      'UNSUPPORTED_GEOMETRY',
      'the geometry has M coordinates, which GeoJSON cannot hold',
      'Read it with ewkb(), or drop them in the query with ST_Force2D() or ST_Force3D().',
    );
  }
  const json = geometry.toGeoJSON() as GeoJsonGeometry;
  const { srid } = geometry;
  if (srid !== WGS_84) json.crs = srid ? { type: 'name', properties: { name: `EPSG:${srid}` } } : null;
  return json;
}

function sridOf({ crs }: GeoJsonGeometry): number {
  if (crs === undefined) return WGS_84;
  if (crs === null) return 0;
  const name = String(crs.properties?.name);
  const code = EPSG_NAME.exec(name)?.[1];
  if (code !== undefined) return Number(code);
  if (WGS_84_NAME.test(name)) return WGS_84;
  throw badGeometry("the geometry's crs names no EPSG code", "Name it in the form 'EPSG:3857', or leave crs out.");
}

function each<T, R>(items: readonly T[], convert: (item: T) => R): R[] {
  if (!Array.isArray(items)) throw badGeometry("the GeoJSON's arrays are not nested as its type requires");
  return Array.from(items, (item) => convert(item));
}

/** A GeoJSON geometry as a wkx one. wkx's own conversion drops a fourth coordinate and misses a Z after an empty part. */
export function fromGeoJson(value: unknown): Geometry {
  let hasZ = false;
  const point = (position: Position): Point => {
    if (!Array.isArray(position) || ![0, 2, 3].includes(position.length)) {
      throw badGeometry('a GeoJSON position is not [x, y] or [x, y, z]');
    }
    for (const coordinate of position) {
      if (typeof coordinate !== 'number') throw wrongKind(coordinate, 'a number for each coordinate');
    }
    hasZ ||= position.length === 3;
    return new Point(position[0], position[1], position[2]);
  };
  const line = (positions: Position[]) => new LineString(each(positions, point));
  const polygon = (positions: Position[][]) => {
    const rings = each(positions, (ring) => each(ring, point));
    return new Polygon(rings[0], rings.slice(1));
  };
  const shape = (json: GeoJsonGeometry, depth: number): Geometry => {
    switch (json?.type) {
      case 'Point':
        return point(json.coordinates);
      case 'LineString':
        return line(json.coordinates);
      case 'Polygon':
        return polygon(json.coordinates);
      case 'MultiPoint':
        return new MultiPoint(each(json.coordinates, point));
      case 'MultiLineString':
        return new MultiLineString(each(json.coordinates, line));
      case 'MultiPolygon':
        return new MultiPolygon(each(json.coordinates, polygon));
      case 'GeometryCollection':
        return new GeometryCollection(each(json.geometries, (member) => convert(member, depth + 1)));
      default:
        throw wrongKind(json, 'a GeoJSON geometry; of a Feature, pass its geometry');
    }
  };
  const convert = (json: GeoJsonGeometry, depth: number): Geometry => {
    if (depth >= MAX_NESTING) throw badGeometry('the geometry is nested too deeply, or holds itself');
    const geometry = shape(json, depth);
    if (depth === 0 || json.crs !== undefined) geometry.srid = sridOf(json);
    return geometry;
  };

  const geometry = convert(value as GeoJsonGeometry, 0);
  geometry.hasZ = hasZ;
  return geometry;
}

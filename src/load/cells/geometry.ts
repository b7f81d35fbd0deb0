// PostGIS wraps a latitude of 122 around the globe, reads a null coordinate as 0, and gives GeoJSON the SRID of its
// column. So a cell gets the checks here that the scanners of `pgstruct/postgis` give a value.
import { ValueError } from '../../values/index.js';
import { type CellReader, unreadable } from './conventions.js';

/** In the order of their type numbers, from 1. */
const TYPES = ['Point', 'LineString', 'Polygon', 'MultiPoint', 'MultiLineString', 'MultiPolygon'];
/** How many arrays lie around a position in each of those. */
const DEPTHS = [0, 1, 2, 1, 2, 3];
const MAX_NESTING = 200;
const WGS_84 = 4326;
const [HAS_Z, HAS_M, HAS_SRID] = [0x8000_0000, 0x4000_0000, 0x2000_0000];

const NUMBER = String.raw`[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan`;
const WKT_POSITION = new RegExp(String.raw`[(,]\s*(${NUMBER})\s+(${NUMBER})`, 'gi');

interface GeoJson {
  readonly type?: unknown;
  readonly coordinates?: unknown;
  readonly geometries?: unknown;
  readonly crs?: { readonly properties?: { readonly name?: unknown } } | null;
}

type PositionCheck = (x: number, y: number) => void;

const invalid = (reason: string, remedy?: string) => new ValueError('INVALID_VALUE', reason, remedy);

function checkDegrees(x: number, y: number): void {
  if (Math.abs(x) <= 180 && Math.abs(y) <= 90) return;
  const remedy = 'Give the longitude (-180 to 180) first and the latitude (-90 to 90) second.';
  throw new ValueError('OUT_OF_RANGE', 'a coordinate is out of range for geography', remedy);
}

/** The SRID that a GeoJSON `crs` member names. Without one it is 4326, and `null` stands for none. */
export function sridOf(crs: GeoJson['crs']): number {
  if (crs === undefined) return WGS_84;
  if (crs === null) return 0;
  const name = String(crs.properties?.name);
  if (/^urn:ogc:def:crs:OGC:[\d.]*:CRS84$/.test(name)) return WGS_84;
  const code = /^(?:EPSG:|urn:ogc:def:crs:EPSG:[\d.]*:)(\d{1,6})$/.exec(name)?.[1];
  if (code !== undefined) return Number(code);
  throw invalid("the geometry's crs names no EPSG code", "Name it in the form 'EPSG:3857', or leave crs out.");
}

function wktOf(root: GeoJson, check: PositionCheck | undefined): string {
  let dimensions: number | undefined;
  const position = (numbers: unknown[]): string => {
    if (numbers.length < 2 || numbers.length > 3 || !numbers.every(Number.isFinite)) {
      throw invalid('a GeoJSON position is not [x, y] or [x, y, z] in numbers');
    }
    dimensions ??= numbers.length;
    if (numbers.length !== dimensions) throw invalid('some positions of the geometry have a z, and others have none');
    check?.(numbers[0] as number, numbers[1] as number);
    return numbers.join(' ');
  };
  const arrayOf = (value: unknown): unknown[] => {
    if (Array.isArray(value)) return value;
    throw invalid("the GeoJSON's arrays are not nested as its type requires");
  };
  const list = (parts: string[]): string => (parts.length === 0 ? ' EMPTY' : `(${parts.join(',')})`);
  const nested = (value: unknown, depth: number): string =>
    depth === 0 ? position(arrayOf(value)) : list(arrayOf(value).map((part) => nested(part, depth - 1)));
  const geometry = (value: unknown, level: number): string => {
    const { type, coordinates, geometries } = (value ?? {}) as GeoJson;
    if (level >= MAX_NESTING) throw invalid('the geometry is nested too deeply');
    if (type === 'GeometryCollection') return type + list(arrayOf(geometries).map((part) => geometry(part, level + 1)));
    if (type === 'Point') return type + list(arrayOf(coordinates).length === 0 ? [] : [nested(coordinates, 0)]);
    const depth = DEPTHS[TYPES.indexOf(type as string)];
    if (depth !== undefined) return type + nested(coordinates, depth);
    throw invalid('the cell is not a GeoJSON geometry', 'Of a Feature, load the member geometry.');
  };
  return geometry(root, 0);
}

/** Passes each position of hex WKB or EWKB to `check`. It leaves a malformed one for the server to refuse. */
function checkWkb(hex: string, check: PositionCheck): void {
  const bytes = Buffer.from(hex, 'hex');
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let at = 0;
  const geometry = (level: number): void => {
    const isLittle = view.getUint8(at++) === 1;
    const word = (): number => {
      at += 4;
      return view.getUint32(at - 4, isLittle);
    };
    const header = word();
    // ISO WKB adds 1000 to the type for Z, 2000 for M, and 3000 for both.
    const [type, iso] = [(header & 0xffff) % 1000, Math.floor((header & 0xffff) / 1000)];
    const size = 16 + (header & HAS_Z || iso & 1 ? 8 : 0) + (header & HAS_M || iso & 2 ? 8 : 0);
    if (header & HAS_SRID) word();
    const points = (count: number): void => {
      for (const end = at + count * size; at < end; at += size) {
        const [x, y] = [view.getFloat64(at, isLittle), view.getFloat64(at + 8, isLittle)];
        // An empty point is written as NaN.
        if (!Number.isNaN(x)) check(x, y);
      }
    };
    if (type <= 2) points(type === 1 ? 1 : word());
    else if (type === 3) for (let rings = word(); rings > 0; rings--) points(word());
    else if (level < MAX_NESTING) for (let parts = word(); parts > 0; parts--) geometry(level + 1);
  };
  try {
    geometry(0);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
}

/** Hex WKB of a geometry as that of the multi-geometry of `type` whose only part it is. Any other stays as it is. */
function wkbAsMulti(hex: string, type: number): string {
  const bytes = Buffer.from(hex.slice(0, 18), 'hex');
  if (bytes.length < 9 || bytes[0] !== 1 || (bytes.readUInt16LE(1) % 1000) + 3 !== type) return hex;
  const head = Buffer.from(bytes.subarray(0, bytes.readUInt32LE(1) & HAS_SRID ? 9 : 5));
  head.writeUInt16LE(head.readUInt16LE(1) + 3, 1);
  return `${head.toString('hex')}01000000${hex}`;
}

function wktAsMulti(wkt: string, type: number): string {
  const single = new RegExp(`^((?:SRID=\\d+;\\s*)?)(${TYPES[type - 4]}\\s*Z?M?)\\s*(\\(.*\\)|EMPTY)$`, 'is');
  return wkt.replace(single, (_, srid, name, body) => `${srid}MULTI${name}${body[0] === '(' ? `(${body})` : ' EMPTY'}`);
}

/** Reads WKT, hex WKB or GeoJSON. A Polygon becomes a MultiPolygon if the column wants one, and so for the others. */
export function geometryReader(typmod: number, isGeography: boolean): CellReader {
  const srid = typmod < 0 ? 0 : (typmod & 0x0fff_ff00) >> 8;
  const type = typmod < 0 ? 0 : (typmod & 0xfc) >> 2;
  const isMulti = type >= 4 && type <= 6;
  const check = isGeography ? checkDegrees : undefined;
  const fromGeoJson = (text: string): string => {
    let json: GeoJson;
    try {
      json = JSON.parse(text);
    } catch {
      throw unreadable('the cell is not valid GeoJSON');
    }
    const [wkt, own] = [wktOf(json, check), sridOf(json.crs)];
    // In a column of no particular SRID, a geometry has one only if it names it, as when the server reads GeoJSON.
    if (own === 0 || (srid === 0 && json.crs === undefined)) return wkt;
    if (srid === 0 || own === srid) return `SRID=${own};${wkt}`;
    const remedy = `Load it into a column of SRID ${own}, and use ST_Transform. If its coordinates are in ${srid}, give it a crs.`;
    throw invalid(`the GeoJSON is in SRID ${own}, and the column in ${srid}`, remedy);
  };
  const checkedWkt = (text: string): string => {
    if (/[(,]\s*(?:[-+.\de]+\s+)?nan/i.test(text)) throw invalid('an x or y coordinate is NaN');
    if (check) for (const [, x, y] of text.matchAll(WKT_POSITION)) check(Number(x), Number(y));
    return text;
  };
  return (cell) => {
    const text = cell.trim();
    if (text.startsWith('0')) {
      if (check) checkWkb(text, check);
      return isMulti ? wkbAsMulti(text, type) : text;
    }
    const wkt = text.startsWith('{') ? fromGeoJson(text) : checkedWkt(text);
    return isMulti ? wktAsMulti(wkt, type) : wkt;
  };
}

import fc from 'fast-check';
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

function shapes(hasZ: boolean, hasM: boolean): fc.Arbitrary<Geometry> {
  const flagged = <G extends Geometry>(geometry: G) => Object.assign(geometry, { hasZ, hasM });
  const few = <T>(item: fc.Arbitrary<T>, minLength = 0) => fc.array(item, { minLength, maxLength: minLength + 2 });
  // Well short of the poles, since geography refuses an edge between antipodes.
  const coordinate = fc.double({ min: -80, max: 80, noNaN: true });
  const vertex = fc
    .tuple(coordinate, coordinate, coordinate, coordinate)
    .map(([x, y, z, m]) => new Point(x, y, hasZ ? z : undefined, hasM ? m : undefined));
  const ring = few(vertex, 3).map((points) => [...points, points[0] as Point]);
  const point = fc.option(vertex).map((each) => flagged(each ?? new Point()));
  const line = fc.option(few(vertex, 2)).map((points) => flagged(new LineString(points ?? [])));
  const polygon = few(ring).map((rings) => flagged(new Polygon(rings[0], rings.slice(1))));
  const simple = fc.oneof(
    point,
    line,
    polygon,
    few(point).map((members) => flagged(new MultiPoint(members))),
    few(line).map((members) => flagged(new MultiLineString(members))),
    few(polygon).map((members) => flagged(new MultiPolygon(members))),
  );
  const collectionOf = (member: fc.Arbitrary<Geometry>) =>
    few(member).map((members) => flagged(new GeometryCollection(members)));
  return fc.oneof(
    { weight: 5, arbitrary: simple },
    { weight: 1, arbitrary: collectionOf(fc.oneof(simple, collectionOf(simple))) },
  );
}

/** Geometries of all seven types, empty or not, with and without Z, M and an SRID, in the range of `geography`. */
export const geometries: fc.Arbitrary<Geometry> = fc
  .tuple(
    fc.oneof(shapes(false, false), shapes(true, false), shapes(false, true), shapes(true, true)),
    fc.constantFrom(undefined, 4326, 3857),
  )
  .map(([shape, srid]) => Object.assign(Object.create(Object.getPrototypeOf(shape)), shape, { srid }));

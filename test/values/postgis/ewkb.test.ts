// These need no PostGIS: the EWKB is kept in bytea.
import fc from 'fast-check';
import { ewkb, geoJson } from 'pgstruct/postgis';
import { describe, expect, test } from 'vitest';
import { Geometry, GeometryCollection, LineString, MultiPoint, Point, Polygon } from 'wkx';
import { useDatabase } from '../../support/database.js';
import { expectRefusal, expectRoundTrip, read, store, withSettings } from '../routes.js';
import { geometries } from './geometries.js';

const { pool } = useDatabase();
const scanner = ewkb();
const POINT = '0101000020e6100000000000000000f03f0000000000000040';
const point = new Point(1, 2, undefined, undefined, 4326);
const bytea = (hex: string) => `'\\x${hex}'::bytea`;
const scan = (hex: string) => scanner.scan(hex, { name: 'value', typeOid: 25, typeName: 'text' });
const MALFORMED = expect.objectContaining({ code: 'MALFORMED_VALUE' });

test('any geometry comes back from bytea, an array of it, and text', () =>
  fc.assert(
    fc.asyncProperty(fc.array(geometries, { minLength: 40, maxLength: 40 }), async (values) => {
      await expectRoundTrip(pool, 'bytea', values, { scanner });
      await expectRoundTrip(pool, 'bytea[]', [values], { scanner });
      await expectRoundTrip(pool, 'text', values, { scanner });
    }),
    { numRuns: 3 },
  ));

test('the bytes are EWKB, whether they come from wkx, from GeoJSON or from hex', async () => {
  const stored = `\\x${POINT}`;
  expect((await store(pool, 'bytea', [point, POINT], { scanner })).texts).toEqual([stored, stored]);
  const json = { type: 'Point', coordinates: [1, 2] };
  expect(await store(pool, 'bytea', [json], { scanner: geoJson() })).toEqual({ texts: [stored], values: [json] });
});

test('bytea_output = escape changes nothing', () =>
  withSettings(pool, `SET bytea_output = 'escape'`, async (client) => {
    expect(await read(client, bytea(POINT), { scanner })).toStrictEqual(point);
  }));

test('given a class, the scanner refuses the others', async () => {
  const says = /a Point, not a Polygon/;
  await expect(read(pool, bytea(POINT), { scanner: ewkb(Polygon) })).rejects.toThrow(says);
  await expectRefusal(pool, 'bytea', point, { scanner: ewkb(Polygon), code: 'INVALID_VALUE', says });
  expect(await read(pool, bytea(POINT), { scanner: ewkb(Point) })).toStrictEqual(point);
  expect(() => ewkb(Date as never)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
});

describe('malformed EWKB', () => {
  test.each([
    ['nothing', ''],
    ['a byte too many', `${POINT}00`],
    ['a third byte order', `02${POINT.slice(2)}`],
    ['an unknown type', '016300000000000000'],
    ['four billion points', '0102000000ffffffff'],
    ['four billion rings', '0103000000ffffffff00000000'],
    ['a line in a MultiPoint', '010400000001000000010200000000000000'],
    ['a flat member of a 3D collection', '010700008001000000010200000000000000'],
    ['a member with an SRID of its own', `010400000001000000${POINT}`],
    ['endless nesting', '010700000001000000'.repeat(20_000)],
  ])('%s is an error', async (_, hex) => {
    await expect(read(pool, bytea(hex), { scanner })).rejects.toMatchObject({
      code: 'MALFORMED_VALUE',
      field: 'value',
    });
  });

  test.each([`${POINT}0`, `${POINT}zz`, 'POINT(1 2)'])('the text %s is an error', (text) => {
    expect(() => scan(text)).toThrow(MALFORMED);
  });

  test('every cut is an error', () =>
    fc.assert(
      fc.property(geometries, (geometry) => {
        const hex = scanner.format(geometry);
        for (let end = 0; end < hex.length; end += 2) expect(() => scan(hex.slice(0, end))).toThrow(MALFORMED);
      }),
      { numRuns: 30 },
    ));

  test('a changed byte gives a geometry or an error of ours', () =>
    fc.assert(
      fc.property(geometries, fc.nat(), fc.nat(255), (geometry, position, byte) => {
        const bytes = Buffer.from(scanner.format(geometry), 'hex');
        bytes[position % bytes.length] = byte;
        try {
          return scan(bytes.toString('hex')) instanceof Geometry;
        } catch (error) {
          return /^(MALFORMED_VALUE|UNSUPPORTED_GEOMETRY)$/.test((error as { code: string }).code);
        }
      }),
      { numRuns: 2000 },
    ));
});

describe('what would not be stored as it is', () => {
  const endless = new GeometryCollection();
  endless.geometries.push(endless);

  test.each<[string, unknown]>([
    ['a plain object', { x: 1, y: 2 }],
    ['a missing coordinate', new Point(1)],
    ['a string for a coordinate', new Point('1' as never, 2)],
    ['NaN', new Point(Number.NaN, Number.NaN)],
    ['a z without hasZ', Object.assign(new Point(1, 2), { z: 3 })],
    ['mixed dimensions', new LineString([new Point(1, 2, 3), new Point(1, 2)])],
    ['a line in a MultiPoint', new MultiPoint([new LineString() as never])],
    ['an SRID on a part alone', new MultiPoint([point])],
    ['an SRID out of range', new Point(1, 2, undefined, undefined, 1_000_000)],
    ['holes with no shell', new Polygon([], [[new Point(1, 2)]])],
    ['a collection that holds itself', endless],
  ])('ewkb refuses %s', (_, value) => expectRefusal(pool, 'bytea', value, { scanner, code: 'INVALID_VALUE' }));

  test.each<[string, unknown]>([
    ['a Feature', { type: 'Feature', geometry: { type: 'Point', coordinates: [1, 2] } }],
    ['no coordinates', { type: 'Point' }],
    ['one coordinate', { type: 'Point', coordinates: [1] }],
    ['four coordinates', { type: 'Point', coordinates: [1, 2, 3, 4] }],
    ['null coordinates', { type: 'Point', coordinates: [null, null] }],
    ['too little nesting', { type: 'Polygon', coordinates: [[1, 2]] }],
    ['mixed dimensions', JSON.parse('{"type": "MultiPoint", "coordinates": [[1, 2], [1, 2, 3]]}')],
    ['an unknown crs', { type: 'Point', coordinates: [1, 2], crs: { type: 'link', properties: {} } }],
  ])('geoJson refuses %s', (_, value) =>
    expectRefusal(pool, 'bytea', value, { scanner: geoJson(), code: 'INVALID_VALUE' }),
  );
});

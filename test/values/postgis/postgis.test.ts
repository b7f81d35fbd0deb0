import fc from 'fast-check';
import { ewkb, geoJson } from 'pgstruct/postgis';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { Geometry, LineString, Point, Polygon } from 'wkx';
import { hasPostgis, needsPostgis, useDatabase } from '../../support/database.js';
import { expectRefusal, expectRoundTrip, read, store } from '../routes.js';
import { geometries } from './geometries.js';

const { pool } = useDatabase();
const scanner = ewkb();

beforeAll(async () => {
  if (hasPostgis) await pool.query('CREATE EXTENSION postgis');
});
beforeEach((context) => needsPostgis(context));

async function ask(expression: string, ...values: unknown[]) {
  return (await pool.query(`SELECT ${expression} AS value`, values)).rows[0].value;
}

const FLAT = [
  'POINT(1.5 -2)',
  'LINESTRING(0 0,1 1)',
  'POLYGON((0 0,9 0,9 9,0 0),(5 1,8 1,8 4,5 1))',
  'MULTIPOINT(1 2,3 4)',
  'MULTILINESTRING((0 0,1 1),(2 2,3 3))',
  'MULTIPOLYGON(((0 0,1 0,1 1,0 0)),((5 5,6 5,6 6,5 5)))',
  'GEOMETRYCOLLECTION(POINT(1 2),LINESTRING(0 0,1 1))',
  'POINT EMPTY',
  'POLYGON EMPTY',
  'GEOMETRYCOLLECTION EMPTY',
];
const WITH_Z = ['POINT Z (1 2 3)', 'MULTILINESTRING Z ((0 0 1,1 1 2))'];
const WITH_M = ['POINT M (1 2 4)', 'LINESTRING ZM (1 2 3 4,5 6 7 8)', 'POINT ZM EMPTY'];

describe('ewkb', () => {
  test.each([...FLAT, ...WITH_Z, ...WITH_M])('%s is the same from every source, and is stored again', async (wkt) => {
    const literal = `'SRID=4326;${wkt}'::geometry`;
    const geometry = (await read(pool, literal, { scanner })) as Geometry;
    expect(geometry.toEwkt()).toBe(`SRID=4326;${wkt}`);
    for (const source of [`${literal}::geography`, `ST_AsEWKB(${literal})`, `ST_AsEWKB(${literal}, 'XDR')`]) {
      expect(await read(pool, source, { scanner })).toStrictEqual(geometry);
    }
    const iso = (await read(pool, `ST_AsBinary(${literal})`, { scanner })) as Geometry;
    expect([iso.toWkt(), iso.srid]).toEqual([wkt, undefined]);

    const hex = await ask(literal);
    for (const type of ['geometry', 'geography']) {
      const { texts } = await store(pool, type, [geometry, Geometry.parse(`SRID=4326;${wkt}`)], { scanner });
      expect(texts).toEqual([hex, hex]);
    }
  });

  test('any geometry comes back, also from an array', () =>
    fc.assert(
      fc.asyncProperty(fc.array(geometries, { minLength: 60, maxLength: 60 }), async (values) => {
        await expectRoundTrip(pool, 'geometry', values, { scanner });
        await expectRoundTrip(pool, 'geometry[]', [values], { scanner });
        const onTheGlobe = values.filter(({ srid }) => srid === 4326);
        await expectRoundTrip(pool, 'geography', onTheGlobe, { scanner });
      }),
      { numRuns: 4 },
    ));

  test('a 3D point with no SRID comes back', async () => {
    const { values, texts } = await store(pool, 'geometry', [new Point(1, 2, 3)], { scanner: ewkb(Point) });
    expect(values).toStrictEqual([new Point(1, 2, 3)]);
    expect(await ask('ST_AsEWKT($1::geometry)', texts[0])).toBe('POINT(1 2 3)');
  });

  test("a geometry with no SRID takes the column's, and one with another is refused", async () => {
    const { values } = await store(pool, 'geometry(Point, 4326)', [new Point(1, 2)], { scanner });
    expect(values).toMatchObject([{ srid: 4326 }]);
    const projected = new Point(1, 2, undefined, undefined, 3857);
    await expectRefusal(pool, 'geometry(Point, 4326)', projected, { scanner, code: '22023' });
  });

  test('a line of one point and an open ring, which only the text input takes, are stored on every route', () => {
    const corners = [new Point(0, 0), new Point(1, 0), new Point(1, 1), new Point(0, 1)];
    return expectRoundTrip(pool, 'geometry', [new LineString([new Point(1, 2)]), new Polygon(corners)], { scanner });
  });

  test('geography refuses a coordinate that PostGIS would wrap', () =>
    expectRefusal(pool, 'geography', new Point(35, 139), { scanner, code: 'OUT_OF_RANGE', says: /longitude/ }));

  test('a string is read by the server', async () => {
    const { values } = await store(pool, 'geometry', ['SRID=3857;POINT(1 2)'], { scanner });
    expect(values).toStrictEqual([new Point(1, 2, undefined, undefined, 3857)]);
  });

  test.each([
    ['Triangle', 'TRIANGLE((0 0,1 0,1 1,0 0))'],
    ['TIN', 'TIN(((0 0 0,1 0 0,1 1 0,0 0 0)))'],
    ['PolyhedralSurface', 'POLYHEDRALSURFACE(((0 0 0,1 0 0,1 1 0,0 0 0)))'],
    ['CircularString', 'CIRCULARSTRING(0 0,1 1,2 0)'],
    ['CompoundCurve', 'COMPOUNDCURVE((0 0,1 1))'],
    ['CurvePolygon', 'GEOMETRYCOLLECTION(CURVEPOLYGON((0 0,1 0,1 1,0 0)))'],
    ['MultiCurve', 'MULTICURVE((0 0,1 1))'],
    ['MultiSurface', 'MULTISURFACE(((0 0,1 0,1 1,0 0)))'],
  ])('a %s is an error that names it, and the remedy works', async (name, wkt) => {
    await expect(read(pool, `'${wkt}'::geometry`, { scanner })).rejects.toMatchObject({
      code: 'UNSUPPORTED_GEOMETRY',
      message: expect.stringMatching(new RegExp(`a ${name},.*ST_ForceSFS`, 's')),
    });
    expect(await read(pool, `ST_ForceSFS('${wkt}'::geometry)`, { scanner })).toBeInstanceOf(Geometry);
  });
});

describe('geoJson', () => {
  const options = { scanner: geoJson() };

  test.each([...FLAT, ...WITH_Z])('%s is what ST_AsGeoJSON gives, and is stored again', async (wkt) => {
    for (const srid of [4326, 3857]) {
      const literal = `'SRID=${srid};${wkt}'::geometry`;
      const json = await ask(`ST_AsGeoJSON(${literal})::json`);
      expect(await read(pool, literal, options)).toStrictEqual(json);
      expect((await store(pool, 'geometry', [json], options)).texts).toEqual([await ask(literal)]);
    }
  });

  test('no SRID is a crs of null, both ways', async () => {
    const json = { type: 'Point', coordinates: [1, 2], crs: null };
    const texts = [await ask(`'POINT(1 2)'::geometry`)];
    expect(await store(pool, 'geometry', [json], options)).toStrictEqual({ values: [json], texts });
  });

  test('a Z after an empty member is kept', () => {
    const members = [
      { type: 'Point', coordinates: [] },
      { type: 'Point', coordinates: [1, 2, 3] },
    ];
    return expectRoundTrip(pool, 'geography', [{ type: 'GeometryCollection', geometries: members }], options);
  });

  test.each(WITH_M)('%s is an error, since M would be dropped', async (wkt) => {
    await expect(read(pool, `'${wkt}'::geometry`, options)).rejects.toMatchObject({ code: 'UNSUPPORTED_GEOMETRY' });
  });
});

test("without a scanner, a geometry is the server's hex", async () => {
  const hexes = [await ask(`'SRID=4326;POINT(1 2)'::geometry`), await ask(`'CIRCULARSTRING(0 0,1 1,2 0)'::geometry`)];
  await expectRoundTrip(pool, 'geometry', hexes);
});

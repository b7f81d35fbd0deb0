import { loadFile } from 'pgstruct/load';
import { describe, expect, test } from 'vitest';
import { needsPostgis } from '../support/database.js';
import { useLoading } from './loading.js';
import { chunked } from './setup.js';

const { pool, table, loaded, refusal } = useLoading();

const csv = (...cells: string[]) => `v\n${cells.map((cell) => `"${cell.replaceAll('"', '""')}"\n`).join('')}`;
const format = (v: string, more?: object) => ({ dateFormats: { v }, ...more });

test.for<[string, string[], string[], object?]>([
  ['numeric', ['-$1,020.00', '$-5', '0', '$ 20.00'], ['-1020.00', '-5', '0', '20.00']],
  ['numeric', ['12,50 €', '1.234,5€'], ['12.50', '1234.5']],
  ['int', ['£512'], ['512']],
  ['interval', ['1,5 hours'], ['01:30:00'], { decimal: ',' }],
  ['interval', ['1 day, 2:00:00'], ['1 day 02:00:00']],
  ['bytea', ['0xCAFE', '{"type":"Buffer","data":[255,0]}'], ['\\xcafe', '\\xff00']],
  ['date', ['13/03/2024', '14/03/2024', '04/04/2024'], ['2024-03-13', '2024-03-14', '2024-04-04']],
  [
    'timestamp',
    ['1709649000', '1709649000.000001'],
    ['2024-03-05 14:30:00', '2024-03-05 14:30:00.000001'],
    format('epoch'),
  ],
  ['timestamptz', ['-1.5'], ['1969-12-31 23:59:59.9985+00'], format('epoch-ms')],
  [
    'timestamptz',
    ['3/22/20 23:45'],
    ['2020-03-22 22:45:00+00'],
    format('MM/DD/YY HH24:MI', { timeZone: 'Europe/Berlin' }),
  ],
])('%s %j', async ([type, cells, values, options]) => {
  expect(await loaded(`v ${type}`, csv(...cells), options)).toEqual(values);
});

test.for([
  ['DD.MM.YY', '22.02.18'],
  ['DD.MM.YY', '1.2.70'],
  ['YYYY-MM', '2024-03'],
  ['YYYY', '1999'],
  ['DDMMYYYY', '05032024'],
  ['DD-Mon-YY', '05-MAR-69'],
  ['FMMonth DDth, YYYY HH12:MI AM', 'March 5th, 2024 12:30 AM'],
  ['YYYY-MM-DD"T"HH24:MI:SS.MS TZH:TZM', '2024-03-05T10:00:01.25 -03:30'],
  ['Dy DD/Mon/YYYY:HH24:MI:SS', 'Tue 05/Mar/2024:14:30:59'],
])('the pattern %s reads %s as to_timestamp does', async ([pattern, cell]) => {
  const { rows } = await pool.query('SELECT to_timestamp($1, $2)::text AS v', [cell, pattern]);
  expect(await loaded('v timestamptz', csv(cell), format(pattern, { timeZone: 'UTC' }))).toEqual([rows[0].v]);
});

test.for<[string, string[], string, RegExp, object?]>([
  ['date', ['13/03/2024', '03/14/2024'], 'AMBIGUOUS_VALUE', /^Line 3.*order MDY.*order DMY/, { onReject() {} }],
  ['timestamp', ['03/14/2024 10:00', '13/03/2024 10:00'], 'AMBIGUOUS_VALUE', /^Line 3/],
  ['numeric', ['$1', '€1'], 'AMBIGUOUS_VALUE', /^Line 3.*currency/, { onReject() {} }],
  ['money', ['£1'], 'MALFORMED_VALUE', /currency/],
  ['interval', ['1,5 hours'], 'AMBIGUOUS_VALUE', /option decimal/],
  ['interval', ['1,500 hours'], 'AMBIGUOUS_VALUE', /comma/, { decimal: '.' }],
  ['interval', ['1.500 hours'], 'AMBIGUOUS_VALUE', /point/, { decimal: ',' }],
  ['numeric(13, 0)', ['4.00638E+12'], 'MALFORMED_VALUE', /spreadsheet/],
  ['bytea', ['0xCAF'], 'MALFORMED_VALUE', /odd/],
  ['bytea', ['\\\\xcafe'], 'MALFORMED_VALUE', /option format/],
  ['bytea', ['{"type":"Buffer","data":[256]}'], 'MALFORMED_VALUE', /not bytes/],
  ['int', ['NA'], 'MALFORMED_VALUE', /it is "NA".*option nulls/s],
  ['float8', ['N/A'], 'MALFORMED_VALUE', /it is "N\/A"/],
  ['numeric', ['..'], 'MALFORMED_VALUE', /it is "\.\."/],
  ['bool', ['***'], 'MALFORMED_VALUE', /it is "\*\*\*"/],
  ['date', ['0000-00-00'], 'MALFORMED_VALUE', /it is "0000-00-00"/],
  ['int', ['hunter2'], 'MALFORMED_VALUE', /^(?!.*hunter)/s],
  ['date', ['22.02.18'], 'AMBIGUOUS_VALUE', /option dateFormats.*DD\.MM\.YY.*YY\.MM\.DD/s],
  ['date', ['2024-03'], 'MALFORMED_VALUE', /option dateFormats.*YYYY-MM/s],
  ['timestamptz', ['1709649000'], 'MALFORMED_VALUE', /option dateFormats.*epoch/s],
  ['timestamptz', ['1709649000000'], 'MALFORMED_VALUE', /epoch-ms/, format('epoch')],
  ['date', ['1709649000'], 'PRECISION_LOSS', /time of day/, format('epoch')],
  ['date', ['22.02.2018'], 'MALFORMED_VALUE', /not written as/, format('DD.MM.YY')],
  ['date', ['30.02.18'], 'MALFORMED_VALUE', /no such day/, format('DD.MM.YY')],
  ['date', [], 'INVALID_ARGUMENT', /Minutes are MI/, format('YYYY-MM-DD HH24:mm')],
  ['date', [], 'INVALID_ARGUMENT', /HH24/, format('YYYY-MM-DD HH:MI')],
  ['date', [], 'INVALID_ARGUMENT', /no year/, format('DD.MM')],
  ['int', [], 'INVALID_ARGUMENT', /holds no dates/, format('epoch')],
])('%s %j is refused', async ([type, cells, code, message, options]) => {
  expect(await refusal(`v ${type}`, csv(...cells), options)).toMatchObject({
    code,
    message: expect.stringMatching(message),
  });
});

describe('geometries', () => {
  const point = (coordinates: unknown, more?: object) => JSON.stringify({ type: 'Point', coordinates, ...more });
  const RING = '[[0,0],[1,0],[1,1],[0,0]]';
  const MULTI = 'SRID=4326;MULTIPOLYGON(((0 0,1 0,1 1,0 0)))';
  const crs = { type: 'name', properties: { name: 'EPSG:3857' } };
  const hexOf = async (sql: string) => (await pool.query(`SELECT ${sql} AS hex`)).rows[0].hex;

  test('are stored', async (context) => {
    needsPostgis(context);
    await pool.query('CREATE EXTENSION IF NOT EXISTS postgis');
    for (const [type, cell, ewkt] of [
      ['geography', point([-122.39, 1e-7]), 'SRID=4326;POINT(-122.39 1e-7)'],
      ['geography', await hexOf(`'POINT EMPTY'::geography::text`), 'SRID=4326;POINT EMPTY'],
      ['geometry', point([1, 2, 3]), 'POINT(1 2 3)'],
      ['geometry', 'CIRCULARSTRING(0 0,1 1,2 0)', 'CIRCULARSTRING(0 0,1 1,2 0)'],
      ['geometry', `{"type":"GeometryCollection","geometries":[${point([])}]}`, 'GEOMETRYCOLLECTION(POINT EMPTY)'],
      ['geometry(Point, 3857)', point([1000, 2000], { crs }), 'SRID=3857;POINT(1000 2000)'],
      ['geometry(MultiPolygon, 4326)', `{"type":"Polygon","coordinates":[${RING}]}`, MULTI],
      ['geography(MultiPolygon)', 'Polygon ((0 0,1 0,1 1,0 0))', MULTI],
      ['geometry(MultiPolygon, 4326)', await hexOf(`'SRID=4326;POLYGON((0 0,1 0,1 1,0 0))'::geometry::text`), MULTI],
      ['geometry(MultiPolygon, 4326)', await hexOf(`'${MULTI}'::geometry::text`), MULTI],
    ]) {
      expect(await loaded(`v ${type}`, csv(cell))).toEqual([await hexOf(`'${ewkt}'::geometry::text`)]);
    }
  });

  test('are refused where the server would change them', async (context) => {
    needsPostgis(context);
    await pool.query('CREATE EXTENSION IF NOT EXISTS postgis');
    for (const [type, cell, code] of [
      ['geography', 'POINT(37.77 -122.39)', 'OUT_OF_RANGE'],
      ['geography', 'SRID=4326;LINESTRING Z (0 0 0, 181 0 0)', 'OUT_OF_RANGE'],
      ['geography', await hexOf(`'MULTIPOINT Z (0 0 0, 0 91 0)'::geometry::text`), 'OUT_OF_RANGE'],
      [
        'geography',
        await hexOf(`encode(ST_AsBinary('LINESTRING Z (0 0 0, 0 91 0)'::geometry, 'XDR'), 'hex')`),
        'OUT_OF_RANGE',
      ],
      ['geography', point([37.77, -122.39]), 'OUT_OF_RANGE'],
      ['geometry', point([null, null]), 'INVALID_VALUE'],
      ['geometry', point([1, 2, 3, 4]), 'INVALID_VALUE'],
      ['geometry', 'POINT(1 NaN)', 'INVALID_VALUE'],
      ['geometry', '{"type":"LineString","coordinates":[[0,0],[1,1,1]]}', 'INVALID_VALUE'],
      ['geometry(Point, 3857)', point([10, 50]), 'INVALID_VALUE'],
    ]) {
      expect(await refusal(`v ${type}`, csv(cell))).toMatchObject({ code, line: 2 });
    }
  });

  test("of a FeatureCollection go into the table's spatial column, with the collection's crs", async (context) => {
    needsPostgis(context);
    await pool.query('CREATE EXTENSION IF NOT EXISTS postgis');
    const features = [{ type: 'Feature', properties: { name: 'a' }, geometry: JSON.parse(point([5000, 6000])) }];
    const name = await table('name text, geom geometry');
    await loadFile(name, pool, chunked(JSON.stringify({ type: 'FeatureCollection', crs, features }, null, 2)));
    expect((await pool.query(`SELECT ST_AsEWKT(geom) AS v FROM ${name}`)).rows).toEqual([
      { v: 'SRID=3857;POINT(5000 6000)' },
    ]);
  });
});

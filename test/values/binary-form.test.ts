// A write falls back to text without a sign, so only the encoders themselves can show that the fast route is taken.
import { type Scanner, scanners } from 'pgstruct';
import { ewkb } from 'pgstruct/postgis';
import { expect, test } from 'vitest';
import { Geometry } from 'wkx';
import { ByteWriter, builtinType, encoderFor, type PgType } from '../../src/values/index.js';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();
const hexScanner = { scan: String, format: (hex: string) => `\\x${hex}` };

function binaryOf(type: PgType, value: unknown, scanner?: Scanner<unknown>): Buffer | undefined {
  const out = new ByteWriter(1);
  if (encoderFor(type, { scanner }).binary?.(value, out)) return out.take();
  expect(out.length).toBe(0);
  return undefined;
}

test.each<[string, unknown, Scanner<unknown>?]>([
  ['bool', 'true'],
  ['int2', '-7'],
  ['int4', -7],
  ['int8', -(2 ** 40)],
  ['int8', -(2n ** 63n), scanners.bigint],
  ['float4', 0.1],
  ['float8', '-0.1'],
  ['numeric', '-12345.6789012'],
  ['numeric', 1.5, scanners.number],
  ['text', 'é'],
  ['uuid', 'A0EEBC99-9c0b-4ef8-bb6d-6bb9bd380a11'],
  ['date', '2024-02-29'],
  ['timestamptz', new Date(-1)],
  ['bytea', '00ff', hexScanner],
  ['jsonb', [1]],
  ['int4[]', [[1], [null]]],
])('%s is sent in binary as the server itself sends it', async (name, value, scanner) => {
  const sql = 'SELECT oid, typsend::text AS send FROM pg_type WHERE oid = $1::regtype';
  const [{ oid, send }] = (await pool.query(sql, [name])).rows;
  const type = builtinType(oid) as PgType;
  const text = encoderFor(type, { scanner }).text(value);
  const [{ bytes }] = (await pool.query(`SELECT ${send}($1::${name}) AS bytes`, [text])).rows;
  expect(binaryOf(type, value, scanner)).toEqual(bytes);
});

test.each(['geometry', 'geography'])('%s is sent as EWKB, from wkx or from hex', (name) => {
  const type: PgType = { kind: 'base', oid: 20_000, name, schema: 'public' };
  const shapes = Geometry.parse(
    'SRID=4326;GEOMETRYCOLLECTION(POINT(1 2),LINESTRING(0 0,1 1),POLYGON((0 0,1 0,1 1,0 0)))',
  );
  const bytes = shapes.toEwkb();
  expect(binaryOf(type, shapes, ewkb())).toEqual(bytes);
  expect(binaryOf(type, bytes.toString('hex'))).toEqual(bytes);
  expect(binaryOf(type, 'POINT(1 2)', ewkb())).toBeUndefined();
});

test('an array with an element that only the server can read leaves nothing behind', () => {
  expect(binaryOf(builtinType(1007) as PgType, [1, ' 2'])).toBeUndefined();
});

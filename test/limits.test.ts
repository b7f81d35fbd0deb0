// Each limit of docs/errors.md. The limits on parameters are tested with the parameters.
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bulkInsert, Column, copyInsert, exec, selectValue, Wildcard } from 'pgstruct';
import { migrate } from 'pgstruct/migrate';
import { ewkb } from 'pgstruct/postgis';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { GeometryCollection, Point } from 'wkx';
import { useDatabase } from './support/database.js';
import { connect } from './support/routes.js';

const { pool, url } = useDatabase();
const MIB = 2 ** 20;

const nested = (depth, value, wrap = (inner) => [inner]) => Array.from({ length: depth }).reduce(wrap, value);

beforeAll(() => pool.query('CREATE TABLE t (grid int[], doc jsonb, bytes bytea, a bytea, b bytea, c bytea, d bytea)'));

test('a name has at most 63 bytes', async () => {
  const longest = `${'é'.repeat(31)}x`;
  await pool.query(`CREATE TABLE "${longest}" (n int)`);
  expect(await bulkInsert(longest, pool, [{ n: 1 }])).toMatchObject({ inserted: 1 });
  await expect(bulkInsert(`${longest}y`, pool, [{ n: 1 }])).rejects.toThrow(/limit of 63 bytes/);
  expect(() => {
    class Long {
      @Column(`${longest}y`) n;
    }
    return Wildcard(Long);
  }).toThrow(/63 bytes/);
});

const writers = {
  bulkInsert: (db, column, value) => bulkInsert('t', db, [{ [column]: value }]),
  copyInsert: (db, column, value) => copyInsert('t', db, [{ [column]: value }]),
  'a parameter': (db, column, value) => exec(db, `INSERT INTO t (${column}) VALUES ($1)`, [value]),
};

describe.each(Object.entries(writers))('%s', (_, write) => {
  test.each([
    ['an array of 7 dimensions', 'grid', () => [nested(6, 1), nested(7, 1)], /more than 6 dimensions/],
    ['an array of 100,000', 'grid', () => [[1], nested(100_000, 1)], /more than 6 dimensions/],
    ['JSON 100,000 deep', 'doc', () => [nested(500, 1), nested(100_000, 1)], /nested too deep/],
    ['a bytea over 250 MiB', 'bytes', () => [Buffer.alloc(1), Buffer.alloc(250 * MIB + 1)], /larger than 250 MiB/],
  ])('refuses %s, and the connection lives', async (_, column, make, message) => {
    const client = await connect(url);
    const [allowed, refused] = make();
    await write(client, column, allowed);
    await expect(write(client, column, refused)).rejects.toThrow(message);
    expect(await selectValue(client, 'SELECT 1')).toBe(1);
  });
});

test.each(Object.entries({ bulkInsert, copyInsert }))('%s refuses a row over 1 GiB', async (_, write) => {
  const client = await connect(url);
  const part = Buffer.alloc(205 * MIB);
  const row = { bytes: part, a: part, b: part, c: part, d: part };
  await expect(write('t', client, [row])).rejects.toMatchObject({ code: 'TOO_LARGE' });
  expect(await selectValue(client, 'SELECT 1')).toBe(1);
});

test('a text too long for a string is an error with its row', async () => {
  const read = selectValue(pool, `SELECT repeat(repeat('x', ${MIB}), 512)`);
  await expect(read).rejects.toMatchObject({ name: 'ScanError', code: 'TOO_LARGE', rowIndex: 0 });
});

test('geometry collections nest at most 200 deep', async () => {
  class Shape {
    @Column({ scanner: ewkb() }) bytes;
  }
  const write = (depth) => {
    const bytes = nested(depth, new Point(1, 2), (inner) => new GeometryCollection([inner]));
    return bulkInsert(Shape, pool, [{ bytes }], { table: 't' });
  };
  expect(await write(199)).toMatchObject({ inserted: 1 });
  await expect(write(201)).rejects.toThrow(/nested too deeply/);
});

test.each([
  [64 * MIB + 1, /larger than 64 MiB/],
  [64 * MIB, /not text/],
])('a migration file of %i zero bytes is refused', async (size, message) => {
  const dir = mkdtempSync(join(tmpdir(), 'pgstruct-limits-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  writeFileSync(join(dir, '1_huge.sql'), '');
  truncateSync(join(dir, '1_huge.sql'), size);
  await expect(migrate(pool, { dir })).rejects.toThrow(message);
});

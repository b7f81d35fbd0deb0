// On PGlite, which has pgvector.
import { PGlite } from '@electric-sql/pglite';
import { vector } from '@electric-sql/pglite-pgvector';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import pg from 'pg';
import { bulkInsert, Column, exec, insert, scanners, select, selectValue, Table } from 'pgstruct';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort } from '../support/workspace.js';

@Table('items')
class Item {
  @Column({ scanner: scanners.vector }) embedding;
  @Column({ scanner: scanners.vector }) half;
  @Column({ scanner: scanners.vector }) several;
}

let lite: PGlite;
let server: PGLiteSocketServer;
let pool: pg.Pool;

beforeAll(async () => {
  lite = await PGlite.create({ extensions: { vector } });
  const port = await freePort();
  server = new PGLiteSocketServer({ db: lite, host: '127.0.0.1', port });
  await server.start();
  pool = new pg.Pool({ host: '127.0.0.1', port, user: 'postgres', database: 'postgres', max: 1 });
  await exec(pool, 'CREATE EXTENSION vector; CREATE TABLE items (embedding vector(3), half halfvec, several vector[])');
});

afterAll(async () => {
  await pool.end();
  await server.stop();
  await lite.close();
});

test('numbers are stored, by class and by table, and scanners.vector reads them', async () => {
  const row = { embedding: [0.1, -2, 1e-7], half: [0.5], several: [[1, 2], null, [3]] };
  expect(await insert(Item, pool, row)).toEqual(row);
  await bulkInsert('items', pool, [row, { ...row, embedding: Float32Array.from(row.embedding) }]);
  await bulkInsert(Item, pool, [{ ...row, embedding: Float32Array.from(row.embedding) }]);
  expect(await select(Item, pool, 'SELECT * FROM items')).toEqual([row, row, row, row]);
});

test.each([[[3, 4]], [Float32Array.of(3, 4)], ['[3,4]']])('%o is a parameter', async (value) => {
  expect(await selectValue(pool, `SELECT '[0,0]'::vector <-> $1`, [value])).toBe(5);
});

test.each([[[1, Number.NaN]], [[1, null]], [['1']], [{}]])('%o is refused', async (value) => {
  await expect(selectValue(pool, 'SELECT $1::vector', [value])).rejects.toMatchObject({ code: 'INVALID_VALUE' });
});

test('without the scanner it is text, and the scanner takes nothing else', async () => {
  expect(await selectValue(pool, `SELECT '[1,2]'::vector`)).toBe('[1,2]');
  await expect(select(Item, pool, `SELECT '{1,2}'::int[]::text AS half`)).rejects.toThrow('not a vector');
});

test('PGlite itself is refused, and unharmed', async () => {
  await expect(selectValue(lite, 'SELECT 1')).rejects.toMatchObject({ code: 'UNSUPPORTED_CLIENT' });
  expect((await lite.query('SELECT 1 AS n')).rows).toEqual([{ n: 1 }]);
});

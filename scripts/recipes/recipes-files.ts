// What each recipe of docs/recipes-files.md must do. check-examples.ts puts this file beside the page's blocks, which it
// names after their headings, and runs it.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { type Db, exec, selectColumn } from 'pgstruct';
import { createTestDatabase } from 'pgstruct/testing';
import { loadTrips } from './loading-a-parquet-file.js';
import { loadPayments } from './loading-a-spreadsheet.js';
import { loadProducts } from './looking-up-a-foreign-key-by-name.js';

const beside = (name: string): string => fileURLToPath(new URL(name, import.meta.url));

const setup = (db: Db) => exec(db, readFileSync(beside('schema.sql'), 'utf8'));
const database = await createTestDatabase({ url: process.env.DATABASE_URL, setup });
after(() => database.drop());
const { pool } = database;

test('a supplier that is not found is a reject, which loads once the supplier is there', async () => {
  await exec(pool, `INSERT INTO suppliers (name) VALUES ('Acme')`);
  const file = beside('by-supplier.csv');
  writeFileSync(file, 'SKU,Supplier,Price\nA,Acme,1.50\nB,"Bolt, Inc.",2\nC,Acme,1.005\n');
  assert.deepEqual(await loadProducts(pool, file), { inserted: 1, updated: 0, skipped: 0, rejected: 2 });
  assert.equal(readFileSync(`${file}.refused.csv`, 'utf8'), 'SKU,Supplier,Price\nB,"Bolt, Inc.",2\nC,Acme,1.005\n');
  await exec(pool, `INSERT INTO suppliers (name) VALUES ('Bolt, Inc.')`);
  await loadProducts(pool, `${file}.refused.csv`);
  assert.deepEqual(await selectColumn(pool, 'SELECT p::text FROM products p ORDER BY sku'), [
    '(A,1,1.50)',
    '(B,2,2.00)',
  ]);
});

test("a sheet's rows are stored, and a refused one is named by its row", async () => {
  const sheet = [
    ['Invoice No.', 'Paid on', 'Amount'],
    ['007', new Date('2024-03-05'), 12.5],
    [8, new Date('2024-03-06'), 0.1 + 0.2],
  ];
  assert.deepEqual(await loadPayments(pool, sheet), {
    inserted: 1,
    updated: 0,
    problems: ['Row 3: amount is refused.'],
  });
  assert.deepEqual(await selectColumn(pool, 'SELECT p::text FROM payments p'), ['(007,2024-03-05,12.50)']);
  await assert.rejects(loadPayments(pool, [['Amount', 'Amount']]), /same header/);
});

test('all row groups are stored with every digit, or none', async () => {
  const trips = [0n, 1n, 2n].map((at) => ({ tripId: 2n ** 60n + at, startedAt: new Date(0), vendor: 'x' }));
  const groups = [{ num_rows: 2n }, { num_rows: 1n }];
  const read = async ({ rowStart, rowEnd }: { rowStart: number; rowEnd: number }) => trips.slice(rowStart, rowEnd);
  const failing: typeof read = (range) => (range.rowStart > 0 ? Promise.reject(new Error('Damaged.')) : read(range));
  await assert.rejects(loadTrips(pool, groups, failing), /Damaged/);
  assert.deepEqual(await loadTrips(pool, groups, read), { inserted: 3, updated: 0, skipped: 0, ignored: ['vendor'] });
  assert.deepEqual(
    await selectColumn(pool, 'SELECT trip_id::text FROM trips ORDER BY 1'),
    trips.map(({ tripId }) => `${tripId}`),
  );
});

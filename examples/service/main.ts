// Uses the service in orders.ts, in a scratch schema that it removes.
//
//   DATABASE_URL=postgres://… npx tsx examples/service/main.ts
import { randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createPool, exec } from 'pgstruct';
import { listProducts, OrderRefused, placeOrder, saveProducts } from './orders.js';

const schema = `service_${randomUUID().slice(0, 8)}`;
const pool = createPool({ options: `-c search_path=${schema}` });

async function order(reference: string, quantities: Record<string, number>): Promise<void> {
  try {
    console.log(await placeOrder(pool, reference, new Map(Object.entries(quantities))));
  } catch (error) {
    if (!(error instanceof OrderRefused)) throw error;
    console.log('Refused:', error.message);
  }
}

await exec(pool, `CREATE SCHEMA ${schema}`);
try {
  await pool.query(await readFile(new URL('schema.sql', import.meta.url), 'utf8'));
  const catalog = [
    { sku: 'lamp', name: 'Desk lamp', price: '24.90', stock: 3 },
    { sku: 'hook', name: 'Wall hook', price: '2.25', stock: 40 },
  ];
  console.log('New products:', await saveProducts(pool, catalog));
  console.log('A new price:', await saveProducts(pool, [{ sku: 'lamp', price: '22.90' }]));

  await order('web-1', { lamp: 2, hook: 4 });
  await order('web-1', { hook: 1 });
  await order('web-2', { lamp: 2, hook: 1 });
  console.table(await listProducts(pool));
} finally {
  await exec(pool, `DROP SCHEMA ${schema} CASCADE`);
  await pool.end();
}

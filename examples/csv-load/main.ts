// Loads a CSV file of any size by COPY, all or nothing, in a scratch schema that it removes.
//
//   DATABASE_URL=postgres://… npx tsx examples/csv-load/main.ts [file.csv]
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { copyUpsert, createPool, exec, selectRecords } from 'pgstruct';
import { readCsv } from './read-csv.js';

const path = process.argv[2] ?? fileURLToPath(new URL('products.csv', import.meta.url));

// The server parses the strings. It would also round 1.234 and guess at 01/02/2024, so those are stopped here.
const FORMATS = [
  { column: 'price', pattern: /^\d+(\.\d\d?)?$/, example: '1149.00' },
  { column: 'released_on', pattern: /^\d{4}-\d\d-\d\d$/, example: '2024-02-29' },
] as const;

/** By table name, rows are keyed by column. An empty cell is `undefined`: the default, or the value already stored. */
async function* products() {
  for await (const { line, cells } of readCsv(path, ['sku', 'name', 'price', 'stock', 'released_on'])) {
    for (const { column, pattern, example } of FORMATS) {
      const cell = cells[column];
      if (cell && !pattern.test(cell)) throw new Error(`Line ${line}: write the ${column} "${cell}" like ${example}.`);
    }
    const { sku, name, price, stock, released_on } = cells;
    yield { sku, name, price, stock, released_on };
  }
}

const schema = `csv_load_${randomUUID().slice(0, 8)}`;
const pool = createPool({ options: `-c search_path=${schema}` });

await exec(pool, `CREATE SCHEMA ${schema}`);
try {
  await exec(
    pool,
    `CREATE TABLE products (
      id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      sku text NOT NULL UNIQUE,
      name text NOT NULL,
      price numeric(10, 2) NOT NULL,
      stock int NOT NULL DEFAULT 0,
      released_on date
    )`,
  );
  const options = { key: ['sku'], skipUnchanged: true };
  console.log('First load:', await copyUpsert('products', pool, products(), options));
  console.log('Same again:', await copyUpsert('products', pool, products(), options));
  console.table(await selectRecords(pool, 'SELECT * FROM products ORDER BY sku LIMIT 20'));
} catch (error) {
  const { message, rowIndex, field } = error as Error & { rowIndex?: number; field?: string };
  const place = rowIndex === undefined ? '' : ` (data row ${rowIndex + 1}${field ? `, ${field}` : ''})`;
  console.error(`Nothing was loaded from ${path}${place}: ${message}`);
  process.exitCode = 1;
} finally {
  await exec(pool, `DROP SCHEMA ${schema} CASCADE`);
  await pool.end();
}

// Loads a CSV file of any size by COPY, in a scratch schema that it removes.
//
//   DATABASE_URL=postgres://… npx tsx examples/csv-load/main.ts [file.csv]
import { randomUUID } from 'node:crypto';
import { createPool, exec, selectRecords } from 'pgstruct';
import { loadFile } from 'pgstruct/load';

const file = process.argv[2] ?? new URL('products.csv', import.meta.url);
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
  console.log(await loadFile('products', pool, file, { key: ['sku'] }));
  console.table(await selectRecords(pool, 'SELECT * FROM products ORDER BY sku LIMIT 20'));
} finally {
  await exec(pool, `DROP SCHEMA ${schema} CASCADE`);
  await pool.end();
}

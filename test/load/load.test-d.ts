import type { Counts, Db } from 'pgstruct';
import { loadFile } from 'pgstruct/load';
import { expectTypeOf } from 'vitest';

declare const db: Db;
class Product {
  sku!: string;
  price!: string;
}

expectTypeOf(await loadFile('products', db, 'a.csv')).toEqualTypeOf<Counts>();
expectTypeOf((await loadFile(Product, db, 'a.csv', { rejects: 'b.csv' })).rejected).toEqualTypeOf<number>();
expectTypeOf((await loadFile(Product, db, 'a.csv', { deleteMissing: { max: 5 } })).deleted).toEqualTypeOf<number>();

const { rejected, rows } = await loadFile(Product, db, new URL('file:///a.csv'), {
  columns: { Cost: 'price', Notes: null },
  returning: ['sku'],
  onReject: ({ line }) => expectTypeOf(line).toEqualTypeOf<number>(),
});
expectTypeOf(rejected).toEqualTypeOf<number>();
expectTypeOf(rows[0]).toEqualTypeOf<Pick<Product, 'sku'> | undefined>();

// @ts-expect-error
await loadFile(Product, db, 'a.csv', { key: ['code'] });
// @ts-expect-error
await loadFile(Product, db, 'a.csv', { columns: { Cost: 'cost' } });
// @ts-expect-error
await loadFile(Product, db, 'a.csv', { dateOrder: 'YMD' });

import type { Counts, Db } from 'pgstruct';
import { loadFile } from 'pgstruct/load';
import { expectTypeOf } from 'vitest';

declare const db: Db;
class Product {
  sku!: string;
  shop!: number;
}

expectTypeOf((await loadFile(Product, db, 'a.csv', { mode: 'replace' })).deleted).toEqualTypeOf<number>();
expectTypeOf((await loadFile('t', db, 'a.csv', { ignoreUnknown: true, rejects: 'b' })).ignored).toEqualTypeOf<
  string[]
>();
expectTypeOf(await loadFile<Product>(Product, db, [{ SKU: 1 }], { mode: 'insert' })).toEqualTypeOf<Counts>();

await loadFile(Product, db, 'a.csv', {
  values: { shop: 7 },
  transform: async (record: Record<string, string | null>, { line }) =>
    line > 2 ? { sku: record.Code?.trim() } : null,
});

// @ts-expect-error
await loadFile(Product, db, 'a.csv', { values: { store: 7 } });
// @ts-expect-error
await loadFile(Product, db, 'a.csv', { transform: () => {} });

import type { Pool } from 'pg';
import { bulkInsert, insert, update, upsert } from 'pgstruct';
import { expectTypeOf } from 'vitest';

declare const pool: Pool;

class Order {
  id!: number;
  total!: string;
  prices!: string[];
  at!: Date | null;
  state!: 'new' | 'paid';
  meta!: { note: string };
}

export async function rows() {
  await insert(Order, pool, { total: 9.5, prices: [1, '2.50', 3n], at: '2024-03-10 02:30:00.123456+00' });
  expectTypeOf(await update(Order, pool, { id: 1 }, { key: ['id'] })).toEqualTypeOf<Order>();
  expectTypeOf(await upsert(Order, pool, { id: 1 }, { update: [] })).toEqualTypeOf<Order>();
  // @ts-expect-error: a union of texts is no numeric
  await insert(Order, pool, { state: 1 });
  // @ts-expect-error: JSON would keep the number
  await insert(Order, pool, { meta: { note: 1 } });
  // @ts-expect-error: one row is always returned
  await update(Order, pool, { id: 1 }, { returning: true });
  await bulkInsert(Order, pool, [
    { id: 1 },
    // @ts-expect-error: reported at the field, and not at the list
    { at: true },
  ]);
}

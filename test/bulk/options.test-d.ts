import type { Pool } from 'pg';
import { bulkDelete, bulkInsert, bulkUpsert, type Counts, copyUpsert, sql, update, upsert } from 'pgstruct';
import { expectTypeOf, test } from 'vitest';

declare const db: Pool;

class Page {
  id!: number;
  hits!: number;
}

test('a result has rejected and deleted only where they are asked for', async () => {
  expectTypeOf(await bulkUpsert(Page, db, [], { set: { hits: sql`${1}` } })).toEqualTypeOf<Counts>();
  expectTypeOf(await bulkUpsert(Page, db, [], { deleteMissing: false })).toEqualTypeOf<Counts>();
  expectTypeOf(await bulkUpsert(Page, db, [], { deleteMissing: true })).toEqualTypeOf<Counts & { deleted: number }>();
  const result = await copyUpsert(Page, db, [], {
    deleteMissing: { max: 1 },
    returning: ['id'],
    onReject: ({ row }) => expectTypeOf(row).toHaveProperty('hits'),
  });
  expectTypeOf(result.rejected + result.deleted).toBeNumber();
  expectTypeOf(result.outcomes).toEqualTypeOf<('inserted' | 'updated' | 'skipped' | 'rejected')[]>();
  expectTypeOf((await bulkDelete(Page, db, [], { onReject() {} })).rejected).toBeNumber();
});

test('an option is refused where it means nothing', () => {
  // @ts-expect-error
  bulkInsert(Page, db, [], { deleteMissing: true });
  // @ts-expect-error
  bulkUpsert(Page, db, [], { set: { hit: '1' } });
  // @ts-expect-error
  upsert(Page, db, {}, { onReject() {} });
  // @ts-expect-error
  update(Page, db, {}, { index: 'pages_pkey' });
});

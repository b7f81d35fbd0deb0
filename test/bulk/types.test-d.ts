import type { Readable } from 'node:stream';
import type { Pool } from 'pg';
import {
  buildUpsert,
  bulkDelete,
  bulkInsert,
  bulkUpdate,
  bulkUpsert,
  copyInsert,
  copyUpsert,
  insert,
  JSON_NULL,
  type Row,
  type WriteResult,
} from 'pgstruct';
import { expectTypeOf } from 'vitest';

declare const pool: Pool;
declare const stream: Readable;
declare const flag: boolean;

class Address {
  city!: string;
  zip!: string;
}

class User {
  id!: number;
  name!: string;
  nickname!: string | null;
  tags!: string[];
  avatar!: Buffer;
  address!: Address;
  settings!: Record<string, unknown>;
  greet(): string {
    return this.name;
  }
}

interface Line {
  sku: string;
}
declare const lines: Line[];
declare const users: AsyncIterable<User>;

type Counts = { inserted: number; updated: number; skipped: number };

export async function rowsAreTypedFromTheClass(): Promise<void> {
  const rows: Row<User>[] = [new User(), {}, { id: undefined, nickname: null, address: { city: 'Oslo' } }];
  await bulkInsert(User, pool, rows);
  await bulkInsert(User, pool, [{ tags: ['a'] as const, avatar: new Uint8Array(), settings: JSON_NULL }]);
  await copyInsert(User, pool, users);
  await copyUpsert(User, pool, stream);
  await bulkInsert('lines', pool, lines, { onConflict: 'ignore', key: ['sku'] });
  // @ts-expect-error: the wrong type
  await bulkInsert(User, pool, [{ id: '1' }]);
  // @ts-expect-error: not nullable
  await bulkInsert(User, pool, [{ name: null }]);
  // @ts-expect-error: no such field
  await insert(User, pool, { nmae: 'A' });
  // @ts-expect-error: only COPY takes an async source
  await bulkInsert(User, pool, users);
}

export async function optionsNameFields(): Promise<void> {
  await bulkUpsert(User, pool, [], { key: ['name'], update: ['address.city', 'tags'] });
  // @ts-expect-error: no such field
  await bulkUpsert(User, pool, [], { key: ['email'] });
  // @ts-expect-error: a method
  await bulkUpdate(User, pool, [], { update: ['greet'] });
  // @ts-expect-error: no such field
  await copyInsert(User, pool, [], { returning: ['email'] });
  // @ts-expect-error: an insert updates nothing
  await bulkInsert(User, pool, [], { skipUnchanged: true });
  // @ts-expect-error: the key cannot be looked up
  buildUpsert(User, [], {});
}

export async function resultsFollowReturning(): Promise<void> {
  expectTypeOf(await insert(User, pool, {})).toEqualTypeOf<User>();
  expectTypeOf(await insert('lines', pool, { sku: 'a' })).toEqualTypeOf<Record<string, unknown>>();
  expectTypeOf(await bulkUpsert(User, pool, [])).toEqualTypeOf<Counts>();
  expectTypeOf(await copyUpsert(User, pool, [], { key: ['id'] })).toEqualTypeOf<WriteResult>();
  expectTypeOf(await bulkDelete(User, pool, [])).toEqualTypeOf<{ deleted: number }>();

  const all = await copyUpsert(User, pool, [], { returning: true, onProgress: ({ rows }) => rows.toFixed() });
  expectTypeOf(all.rows).toEqualTypeOf<(User | undefined)[]>();
  expectTypeOf(all.outcomes).toEqualTypeOf<('inserted' | 'updated' | 'skipped')[]>();
  const some = await bulkInsert(User, pool, [], { returning: ['id', 'address.city'] });
  expectTypeOf(some.rows).toEqualTypeOf<(Pick<User, 'id' | 'address'> | undefined)[]>();
  const named = await bulkInsert('lines', pool, lines, { returning: ['id'] });
  expectTypeOf(named.rows[0]?.id).toEqualTypeOf<unknown>();
  const maybe = await bulkInsert(User, pool, [], { returning: flag });
  // @ts-expect-error: there may be no rows
  maybe.rows;
}

// By table name, neither the key nor the rows narrow which columns may be named.
const tagged = await bulkUpsert('tags', pool, [{ name: 'a' }], { key: ['name'], update: [], returning: ['id'] });
expectTypeOf(tagged.outcomes).toBeArray();
buildUpsert('prices', [{ sku: 'a', price: 1 }], { key: ['sku'] });

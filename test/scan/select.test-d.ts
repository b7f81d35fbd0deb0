import type { Client, Pool, PoolClient } from 'pg';
import {
  exec,
  scanAll,
  select,
  selectColumn,
  selectFirst,
  selectOne,
  selectRecords,
  selectValue,
  stream,
  type Transaction,
} from 'pgstruct';
import { expectTypeOf } from 'vitest';

class User {
  id!: number;
}

class NeedsArguments {
  constructor(readonly id: number) {}
}

declare const db: Pool | Client | PoolClient | Transaction;
declare const pool: Pool;

expectTypeOf(select(User, db, '')).toEqualTypeOf<Promise<User[]>>();
expectTypeOf(selectOne(User, db, '', [1])).toEqualTypeOf<Promise<User>>();
expectTypeOf(selectFirst(User, db, '', new User())).toEqualTypeOf<Promise<User | undefined>>();
expectTypeOf(stream(User, db, { text: '', values: [] })).toExtend<AsyncIterable<User>>();
expectTypeOf(selectValue(db, '')).toEqualTypeOf<Promise<unknown>>();
expectTypeOf(selectColumn<string>(db, '')).toEqualTypeOf<Promise<string[]>>();
expectTypeOf(selectRecords(db, '')).toEqualTypeOf<Promise<Record<string, unknown>[]>>();
expectTypeOf(exec(db, '', { id: 1 })).toEqualTypeOf<Promise<number>>();
expectTypeOf(scanAll(User, await pool.query(''))).toEqualTypeOf<User[]>();

// @ts-expect-error: the class comes first
select(db, User, '');
// @ts-expect-error: the database comes before the SQL
select(User, '', db);
// @ts-expect-error: a constructor may not need arguments
select(NeedsArguments, db, '');
// @ts-expect-error: a single value goes in an array
select(User, db, '', 1);
// @ts-expect-error: no such mode
select(User, db, '', [], { match: 'strict' });
// @ts-expect-error: only a stream has batches
select(User, db, '', [], { batchSize: 10 });
// @ts-expect-error: without a class there is nothing to match
selectRecords(db, '', [], { match: 'loose' });
// @ts-expect-error: the result was not awaited
scanAll(User, pool.query(''));
// @ts-expect-error: there may be no row
(await selectFirst(User, db, '')).id;

import type { Client, Pool, PoolClient, PoolConfig, QueryResult } from 'pg';
import {
  AbortError,
  type BeginOptions,
  type BuiltStatement,
  begin,
  buildInsert,
  buildUpsert,
  bulkDelete,
  bulkInsert,
  bulkUpdate,
  bulkUpsert,
  type CallOptions,
  type Class,
  Column,
  type ColumnInfo,
  type ColumnOptions,
  Composite,
  type Counts,
  checkSchema,
  copyInsert,
  copyUpsert,
  createPool,
  type Db,
  type DeleteResult,
  Embedded,
  exec,
  type FieldDecorator,
  Fields,
  Ignore,
  insert,
  isConnectionError,
  isRetryable,
  isUniqueViolation,
  Joined,
  JSON_NULL,
  Json,
  type Lock,
  type LockKey,
  lock,
  logTraces,
  type ManagedPool,
  MappingError,
  mapClass,
  NoRowsError,
  type Outcome,
  type Params,
  PgStructError,
  type PoolOptions,
  type PoolStats,
  type Progress,
  type Row,
  ScanError,
  type Scanner,
  type SchemaProblem,
  type SelectOptions,
  type Sql,
  type StreamOptions,
  scanAll,
  scanners,
  select,
  selectColumn,
  selectFirst,
  selectOne,
  selectRecords,
  selectValue,
  stream,
  Table,
  type TableOptions,
  TooManyRowsError,
  type TraceEvent,
  type Transaction,
  type TransactionOptions,
  transact,
  tryLock,
  Wildcard,
  type WildcardOptions,
  WriteError,
  type WriteOptions,
  type WriteResult,
  withLock,
} from 'pgstruct';
import type * as Released from 'released/pgstruct';
import { accepts, gives, read, some } from '../compare.js';

class User {
  id = 0;
  name = '';
  boss?: User;
}

accepts<BeginOptions, Released.BeginOptions>();
accepts<CallOptions, Released.CallOptions>();
accepts<Class, Released.Class>();
accepts<Class<User>, Released.Class<User>>();
accepts<ColumnOptions, Released.ColumnOptions>();
accepts<Db, Released.Db>();
accepts<LockKey, Released.LockKey>();
accepts<Params, Released.Params>();
accepts<PoolOptions, Released.PoolOptions>();
accepts<Scanner<Date>, Released.Scanner<Date>>();
accepts<SelectOptions, Released.SelectOptions>();
accepts<Sql, Released.Sql>();
accepts<StreamOptions, Released.StreamOptions>();
accepts<TableOptions, Released.TableOptions>();
accepts<TransactionOptions, Released.TransactionOptions>();
accepts<WildcardOptions<User>, Released.WildcardOptions<User>>();
accepts<WriteOptions, Released.WriteOptions>();
accepts<WriteOptions<User>, Released.WriteOptions<User>>();
accepts<Row<User>, { id?: number; name?: string; boss?: User }>();

gives<BuiltStatement, Released.BuiltStatement>();
gives<ColumnInfo, Released.ColumnInfo>();
gives<Counts, Released.Counts>();
gives<DeleteResult, Released.DeleteResult>();
gives<DeleteResult<User, true>, Released.DeleteResult<User, true>>();
gives<FieldDecorator, Released.FieldDecorator>();
gives<Lock, Released.Lock>();
gives<ManagedPool, Released.ManagedPool>();
gives<Outcome, Released.Outcome>();
gives<PoolStats, Released.PoolStats>();
gives<Progress, Released.Progress>();
gives<Scanner<Date>, Released.Scanner<Date>>();
gives<SchemaProblem, Released.SchemaProblem>();
gives<TraceEvent, Released.TraceEvent>();
gives<Transaction, Released.Transaction>();
gives<WriteResult, Released.WriteResult>();
gives<WriteResult<User, true>, Released.WriteResult<User, true>>();
gives<AbortError, Released.AbortError>();
gives<MappingError, Released.MappingError>();
gives<NoRowsError, Released.NoRowsError>();
gives<PgStructError, Released.PgStructError>();
gives<ScanError, Released.ScanError>();
gives<TooManyRowsError, Released.TooManyRowsError>();
gives<WriteError, Released.WriteError>();

const db = some<Pool | PoolClient | Client | Transaction | ManagedPool | Released.Db>();
const sql = some<Released.Sql>();
const params = some<Released.Params | undefined>();
const { signal, timeout, prepare, match, batchSize } = some<Released.StreamOptions>();

// Mapping
const { name, scanner, readOnly, insertOnly, computed } = some<Released.ColumnOptions>();
const { schema, naming, decoratedOnly } = some<Released.TableOptions>();
read<ReturnType<typeof Released.Table>[]>([
  Table(),
  Table('users', { schema, naming, decoratedOnly }),
  Table({ schema, naming, decoratedOnly }),
]);
read<Released.FieldDecorator[]>([
  Column(),
  Column('id', { scanner, readOnly, insertOnly, computed }),
  Column({ name, scanner, readOnly, insertOnly, computed }),
  Composite(() => User),
  Composite(() => User, { name, readOnly, insertOnly, computed }),
  Embedded(() => User),
  Embedded(() => User, { prefix: name }),
  Ignore(),
  Joined(() => User),
  Joined(() => User, { name }),
  Json(),
  Json(() => User, { name, readOnly, insertOnly, computed }),
  Json({ name, scanner, readOnly, insertOnly, computed }),
]);
read<typeof User>(
  mapClass(User, {
    table: name,
    schema,
    naming,
    decoratedOnly,
    fields: { id: Column(), name: some<PropertyDecorator>() },
  }),
);
read<typeof Released.scanners>(scanners);
read<string[]>(Fields(User));
const { from, joined, pick, omit } = some<Released.WildcardOptions<User>>();
read<string[]>([Wildcard(User), Wildcard(User, 'u'), Wildcard(User, { from, joined, pick, omit })]);
read<Released.SchemaProblem[]>(await checkSchema(db, some<readonly Released.Class[]>(), { signal, timeout, prepare }));

// Reading
read<User[]>(await select(User, db, sql, params, { signal, timeout, prepare, match }));
read<User>(await selectOne(User, db, sql, params, { signal, timeout, prepare, match }));
read<User | undefined>(await selectFirst(User, db, sql, params, { signal, timeout, prepare, match }));
read<AsyncIterableIterator<User>>(stream(User, db, sql, params, { signal, timeout, prepare, match, batchSize }));
read<string[]>(await selectColumn<string>(db, sql, params, { signal, timeout, prepare }));
read<string>(await selectValue<string>(db, sql, params, { signal, timeout, prepare }));
read<{ id: number }[]>(await selectRecords<{ id: number }>(db, sql, params, { signal, timeout, prepare }));
read<Record<string, unknown>[]>(await selectRecords(db, sql));
read<number>(await exec(db, sql, params, { signal, timeout, prepare }));
read<User[]>(scanAll(User, some<Parameters<typeof Released.scanAll>[1]>(), { match }));

// Writing
const { table, key, keyWhere, update, onConflict, duplicates, skipUnchanged, overrideIdentity, onProgress } =
  some<Released.WriteOptions<User>>();
const target = some<typeof User | string>();
const rows = some<Iterable<User>>();
const source = some<Iterable<User> | AsyncIterable<User>>();
read<User>(await insert(User, db, { name: JSON_NULL }, { table, overrideIdentity, signal, timeout, prepare }));
read<Released.WriteResult>(await bulkInsert('users', db, [{ id: 1 }]));
read<Released.WriteResult<User, true>>(
  await bulkInsert(target, db, rows, {
    onConflict,
    overrideIdentity,
    table,
    key,
    keyWhere,
    duplicates,
    onProgress,
    signal,
    timeout,
    prepare,
    returning: true,
  }),
);
read<Released.WriteResult>(await copyInsert('users', db, [{ id: 1 }]));
read<Released.WriteResult<User, true>>(
  await copyInsert(target, db, source, {
    onConflict,
    overrideIdentity,
    table,
    key,
    keyWhere,
    duplicates,
    onProgress,
    signal,
    timeout,
    prepare,
    returning: true,
  }),
);
read<Released.WriteResult>(await bulkUpsert('users', db, [{ id: 1 }]));
read<Released.WriteResult<User, true>>(
  await bulkUpsert(target, db, rows, {
    update,
    skipUnchanged,
    overrideIdentity,
    table,
    key,
    keyWhere,
    duplicates,
    onProgress,
    signal,
    timeout,
    prepare,
    returning: true,
  }),
);
read<Released.WriteResult>(await copyUpsert('users', db, [{ id: 1 }]));
read<Released.WriteResult<User, true>>(
  await copyUpsert(target, db, source, {
    update,
    skipUnchanged,
    overrideIdentity,
    table,
    key,
    keyWhere,
    duplicates,
    onProgress,
    signal,
    timeout,
    prepare,
    returning: true,
  }),
);
read<Released.WriteResult>(await bulkUpdate('users', db, [{ id: 1 }]));
read<Released.WriteResult<User, true>>(
  await bulkUpdate(target, db, rows, {
    update,
    skipUnchanged,
    table,
    key,
    keyWhere,
    duplicates,
    onProgress,
    signal,
    timeout,
    prepare,
    returning: true,
  }),
);
read<Released.DeleteResult>(await bulkDelete('users', db, [{ id: 1 }]));
read<Released.DeleteResult<User, true>>(
  await bulkDelete(target, db, rows, {
    table,
    key,
    keyWhere,
    duplicates,
    onProgress,
    signal,
    timeout,
    prepare,
    returning: true,
  }),
);
read<Released.BuiltStatement[]>(
  buildInsert(target, rows, { table, key, keyWhere, onConflict, overrideIdentity, returning: ['id'] }),
);
read<Released.BuiltStatement[]>(
  buildUpsert(target, rows, {
    table,
    key: ['id'],
    keyWhere,
    update,
    duplicates,
    skipUnchanged,
    overrideIdentity,
    returning: true,
  }),
);

// Transactions and locks
const { isolation, deferrable, warnAfter, retries } = some<Released.TransactionOptions>();
read<number>(
  await transact(db, some<(tx: Released.Transaction) => number | Promise<number>>(), {
    isolation,
    readOnly,
    deferrable,
    warnAfter,
    retries,
    signal,
    timeout,
    prepare,
  }),
);
const tx = await begin(db, { isolation, readOnly, deferrable, warnAfter, signal, timeout, prepare });
read<Released.Transaction>(tx);
await tx.rollbackTo(await tx.savepoint(name));
read<QueryResult<{ id: number }>>(await tx.query<{ id: number }>(some<string | { text: string }>(), some<unknown[]>()));
read<[number][]>((await tx.query<[number]>({ text: '', rowMode: 'array' })).rows);
const lockKey = some<Released.LockKey>();
read<Released.Lock>(await lock(db, lockKey, { signal, timeout, prepare }));
read<Released.Lock | undefined>(await tryLock(db, lockKey, { signal, timeout, prepare }));
read<number>(
  await withLock(db, lockKey, some<(signal: AbortSignal) => number | Promise<number>>(), { signal, timeout, prepare }),
);

// The pool and its traces
const { checkAfter, onConnect, onFailure } = some<Released.PoolOptions>();
const pool = createPool(some<string | PoolConfig | undefined>(), {
  timeout,
  prepare,
  checkAfter,
  retries,
  onConnect,
  onFailure,
});
read<Released.ManagedPool>(pool);
await pool.ping({ signal, timeout, prepare });
read<() => void>(
  logTraces({ log: some<(line: string, event: Released.TraceEvent) => void>(), slowerThan: 1, values: true }),
);

// Errors
const error = some<unknown>();
read<boolean[]>([isConnectionError(error), isRetryable(error), isUniqueViolation(error, name)]);
for (const Subclass of [PgStructError, AbortError, MappingError, ScanError, WriteError]) {
  read<PgStructError>(new Subclass(some<string>(), '', { cause: error, rowIndex: 0, field: name, column: name }));
}
read<PgStructError[]>([new NoRowsError(name), new TooManyRowsError(name)]);

// The calls with no optional argument
void [
  select(User, db, sql),
  selectOne(User, db, sql),
  selectFirst(User, db, sql),
  stream(User, db, sql),
  selectColumn(db, sql),
  selectValue(db, sql),
  exec(db, sql),
  scanAll(User, { rows: [] }),
  insert(User, db, {}),
  buildInsert(User, rows),
  checkSchema(db, []),
  begin(db),
  transact(db, () => {}),
  lock(db, 1),
  tryLock(db, 1),
  withLock(db, 1, () => {}),
  createPool(),
  logTraces(),
  isUniqueViolation(error),
];

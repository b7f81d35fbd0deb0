import type { CallOptions, Db } from '../connection/index.js';
import type { Class } from '../decorators/index.js';
import { invalidArgument } from '../errors.js';
import { readInBatches, runQuery } from '../statement/index.js';
import { type Form, instancesOf, RECORDS, VALUES } from './form.js';
import { bindSql, type Params, type Sql } from './parameters.js';
import type { Match } from './plan.js';
import { ALL, Execution, FIRST, ONE, Reading } from './query-call.js';

const DEFAULT_BATCH_SIZE = 1000;

/** Options of the calls that read into a class. */
export interface SelectOptions extends CallOptions {
  /** Default: `'subset'`. */
  readonly match?: Match | undefined;
}

/** Options of `stream`. */
export interface StreamOptions extends SelectOptions {
  /** How many rows are fetched, and held in memory, at a time. Default: 1000. */
  readonly batchSize?: number | undefined;
}

/** Runs a query and gives an instance for each row. The columns are checked against the class even with no rows. */
export async function select<T extends object>(
  target: Class<T>,
  db: Db,
  sql: Sql,
  params?: Params,
  options?: SelectOptions,
): Promise<T[]> {
  return (await runQuery(
    db,
    new Reading(instancesOf(target, options?.match), ALL, bindSql(sql, params, options)),
    options,
  )) as T[];
}

/** Like `select`, for exactly one row: rejects with `NoRowsError` or `TooManyRowsError` otherwise. */
export async function selectOne<T extends object>(
  target: Class<T>,
  db: Db,
  sql: Sql,
  params?: Params,
  options?: SelectOptions,
): Promise<T> {
  return (await runQuery(
    db,
    new Reading(instancesOf(target, options?.match), ONE, bindSql(sql, params, options)),
    options,
  )) as T;
}

/** Like `select`, for the first row, or `undefined` if there is none. It adds no LIMIT to the SQL. */
export async function selectFirst<T extends object>(
  target: Class<T>,
  db: Db,
  sql: Sql,
  params?: Params,
  options?: SelectOptions,
): Promise<T | undefined> {
  return (await runQuery(
    db,
    new Reading(instancesOf(target, options?.match), FIRST, bindSql(sql, params, options)),
    options,
  )) as T | undefined;
}

/** The one value of a result with exactly one column and one row. `V` is your word for it, which only `pgstruct check --project` checks. */
export async function selectValue<V = unknown>(db: Db, sql: Sql, params?: Params, options?: CallOptions): Promise<V> {
  return (await runQuery(db, new Reading(VALUES, ONE, bindSql(sql, params, options)), options)) as V;
}

/** The values of a result with exactly one column. `V` is your word for them, which only `pgstruct check --project` checks. */
export async function selectColumn<V = unknown>(
  db: Db,
  sql: Sql,
  params?: Params,
  options?: CallOptions,
): Promise<V[]> {
  return (await runQuery(db, new Reading(VALUES, ALL, bindSql(sql, params, options)), options)) as V[];
}

/** A plain object for each row, keyed by column name. `R` is your word for its shape, which only `pgstruct check --project` checks. */
export async function selectRecords<R extends object = Record<string, unknown>>(
  db: Db,
  sql: Sql,
  params?: Params,
  options?: CallOptions,
): Promise<R[]> {
  return (await runQuery(db, new Reading(RECORDS, ALL, bindSql(sql, params, options)), options)) as R[];
}

/**
 * Reads a result of any size, a batch at a time and no faster than it is consumed. Nothing runs before the first
 * row is asked for. Outside a transaction it has one of its own, and on a pool a connection, until the rows end, the
 * loop is left, or the call is aborted. It can be iterated once.
 */
export function stream<T extends object>(
  target: Class<T>,
  db: Db,
  sql: Sql,
  params?: Params,
  options?: StreamOptions,
): AsyncIterableIterator<T> {
  return streamOf(() => instancesOf(target, options?.match), db, sql, params, options);
}

/** Like `stream`, with a plain object for each row as in `selectRecords`. */
export function streamRecords<R extends object = Record<string, unknown>>(
  db: Db,
  sql: Sql,
  params?: Params,
  options?: Omit<StreamOptions, 'match'>,
): AsyncIterableIterator<R> {
  return streamOf(() => RECORDS, db, sql, params, options);
}

function streamOf<T>(
  makeForm: () => Form,
  db: Db,
  sql: Sql,
  params: Params | undefined,
  options: StreamOptions | undefined,
): AsyncIterableIterator<T> {
  return readInBatches(db, () => {
    const query = new Reading(makeForm(), ALL, bindSql(sql, params, options));
    const batchSize = options?.batchSize ?? DEFAULT_BATCH_SIZE;
    if (!Number.isInteger(batchSize) || batchSize < 1 || batchSize >= 2 ** 31) {
      throw invalidArgument('The option batchSize must be a whole number from 1 to 2,147,483,647.');
    }
    return { query, batchSize, options, call: query, drain: (sink) => sink.take() as T[] };
  });
}

/**
 * Runs a statement and gives the number of rows that it affected. Without parameters the SQL may hold several
 * statements, which run as one transaction and whose counts are added up.
 */
export async function exec(db: Db, sql: Sql, params?: Params, options?: CallOptions): Promise<number> {
  return await runQuery(db, new Execution(bindSql(sql, params, options)), options);
}

import type { Call, CallOptions, Db } from '../connection/index.js';
import type { Class } from '../decorators/index.js';
import { invalidArgument, NoRowsError, TooManyRowsError } from '../errors.js';
import { type Query, type RowSink, readInBatches, runQuery } from '../statement/index.js';
import { Collector } from './collector.js';
import { type Form, instancesOf, RECORDS, VALUES } from './form.js';
import { type BoundSql, bindSql, type Params, type Sql } from './parameters.js';
import type { Match } from './plan.js';
import { scanParsed } from './scan-all.js';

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

/** How many rows a call wants, and what it makes of them. */
interface Expectation {
  readonly limit: number;
  pick(rows: unknown[], count: number, form: Form): unknown;
}

const ALL: Expectation = { limit: Number.POSITIVE_INFINITY, pick: (rows) => rows };
const FIRST: Expectation = { limit: 1, pick: (rows) => rows[0] };
const ONE: Expectation = {
  limit: 1,
  pick(rows, count, { owner = 'value' }) {
    if (count === 1) return rows[0];
    if (count === 0) throw new NoRowsError(`Expected one ${owner}, and the query gave no row.`);
    throw new TooManyRowsError(`Expected one ${owner}, and the query gave ${count} rows.`);
  },
};

function queryOf<Sink extends RowSink>(bound: BoundSql, open: Query<Sink>['open'], form?: Form): Query<Sink> {
  const explain = (error: unknown): void => bound.explain(error, form?.target);
  return { text: bound.text, values: bound.values, encode: (types) => bound.encode(types), open, explain };
}

function callOf({ text, values, named }: BoundSql, form: Form, expected: Expectation): Call {
  return {
    kind: 'query',
    text,
    values,
    named,
    answer: (result) => expected.pick(scanParsed(form, result), result.rows.length, form),
  };
}

function read(form: Form, expected: Expectation, db: Db, bound: BoundSql, options?: CallOptions): Promise<unknown> {
  return runQuery(db, {
    query: queryOf(bound, (columns) => new Collector(form.readerFor(columns), expected.limit), form),
    call: callOf(bound, form, expected),
    options,
    answer: ({ sink }) => sink && expected.pick(sink.take(), sink.count, form),
  });
}

/** Runs a query and gives an instance for each row. The columns are checked against the class even with no rows. */
export async function select<T extends object>(
  target: Class<T>,
  db: Db,
  sql: Sql,
  params?: Params,
  options?: SelectOptions,
): Promise<T[]> {
  return (await read(instancesOf(target, options?.match), ALL, db, bindSql(sql, params, options), options)) as T[];
}

/** Like `select`, for exactly one row: rejects with `NoRowsError` or `TooManyRowsError` otherwise. */
export async function selectOne<T extends object>(
  target: Class<T>,
  db: Db,
  sql: Sql,
  params?: Params,
  options?: SelectOptions,
): Promise<T> {
  return (await read(instancesOf(target, options?.match), ONE, db, bindSql(sql, params, options), options)) as T;
}

/** Like `select`, for the first row, or `undefined` if there is none. It adds no LIMIT to the SQL. */
export async function selectFirst<T extends object>(
  target: Class<T>,
  db: Db,
  sql: Sql,
  params?: Params,
  options?: SelectOptions,
): Promise<T | undefined> {
  return (await read(instancesOf(target, options?.match), FIRST, db, bindSql(sql, params, options), options)) as
    | T
    | undefined;
}

/** The one value of a result with exactly one column and one row. `V` is your word for it, which only `pgstruct check --project` checks. */
export async function selectValue<V = unknown>(db: Db, sql: Sql, params?: Params, options?: CallOptions): Promise<V> {
  return (await read(VALUES, ONE, db, bindSql(sql, params, options), options)) as V;
}

/** The values of a result with exactly one column. `V` is your word for them, which only `pgstruct check --project` checks. */
export async function selectColumn<V = unknown>(
  db: Db,
  sql: Sql,
  params?: Params,
  options?: CallOptions,
): Promise<V[]> {
  return (await read(VALUES, ALL, db, bindSql(sql, params, options), options)) as V[];
}

/** A plain object for each row, keyed by column name. `R` is your word for its shape, which only `pgstruct check --project` checks. */
export async function selectRecords<R extends object = Record<string, unknown>>(
  db: Db,
  sql: Sql,
  params?: Params,
  options?: CallOptions,
): Promise<R[]> {
  return (await read(RECORDS, ALL, db, bindSql(sql, params, options), options)) as R[];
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
  return readInBatches(db, () => {
    const form = instancesOf(target, options?.match);
    const bound = bindSql(sql, params, options);
    const batchSize = options?.batchSize ?? DEFAULT_BATCH_SIZE;
    if (!Number.isInteger(batchSize) || batchSize < 1 || batchSize >= 2 ** 31) {
      throw invalidArgument('The option batchSize must be a whole number from 1 to 2,147,483,647.');
    }
    const query = queryOf(bound, (columns) => new Collector(form.readerFor(columns)), form);
    return { query, batchSize, options, call: callOf(bound, form, ALL), drain: (sink) => sink.take() as T[] };
  });
}

/**
 * Runs a statement and gives the number of rows that it affected. Without parameters the SQL may hold several
 * statements, which run as one transaction and whose counts are added up.
 */
export async function exec(db: Db, sql: Sql, params?: Params, options?: CallOptions): Promise<number> {
  const bound = bindSql(sql, params, options);
  const { text, values, named } = bound;
  const call: Call = { kind: 'query', text, values, named, answer: (result) => result.rowCount ?? result.rows.length };
  return runQuery(db, { query: queryOf(bound, undefined), call, options, answer: ({ rowCount }) => rowCount });
}

import {
  type AnyResult,
  type Columns,
  callOf,
  type DeleteMissing,
  type Extras,
  type InsertOptions,
  isCollection,
  type Rejecting,
  type RejectingResult,
  type Returning,
  type Row,
  requestFor,
  SHORT,
  type Synced,
  type Target,
  type UpsertOptions,
  type WriteResult,
} from '../bulk/index.js';
import { type Db, perform } from '../connection/index.js';
import { type CopySource, Feed } from './feed.js';
import { loadArray, loadStream } from './load.js';

/** `copyInsert` or `copyUpsert`. */
export async function copy(
  name: 'copyInsert' | 'copyUpsert',
  target: unknown,
  db: Db,
  source: CopySource<object>,
  options: object | undefined,
  extras?: Extras,
): Promise<AnyResult> {
  const feed = new Feed(name, source);
  try {
    const request = { ...requestFor(name, target, options), ...extras };
    const short = SHORT.rows;
    // Copy the array, since the caller may change it while the call waits for a connection.
    const list = isCollection(source) ? [...source] : undefined;
    const writing = perform(db, callOf(request, list ?? feed), request.options, (session) =>
      list ? loadArray(session, request, list, short) : loadStream(session, request, feed, short),
    );
    // Only now, so that the write is in line for its connection ahead of a source that reads from the same pool.
    if (!request.options.signal?.aborted) feed.start();
    return await writing;
  } finally {
    await feed.close();
  }
}

/** With `onReject`, rows whose own data is refused go there, and the others are written. */
export function copyInsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  source: CopySource<Row<NoInfer<T>>>,
  options: InsertOptions<NoInfer<T>, R> & Rejecting<NoInfer<T>>,
): Promise<RejectingResult<T, R>>;
/**
 * Inserts rows by COPY, all or none, in constant memory unless `returning` is on. The source is read once, no faster
 * than the server takes it, and is closed however the call ends. It must not use the connection that it is copied into.
 */
export function copyInsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  source: CopySource<Row<NoInfer<T>>>,
  options?: InsertOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>>;
export function copyInsert(target: unknown, db: Db, source: CopySource<object>, options?: object): Promise<unknown> {
  return copy('copyInsert', target, db, source, options);
}

/** With `onReject`, rows whose own data is refused go there, and the others are written. */
export function copyUpsert<
  T extends object = Columns,
  const R extends Returning<T> = undefined,
  const D extends DeleteMissing = undefined,
>(
  target: Target<T>,
  db: Db,
  source: CopySource<Row<NoInfer<T>>>,
  options: UpsertOptions<NoInfer<T>, R, D> & Rejecting<NoInfer<T>>,
): Promise<Synced<RejectingResult<T, R>, D>>;
/** Upserts as `bulkUpsert` does, from a source that is treated as in `copyInsert`. A long one takes a temporary table. */
export function copyUpsert<
  T extends object = Columns,
  const R extends Returning<T> = undefined,
  const D extends DeleteMissing = undefined,
>(
  target: Target<T>,
  db: Db,
  source: CopySource<Row<NoInfer<T>>>,
  options?: UpsertOptions<NoInfer<T>, R, D>,
): Promise<Synced<WriteResult<T, R>, D>>;
export function copyUpsert(target: unknown, db: Db, source: CopySource<object>, options?: object): Promise<unknown> {
  return copy('copyUpsert', target, db, source, options);
}

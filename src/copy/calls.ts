import {
  type Columns,
  callOf,
  type InsertOptions,
  isCollection,
  type Returning,
  type Row,
  requestFor,
  SHORT,
  type Target,
  type UpsertOptions,
  type WriteResult,
} from '../bulk/index.js';
import { type Db, perform } from '../connection/index.js';
import { type CopySource, Feed } from './feed.js';
import { loadArray, loadStream } from './load.js';

async function copy<R>(
  name: 'copyInsert' | 'copyUpsert',
  target: unknown,
  db: Db,
  source: CopySource<object>,
  options: object | undefined,
): Promise<R> {
  const feed = new Feed(name, source);
  try {
    const request = requestFor(name, target, options);
    const { signal, timeout } = request.options;
    const short = SHORT.rows;
    // A copy stays as it is while the call waits for its connection.
    const list = isCollection(source) ? [...source] : undefined;
    const result = await perform(db, callOf(request, list ?? feed), { signal, timeout }, (session) =>
      list ? loadArray(session, request, list, short) : loadStream(session, request, feed, short),
    );
    return result as R;
  } finally {
    await feed.close();
  }
}

/**
 * Inserts rows by COPY, all or none, in constant memory unless `returning` is on. The source is read once, no faster
 * than the server takes it, and is closed however the call ends. It must not use the connection that it is copied into.
 */
export function copyInsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  source: CopySource<Row<NoInfer<T>>>,
  options?: InsertOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return copy('copyInsert', target, db, source, options);
}

/** Upserts as `bulkUpsert` does, from a source that is treated as in `copyInsert`. A long one takes a temporary table. */
export function copyUpsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  source: CopySource<Row<NoInfer<T>>>,
  options?: UpsertOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return copy('copyUpsert', target, db, source, options);
}

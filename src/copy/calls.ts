import {
  type Columns,
  callOf,
  type InsertOptions,
  type Returning,
  type Row,
  requestFor,
  type Target,
  type UpsertOptions,
  type WriteResult,
} from '../bulk/index.js';
import { type Db, perform } from '../connection/index.js';
import { type CopySource, Feed } from './feed.js';
import { load } from './load.js';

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
    const call = callOf(request, feed);
    return (await perform(db, call, { signal, timeout }, (session) => load(session, request, feed))) as R;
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

/** Upserts as `bulkUpsert` does, from a source that is treated as in `copyInsert`, through a temporary table. */
export function copyUpsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  source: CopySource<Row<NoInfer<T>>>,
  options?: UpsertOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return copy('copyUpsert', target, db, source, options);
}

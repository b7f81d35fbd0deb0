import { type Db, perform, type Session, type WriteOperation } from '../connection/index.js';
import { callOf, isCollection, iterableRows, requestFor, type WriteRequest } from './request.js';
import { arrayRows, CapturedRows } from './rows/rows.js';
import { type AnyResult, emptyResult } from './run/tally.js';
import { write } from './run/write.js';
import type {
  Columns,
  DeleteOptions,
  DeleteResult,
  InsertOptions,
  Returning,
  RowList,
  Target,
  UpdateOptions,
  UpsertOptions,
  WriteResult,
} from './types.js';

/** Writes the rows of a generator or the like, each as it is when it is yielded. */
async function writeYielded(session: Session, request: WriteRequest, rows: Iterable<object>): Promise<AnyResult> {
  const iterator = rows[Symbol.iterator]();
  let next = iterator.next();
  if (next.done) return emptyResult(request);
  try {
    return await write(session, request, {
      repeatable: false,
      async load({ plan }) {
        const captured = new CapturedRows(plan);
        for (; !next.done; next = iterator.next()) captured.add(next.value);
        return captured;
      },
    });
  } finally {
    if (!next.done) iterator.return?.();
  }
}

async function bulk<R>(name: WriteOperation, target: unknown, db: Db, input: unknown, options?: object): Promise<R> {
  const request = requestFor(name, target, options);
  // A copy stays as it is while the call waits for its connection.
  const list = isCollection(input) ? [...input] : undefined;
  const rows = list ?? iterableRows(request, input);
  const { signal, timeout } = request.options;
  const result = await perform(db, callOf(request, rows), { signal, timeout }, async (session) => {
    if (list === undefined) return writeYielded(session, request, rows);
    return list.length === 0 ? emptyResult(request) : write(session, request, arrayRows(list));
  });
  return result as R;
}

/** Inserts any number of rows, all or none. A field that is `undefined` gets its column's default. */
export function bulkInsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options?: InsertOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return bulk('bulkInsert', target, db, rows, options);
}

/**
 * Updates the rows whose key is stored and inserts the others, all or none. A field that is `undefined` is left as
 * it is in an update, and gets its column's default in an insert.
 */
export function bulkUpsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options?: UpsertOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return bulk('bulkUpsert', target, db, rows, options);
}

/** Updates the rows whose key is stored, all or none, and counts the others as skipped. */
export function bulkUpdate<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options?: UpdateOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return bulk('bulkUpdate', target, db, rows, options);
}

/** Deletes the stored rows that have these rows' keys, all or none. Other fields are not looked at. */
export function bulkDelete<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options?: DeleteOptions<NoInfer<T>, R>,
): Promise<DeleteResult<T, R>> {
  return bulk('bulkDelete', target, db, rows, options);
}

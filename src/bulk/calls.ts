import { type Db, perform, type Session, type WriteOperation } from '../connection/index.js';
import { callOf, isCollection, iterableRows, requestFor, type WriteRequest } from './options.js';
import { takeAsParameters } from './rejects/intake.js';
import { writeIfClean, writeRejecting } from './rejects/write.js';
import type { AnyResult } from './result.js';
import { Copies } from './rows/copies.js';
import { arrayRows, CapturedRows, SHORT } from './rows/rows.js';
import { write, writeNothing } from './run.js';
import type {
  Columns,
  DeleteMissing,
  DeleteOptions,
  DeleteResult,
  InsertOptions,
  Rejecting,
  RejectingResult,
  Returning,
  RowList,
  Synced,
  Target,
  UpdateOptions,
  UpsertOptions,
  WriteResult,
} from './types.js';

/** Writes the rows of a generator or other iterator. Each row is copied as it is yielded, since it may be reused. */
async function writeYielded(session: Session, request: WriteRequest, rows: Iterable<object>): Promise<AnyResult> {
  const iterator = rows[Symbol.iterator]();
  let next = iterator.next();
  if (next.done) return writeNothing(session, request);
  function* rest(): Generator<unknown> {
    for (; !next.done; next = iterator.next()) yield next.value;
  }
  try {
    if (request.options.onReject)
      return await writeRejecting(session, request, {
        repeatable: false,
        load: (job) => takeAsParameters(job, rest()),
      });
    const copies = new Copies();
    while (!next.done && copies.rows.length < SHORT.rows && copies.add(next.value)) next = iterator.next();
    if (next.done) return await write(session, request, arrayRows(copies.rows));
    return await write(session, request, {
      repeatable: false,
      async load(job) {
        const captured = new CapturedRows(job.plan);
        for (const copy of copies.rows) captured.add(copy);
        for (; !next.done; next = iterator.next()) captured.add(next.value);
        return captured;
      },
    });
  } finally {
    if (!next.done) iterator.return?.();
  }
}

async function bulk(
  name: WriteOperation,
  target: unknown,
  db: Db,
  input: unknown,
  options?: object,
): Promise<AnyResult> {
  const request = requestFor(name, target, options);
  // Copy the array, since the caller may change it while the call waits for a connection.
  const list = isCollection(input) ? [...input] : undefined;
  const rows = list ?? iterableRows(request, input);
  return perform(db, callOf(request, rows), request.options, async (session) => {
    if (list === undefined) return writeYielded(session, request, rows);
    if (list.length === 0) return writeNothing(session, request);
    if (!request.options.onReject) return write(session, request, arrayRows(list));
    const clean = await writeIfClean(session, request, (plain) => write(session, plain, arrayRows(list)));
    return (
      clean ?? writeRejecting(session, request, { repeatable: true, load: (job) => takeAsParameters(job, list) }, list)
    );
  });
}

/** With `onReject`, rows whose own data is refused go there, and the others are written. */
export function bulkInsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options: InsertOptions<NoInfer<T>, R> & Rejecting<NoInfer<T>>,
): Promise<RejectingResult<T, R>>;
/** Inserts any number of rows, all or none. A field that is `undefined` gets its column's default. */
export function bulkInsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options?: InsertOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>>;
export function bulkInsert(target: unknown, db: Db, rows: unknown, options?: object): Promise<unknown> {
  return bulk('bulkInsert', target, db, rows, options);
}

/** With `onReject`, rows whose own data is refused go there, and the others are written. */
export function bulkUpsert<
  T extends object = Columns,
  const R extends Returning<T> = undefined,
  const D extends DeleteMissing = undefined,
>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options: UpsertOptions<NoInfer<T>, R, D> & Rejecting<NoInfer<T>>,
): Promise<Synced<RejectingResult<T, R>, D>>;
/**
 * Updates the rows whose key is stored and inserts the others, all or none. A field that is `undefined` is left as
 * it is in an update, and gets its column's default in an insert.
 */
export function bulkUpsert<
  T extends object = Columns,
  const R extends Returning<T> = undefined,
  const D extends DeleteMissing = undefined,
>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options?: UpsertOptions<NoInfer<T>, R, D>,
): Promise<Synced<WriteResult<T, R>, D>>;
export function bulkUpsert(target: unknown, db: Db, rows: unknown, options?: object): Promise<unknown> {
  return bulk('bulkUpsert', target, db, rows, options);
}

/** With `onReject`, rows whose own data is refused go there, and the others are written. */
export function bulkUpdate<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options: UpdateOptions<NoInfer<T>, R> & Rejecting<NoInfer<T>>,
): Promise<RejectingResult<T, R>>;
/** Updates the rows whose key is stored, all or none, and counts the others as skipped. */
export function bulkUpdate<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options?: UpdateOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>>;
export function bulkUpdate(target: unknown, db: Db, rows: unknown, options?: object): Promise<unknown> {
  return bulk('bulkUpdate', target, db, rows, options);
}

/** With `onReject`, rows whose own data is refused go there, and the others are written. */
export function bulkDelete<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options: DeleteOptions<NoInfer<T>, R> & Rejecting<NoInfer<T>>,
): Promise<DeleteResult<T, R> & { rejected: number }>;
/** Deletes the stored rows that have these rows' keys, all or none. Other fields are not looked at. */
export function bulkDelete<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: RowList<NoInfer<T>>,
  options?: DeleteOptions<NoInfer<T>, R>,
): Promise<DeleteResult<T, R>>;
export function bulkDelete(target: unknown, db: Db, rows: unknown, options?: object): Promise<unknown> {
  return bulk('bulkDelete', target, db, rows, options);
}

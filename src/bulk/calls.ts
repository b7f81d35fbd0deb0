import { tableLabel } from '../catalog/index.js';
import type { Db, WriteOperation } from '../connection/index.js';
import { WriteError } from '../errors.js';
import { listRows, requestFor } from './request.js';
import type {
  Columns,
  DeleteOptions,
  DeleteResult,
  InsertOptions,
  Returning,
  Row,
  Target,
  UpdateOptions,
  UpsertOptions,
  WriteOptions,
  WriteResult,
} from './types.js';
import { writeRows } from './write.js';

async function bulk<R>(name: WriteOperation, target: unknown, db: Db, rows: unknown, options?: object): Promise<R> {
  const request = requestFor(name, target, options);
  return writeRows(db, request, listRows(request, rows), (result) => result as R);
}

/** Inserts one row and gives it as it was stored, with its defaults and generated values. */
export async function insert<T extends object = Columns>(
  target: Target<T>,
  db: Db,
  row: Row<NoInfer<T>>,
  options?: Pick<WriteOptions, 'table' | 'overrideIdentity' | 'signal' | 'timeout' | 'prepare'>,
): Promise<T> {
  const checked = requestFor('insert', target, options);
  const request = { ...checked, options: { ...checked.options, returning: true } };
  return writeRows(db, request, [row], ({ rows }) => {
    if (rows?.[0]) return rows[0] as T;
    throw new WriteError(
      'ROW_SKIPPED',
      `A trigger or rule on "${tableLabel(request.table)}" skipped the row, so there is none to give back.\n` +
        'Use bulkInsert, which counts it as skipped.',
      { rowIndex: 0 },
    );
  });
}

/** Inserts any number of rows, all or none. A field that is `undefined` gets its column's default. */
export function bulkInsert<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: Iterable<Row<NoInfer<T>>>,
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
  rows: Iterable<Row<NoInfer<T>>>,
  options?: UpsertOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return bulk('bulkUpsert', target, db, rows, options);
}

/** Updates the rows whose key is stored, all or none, and counts the others as skipped. */
export function bulkUpdate<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: Iterable<Row<NoInfer<T>>>,
  options?: UpdateOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return bulk('bulkUpdate', target, db, rows, options);
}

/** Deletes the stored rows that have these rows' keys, all or none. Other fields are not looked at. */
export function bulkDelete<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  rows: Iterable<Row<NoInfer<T>>>,
  options?: DeleteOptions<NoInfer<T>, R>,
): Promise<DeleteResult<T, R>> {
  return bulk('bulkDelete', target, db, rows, options);
}

// The writes of one row, which give it back as it is stored.
import { tableLabel } from '../catalog/index.js';
import { type Db, perform, type Session } from '../connection/index.js';
import { NoRowsError, WriteError } from '../errors.js';
import { callOf, requestFor, type WriteRequest } from './options.js';
import type { AnyResult } from './result.js';
import { arrayRows } from './rows/rows.js';
import { write } from './run.js';
import type { Columns, InsertOneOptions, Row, Target, UpdateOneOptions, UpsertOneOptions } from './types.js';

function storedRow({ operation, mapping, table }: WriteRequest, { rows }: AnyResult): object {
  if (rows?.[0]) return rows[0];
  if (operation === 'update')
    throw new NoRowsError(`No ${mapping?.name ?? `row of "${tableLabel(table)}"`} was found to update.`);
  throw new WriteError(
    'ROW_SKIPPED',
    `A trigger or rule on "${tableLabel(table)}" skipped the row, so there is none to give back.\n` +
      `Use ${operation === 'insert' ? 'bulkInsert' : 'bulkUpsert'}, which counts it as skipped.`,
    { rowIndex: 0 },
  );
}

async function writeOne<T>(
  name: 'insert' | 'update' | 'upsert',
  target: unknown,
  db: Db,
  row: object,
  options?: object,
) {
  const request = requestFor(name, target, options);
  const rows = [row];
  const work = (session: Session) => write(session, request, arrayRows(rows), (result) => storedRow(request, result));
  const result = await perform(
    db,
    callOf(request, rows),
    request.options,
    work,
    name === 'insert' ? 'multiplexed' : undefined,
  );
  return storedRow(request, result) as T;
}

/** Inserts one row and gives it as it was stored, with its defaults and generated values. */
export function insert<T extends object = Columns>(
  target: Target<T>,
  db: Db,
  row: Row<NoInfer<T>>,
  options?: InsertOneOptions,
): Promise<T> {
  return writeOne('insert', target, db, row, options);
}

/**
 * Updates the stored row that has this row's key, and gives it as it is then, also if there was nothing to set. Rejects
 * with `NoRowsError` if there is none. A field that is `undefined` is left as it is.
 */
export function update<T extends object = Columns>(
  target: Target<T>,
  db: Db,
  row: Row<NoInfer<T>>,
  options?: UpdateOneOptions<NoInfer<T>>,
): Promise<T> {
  return writeOne('update', target, db, row, options);
}

/** Updates the stored row that has this row's key, or else inserts the row. Gives what is then stored. */
export function upsert<T extends object = Columns>(
  target: Target<T>,
  db: Db,
  row: Row<NoInfer<T>>,
  options?: UpsertOneOptions<NoInfer<T>>,
): Promise<T> {
  return writeOne('upsert', target, db, row, options);
}

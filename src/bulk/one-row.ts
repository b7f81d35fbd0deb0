// The writes of one row, which give it back as it is stored.
import { tableLabel } from '../catalog/index.js';
import { type Db, perform, type Session } from '../connection/index.js';
import { NoRowsError, WriteError } from '../errors.js';
import { notePlanProved, plainInsert, sendPlainInsert } from './general/plain-insert.js';
import type { AnyResult } from './general/row-counter.js';
import { write } from './general/write.js';
import { callOf, requestFor, type WriteRequest } from './options.js';
import { arrayRows } from './rows/rows.js';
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

const writeRow = (session: Session, request: WriteRequest, row: object): Promise<AnyResult> =>
  write(session, request, arrayRows([row]), (result) => void storedRow(request, result));

async function insertRow(session: Session, request: WriteRequest, row: object): Promise<AnyResult> {
  let insert = plainInsert(session, request, row);
  if (insert === undefined && session.shared) {
    await session.goAlone();
    // The call before this one may have proved the plan.
    insert = plainInsert(session, request, row);
  }
  const rows = insert && (await sendPlainInsert(session, insert, row));
  if (rows) return { inserted: rows.length, updated: 0, skipped: 1 - rows.length, rows };
  await session.goAlone();
  const startedAt = process.uptime();
  const result = await writeRow(session, request, row);
  notePlanProved(session, request, startedAt);
  return result;
}

async function writeOne<T>(
  name: 'insert' | 'update' | 'upsert',
  target: unknown,
  db: Db,
  row: object,
  options?: object,
) {
  const checked = requestFor(name, target, options);
  const request = { ...checked, options: { ...checked.options, returning: true } };
  const call = callOf(request, [row]);
  const result = await (name === 'insert'
    ? perform(db, call, request.options, (session) => insertRow(session, request, row), 'multiplexed')
    : perform(db, call, request.options, (session) => writeRow(session, request, row)));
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

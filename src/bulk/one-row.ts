// The writes of one row, which give it back as it is stored.
import { tableLabel } from '../catalog/index.js';
import { type Db, perform, type Session } from '../connection/index.js';
import { NoRowsError, WriteError } from '../errors.js';
import { callOf, requestFor, type WriteRequest, withOptions } from './options.js';
import type { AnyResult } from './result.js';
import { arrayRows, type Rows } from './rows/rows.js';
import { write } from './run.js';
import type { Columns, InsertOneOptions, Row, Target, UpdateOneOptions, UpsertOneOptions } from './types.js';

const rowLabel = ({ mapping, table }: WriteRequest): string => mapping?.name ?? `row of "${tableLabel(table)}"`;

function storedRow(request: WriteRequest, { rows }: AnyResult): object {
  const { operation, table } = request;
  if (rows?.[0]) return rows[0];
  if (operation === 'update') throw new NoRowsError(`No ${rowLabel(request)} was found to update.`);
  throw new WriteError(
    'ROW_SKIPPED',
    `A trigger or rule on "${tableLabel(table)}" skipped the row, so there is none to give back.\n` +
      `Use ${operation === 'insert' ? 'bulkInsert' : 'bulkUpsert'}, which counts it as skipped.`,
    { rowIndex: 0 },
  );
}

/** After `updateWhere` has let no row through: whether the row is there, which an update that sets nothing finds out. */
async function isStored(session: Session, request: WriteRequest, row: object): Promise<boolean> {
  const { table, key, keyWhere } = request.options;
  const keyOnly: Rows = {
    ...arrayRows([row]),
    read(plan, rowIndex, cells) {
      plan.read(row, rowIndex, cells);
      for (const { index, updated } of plan.fields) if (updated) cells[index] = undefined;
      return undefined;
    },
  };
  const lookUp = withOptions({ ...request, fragments: undefined }, { table, key, keyWhere, returning: true });
  return (await write(session, lookUp, keyOnly)).rows?.[0] !== undefined;
}

async function writeRow(session: Session, request: WriteRequest, row: object): Promise<AnyResult> {
  try {
    return await write(session, request, arrayRows([row]), (result) => storedRow(request, result));
  } catch (error) {
    if (!(error instanceof NoRowsError && request.options.updateWhere && (await isStored(session, request, row))))
      throw error;
    throw new NoRowsError(
      `The ${rowLabel(request)} was not updated, because updateWhere does not hold for it.`,
      'condition',
    );
  }
}

async function writeOne<T>(
  name: 'insert' | 'update' | 'upsert',
  target: unknown,
  db: Db,
  row: object,
  options?: object,
) {
  const request = requestFor(name, target, options);
  const work = (session: Session) => writeRow(session, request, row);
  return storedRow(request, await perform(db, callOf(request, [row]), request.options, work, 'multiplexed')) as T;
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
 * with `NoRowsError` if there is none, or if `updateWhere` does not hold; its `reason` says which.
 * A field that is `undefined` is left as it is.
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

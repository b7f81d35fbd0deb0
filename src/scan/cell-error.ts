import { codeOf } from '../connection/index.js';
import { ScanError } from '../errors.js';
import { ValueError } from '../values/index.js';
import { CellFailure } from './plain-reader.js';
import type { Slot } from './plan.js';

/** What a message needs to know of a result. */
export interface Layout {
  /** The class's name; absent without a class. */
  readonly owner: string | undefined;
  readonly slots: readonly (Slot | undefined)[];
  /** Each column's name, and its type where that is known. */
  readonly columns: readonly { readonly name: string; readonly typeName: string | undefined }[];
}

function tooLong(): ValueError {
  return new ValueError(
    'TOO_LARGE',
    'the text is longer than a JavaScript string can be',
    'Read it in parts, with substr().',
  );
}

/** Turns a reader's failure into the error to report. What a constructor or setter threw is left as it is. */
export function rowError(layout: Layout, failure: unknown, rowIndex: number): unknown {
  if (!(failure instanceof CellFailure)) return failure;
  const { index } = failure;
  const error = codeOf(failure.error) === 'ERR_STRING_TOO_LONG' ? tooLong() : failure.error;
  if (!(error instanceof ValueError)) return error;
  const { name, typeName } = layout.columns[index] as Layout['columns'][number];
  const { field } = layout.slots[index] as Slot;
  const column = `column "${name}"${typeName ? ` (${typeName})` : ''} in row ${rowIndex}`;
  const subject =
    layout.owner === undefined ? `Cannot read ${column}` : `${layout.owner}.${field} cannot hold ${column}`;
  const noField = layout.owner === undefined && error.remedy?.includes('@Column');
  const remedy = `${error.remedy ? `\n${error.remedy}` : ''}${noField ? ' Without a class, cast the column to text.' : ''}`;
  return new ScanError(error.code, `${subject}: ${error.reason}.${remedy}`, {
    cause: error.cause,
    rowIndex,
    column: name,
    field: layout.owner === undefined ? undefined : field,
  });
}

/** The same for a row value inside a column, whose own error then names the outer field and the row. */
export function attributeError(layout: Pick<Layout, 'owner' | 'slots'>, failure: unknown): unknown {
  if (!(failure instanceof CellFailure)) return failure;
  const { error, index } = failure;
  if (!(error instanceof ValueError)) return error;
  const reason = `in ${layout.owner}.${layout.slots[index]?.field}, ${error.reason}`;
  return new ValueError(error.code, reason, error.remedy, error.cause);
}

import { WriteError } from '../../errors.js';
import { typeLabel, ValueError } from '../../values/index.js';
import type { SentField, WritePlan } from '../plan/plan.js';

/** Adds the row, field and column to an encoder's error. Any other error is given back as it is. */
export function cellError(error: unknown, plan: WritePlan, field: SentField, rowIndex: number): unknown {
  const { name, type } = field.column;
  return placeError(error, { owner: plan.owner, field: field.name, column: name, type: typeLabel(type), rowIndex });
}

interface Place {
  readonly owner: string;
  readonly field: string;
  readonly column: string;
  readonly type?: string;
  readonly rowIndex: number;
}

/** As `cellError`, where there is no plan. */
export function placeError(error: unknown, { owner, field, column, type, rowIndex }: Place): unknown {
  if (!(error instanceof ValueError)) return error;
  const where = `column "${column}"${type ? ` (${type})` : ''} in row ${rowIndex}`;
  const remedy = error.remedy === undefined ? '' : `\n${error.remedy}`;
  return new WriteError(error.code, `${owner}.${field} cannot be written to ${where}: ${error.reason}.${remedy}`, {
    rowIndex,
    field,
    column,
    cause: error.cause,
  });
}

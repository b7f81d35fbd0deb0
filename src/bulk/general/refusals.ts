// The errors for rows that a check on the server has refused.
import { tableLabel } from '../../catalog/index.js';
import { sqlState } from '../../connection/index.js';
import { WriteError } from '../../errors.js';
import { fieldError, identityGiven } from '../plan/cell-reader.js';
import { sequenceOf } from '../plan/column-sql.js';
import { defaultKeyTaken } from '../plan/key.js';
import { needsOverride, type SentField, type WritePlan } from '../plan/plan.js';
import type { WriteOptions } from '../types.js';
import { raisedBy } from './sql/raise.js';

/** The error for `duplicates: 'error'`. `fields` are the key's. */
export function duplicateKey(fields: readonly string[], rowIndex: number, first: number): WriteError {
  return new WriteError(
    'DUPLICATE_KEY',
    `Row ${rowIndex} has the same key (${fields.join(', ')}) as row ${first}.\n` +
      `Remove one of them, or pass duplicates: 'last' or 'first'.`,
    { rowIndex, field: fields.length === 1 ? fields[0] : undefined },
  );
}

/** The error for `deleteMissing` with `max`. */
export function tooManyDeleted(count: number, max: number): WriteError {
  return new WriteError(
    'TOO_MANY_DELETED',
    `deleteMissing would delete ${count} rows, and its max is ${max}.\nSee whether the input is complete, or raise max.`,
  );
}

/** Throws unless a write with these options may have no rows. */
export function checkEmptyInput({ deleteMissing }: WriteOptions): void {
  if (!deleteMissing || (deleteMissing !== true && deleteMissing.max !== undefined)) return;
  throw new WriteError(
    'TOO_MANY_DELETED',
    'The input is empty, so deleteMissing would delete every row within its reach.\nIf that is meant, give it a max.',
  );
}

/** The error for a rejected row whose key is unknown, so that `deleteMissing` cannot spare its stored row. */
export function keyUnreadable(rowIndex: number, cause: Error & { field?: string }): WriteError {
  return new WriteError(
    'MISSING_KEY',
    `Row ${rowIndex} is refused and its key cannot be read, so deleteMissing cannot tell which stored row to keep.\n${cause.message}`,
    { rowIndex, field: cause.field, cause },
  );
}

/** The error for returned rows that cannot be lined up with the input. */
export function unalignable(plan: WritePlan, rowIndex?: number): WriteError {
  return new WriteError(
    'ROWS_NOT_MATCHED',
    `The rows that "${tableLabel(plan.table)}" returned cannot be matched to the input rows for certain.\n` +
      'Write without returning, or see which rule, trigger or policy multiplies, rekeys or hides them.',
    { rowIndex },
  );
}

/** The server names a sequence that the role may not use, but not the privilege that it lacks. */
function withSequenceHint({ options, table }: WritePlan, error: unknown): unknown {
  if (!options.advanceSequences || sqlState(error) !== '42501') return error;
  const names = table.columns.flatMap((column) => sequenceOf(column)?.slice(1, -1) ?? []);
  const name = names.find((each) => (error as Error).message.includes(each.replace(/^.*\.|"/g, '')));
  if (name)
    (error as Error).message += `\nadvanceSequences needs GRANT SELECT, UPDATE ON SEQUENCE ${name} for this role.`;
  return error;
}

/** The error for a sync whose deletion has taken further rows of its own table along. */
export function cascadedBack({ table }: WritePlan): WriteError {
  return new WriteError(
    'TOO_MANY_DELETED',
    `Deleting the missing rows of "${tableLabel(table)}" would cascade to rows that are in the input, or outside its where.\n` +
      'First update those rows, so that they no longer refer to the missing ones.',
  );
}

/** The `WriteError` for what a statement raised. Any other error is given back as it is. */
export function refusalFor(plan: WritePlan, error: unknown): unknown {
  const raised = raisedBy(error);
  if (raised === undefined) return withSequenceHint(plan, error);
  const { reason, rowIndex, detail } = raised;
  const { owner, options } = plan;
  const table = tableLabel(plan.table);
  const key = plan.key?.fields ?? [];
  const ofKey = (code: string, message: string) =>
    new WriteError(code, message, { rowIndex, field: key.length === 1 ? key[0] : undefined });
  const field = plan.fields[detail] as SentField;
  switch (reason) {
    case 'duplicate':
      return duplicateKey(key, rowIndex, detail);
    case 'too many deleted':
      return tooManyDeleted(detail, (options.deleteMissing as { max: number }).max);
    case 'kept row deleted':
      return cascadedBack(plan);
    case 'sequence behind': {
      const column = plan.table.columns.find(({ number }) => number === detail)?.name;
      const message = `The sequence of "${table}"."${column}" would give new rows values that are stored, and onConflict would skip those rows.`;
      return new WriteError('DEFAULT_KEY_TAKEN', `${message}\nMove it past the stored values with setval.`, { column });
    }
    case 'null key':
      return new WriteError(
        'MISSING_KEY',
        `Row ${rowIndex} has a NULL in its key (${key.join(', ')}), so deleteMissing would delete its stored row and make it anew.\n` +
          'Give every row its key, or declare the unique index NULLS NOT DISTINCT.',
        { rowIndex },
      );
    case 'deleted key written':
      return new WriteError(
        'TOO_MANY_DELETED',
        `A row of "${table}" would be deleted as missing and then stored anew, since a trigger rewrites its key.\n` +
          'Give the keys as they are stored.',
      );
    case 'identity given':
      return identityGiven(owner, plan.fields.find((field) => needsOverride(field, options)) as SentField, rowIndex);
    case 'several matches':
      return ofKey(
        'KEY_NOT_UNIQUE',
        `The key (${key.join(', ')}) of row ${rowIndex} matches more than one row of "${table}".\n` +
          'Choose a key that identifies one row.',
      );
    case 'drawn key taken':
      return defaultKeyTaken(plan, rowIndex);
    case 'generated key': {
      const text =
        `is given in row ${rowIndex}, but the key column "${field.column.name}" is generated, from columns that the row ` +
        'leaves out.\nGive the fields that it is made of, or change stored rows with bulkUpdate.';
      return fieldError('MISSING_KEY', owner, field, rowIndex, text);
    }
    case 'unread value': {
      const text =
        `still has its initial value in row ${rowIndex}, because the query that made the row did not select ` +
        `"${field.column.name}", and another value is stored.\nSelect the column too, or list the fields to set in the option update.`;
      return fieldError('UNREAD_FIELD', owner, field, rowIndex, text);
    }
    default:
      return error;
  }
}

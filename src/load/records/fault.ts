import { ValueError } from '../../values/index.js';
import { Contradiction } from '../cells/conventions.js';
import { isMarker } from '../cells/markers.js';
import type { Field } from '../destination.js';
import { lineError, place } from '../errors.js';
import { type Need, needing } from '../needs.js';

/** Why a record is refused. */
export class Fault {
  readonly error: ValueError;
  /** Absent if the record as a whole is at fault. */
  readonly field: Field | undefined;
  /** The text of the cell at fault. */
  readonly cell: string | undefined;

  constructor(error: ValueError, field?: Field, cell?: string) {
    this.error = error;
    this.field = field;
    this.cell = cell;
  }

  static ofRecord(reason: string, remedy?: string, ...needs: readonly Need[]): Fault {
    return new Fault(needing(new ValueError('INVALID_ROW', reason, remedy), ...needs));
  }
}

/** Of two faults, the one to report: the first, unless only the second may have left the key unread. A sync goes by it. */
export function graver(first: Fault | undefined, second: Fault): Fault {
  const touchesKey = ({ field }: Fault) => field?.identifies ?? true;
  return first && (touchesKey(first) || !touchesKey(second)) ? first : second;
}

function markerError({ code, reason }: ValueError, marker: string, field: Field): ValueError {
  const isEscape = marker === '\\N';
  const remedy = isEscape
    ? "If that is a dump's NULL, set the option escape to a backslash, or the option nulls to it."
    : 'If that marks a missing value, add it to the option nulls, or to the option columnNulls for this column alone.';
  const need: Need = isEscape
    ? { option: 'escape', choices: ['\\'] }
    : { option: 'columnNulls', key: field.name, choices: [[marker]] };
  return needing(new ValueError(code, `${reason}: it is "${marker}"`, remedy), need);
}

/** What a reader threw at a cell, as a fault of its record. Anything that is more than that is thrown on. */
export function faultOf(error: unknown, cell: string, field: Field, header: string, line: number): Fault {
  if (!(error instanceof ValueError)) throw error;
  const text = cell.trim();
  const fault = new Fault(isMarker(text) ? markerError(error, text, field) : error, field, text);
  if (error instanceof Contradiction) throw faultError(fault, line, header);
  return fault;
}

const faults = new WeakMap<object, Fault>();

/** The public error for a fault. */
export function faultError(fault: Fault, line: number, header?: string, rowIndex?: number) {
  const { code, reason, remedy, cause } = fault.error;
  const message = `${place(line, header)}: ${reason}.${remedy ? `\n${remedy}` : ''}`;
  const { name: field, column } = fault.field ?? {};
  const error = lineError(code, line, message, { rowIndex, field, column: column?.name, cause });
  faults.set(error, fault);
  return error;
}

/** The fault that `faultError` made an error of. */
export function faultBehind(error: unknown): Fault | undefined {
  return faults.get(error as object);
}

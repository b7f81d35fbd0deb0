// What the formats have in common: a record becomes a row, or a row with a fault.
import { defineKey } from '../../decorators/index.js';
import { ValueError } from '../../values/index.js';
import { type CellReader, Contradiction, type Conventions } from '../cells/conventions.js';
import { hasEmptyValue, isText, readerFor } from '../cells/reader.js';
import type { Field } from '../destination.js';
import { lineError, place } from '../errors.js';
import type { Scanner } from './scanner.js';

/** Why a record is refused. */
export class Fault {
  readonly error: ValueError;
  /** Absent if the record as a whole is at fault. */
  readonly field: Field | undefined;

  constructor(error: ValueError, field?: Field) {
    this.error = error;
    this.field = field;
  }

  static ofRecord(reason: string, remedy?: string): Fault {
    return new Fault(new ValueError('INVALID_ROW', reason, remedy));
  }
}

/** Of two faults, the one to report: the first, unless only the second may have left the key unread. A sync goes by it. */
export function graver(first: Fault | undefined, second: Fault): Fault {
  const touchesKey = ({ field }: Fault) => field?.identifies ?? true;
  return first && (touchesKey(first) || !touchesKey(second)) ? first : second;
}

/** The records of one file, after any header. */
export interface Records {
  readonly scanner: Scanner;
  /** The line on which the header ends, or 0. */
  readonly headerEnd: number;
  /** The fields that the header names, or else the records so far. */
  readonly given: readonly Field[];
  /** The fault of the row that was last given, which then has only the fields that were read for certain. */
  readonly fault: Fault | undefined;
  /** The next row, or `undefined` when the scanner has no more for now. Throws if the file cannot be read on. */
  next(): object | undefined;
  /** How the file names a field. */
  headerOf(field: string): string | undefined;
  /** The column in which the scanner's text ends. */
  columnAtEnd(): string | number | undefined;
}

/** Reads the cells of one field. */
export interface FieldReader {
  /** For any cell; `null` is an empty one. */
  readonly read: (cell: string | null) => unknown;
  /** The same with less to do, for a cell that starts with printable ASCII. */
  readonly readPlain: CellReader;
}

export function fieldReader(
  { column, empty }: Field,
  conventions: Conventions,
  nulls?: ReadonlySet<string>,
): FieldReader {
  const readValue = readerFor(column.type, column.typmod, conventions);
  if (isText(column.type)) return { read: (cell) => cell ?? empty, readPlain: readValue };
  const keepsEmpty = hasEmptyValue(column.type);
  const read = (cell: string | null): unknown => {
    if (keepsEmpty && cell === '') return cell;
    const text = cell?.trim();
    return !text || nulls?.has(text) ? empty : readValue(cell as string);
  };
  return { read, readPlain: nulls ? read : readValue };
}

/** What a reader threw, as a fault of its record. Anything that is more than that is thrown on. */
export function faultOf(error: unknown, field: Field, header: string, line: number): Fault {
  if (!(error instanceof ValueError)) throw error;
  const fault = new Fault(error, field);
  if (error instanceof Contradiction) throw faultError(fault, line, header);
  return fault;
}

/** The public error for a fault. */
export function faultError({ error, field }: Fault, line: number, header: string | undefined, rowIndex?: number) {
  const message = `${place(line, header)}: ${error.reason}.${error.remedy ? `\n${error.remedy}` : ''}`;
  return lineError(error.code, line, message, { rowIndex, field: field?.name, column: field?.column.name });
}

/** Sets a field of a row, and makes the embedded objects on the way to it. */
export function setField(row: object, { path }: Field, value: unknown): void {
  let parent = row as Record<string, unknown>;
  for (let depth = 0; depth < path.length; depth++) {
    const key = path[depth] as string;
    const isLast = depth === path.length - 1;
    if (key === '__proto__') defineKey(parent, key, isLast ? value : {});
    else if (isLast) parent[key] = value;
    else if (!Object.hasOwn(parent, key)) parent[key] = {};
    parent = parent[key] as Record<string, unknown>;
  }
}

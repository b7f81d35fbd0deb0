// What the formats have in common: a record becomes a row, or a row with a fault.
import { defineKey } from '../../decorators/index.js';
import { invalidArgument } from '../../errors.js';
import { baseType, builtinName, elementType } from '../../values/index.js';
import { type CellReader, type Conventions, conventionsOf } from '../cells/conventions.js';
import { type DateFormat, dateFormat } from '../cells/date-format.js';
import { hasEmptyValue, isText, readerFor } from '../cells/reader.js';
import type { Destination, Field } from '../destination.js';
import type { FileOptions } from '../types.js';
import type { Fault } from './fault.js';
import type { Warn } from './record-file.js';

/** Makes rows of a file's records. */
export interface Records {
  /** Whether a header has named all the fields already. */
  readonly hasHeader: boolean;
  /** The fields that the header names, or else the records so far. */
  readonly given: readonly Field[];
  /** The fault of the row that was last given, which then has only the fields that were read for certain. */
  readonly fault: Fault | undefined;
  /** The row of the file's current record, or `undefined` if that is left out. */
  row(): object | undefined | Promise<object | undefined>;
  /** How the file names a field. */
  headerOf(field: string): string | undefined;
}

/** Reads the cells of one field. */
export interface FieldReader {
  /** For any cell; `null` is an empty one. */
  readonly read: (cell: string | null) => unknown;
  /** The same with less to do, for a cell that starts with printable ASCII. */
  readonly readPlain: CellReader;
}

/** Whether a field holds dates or timestamps. */
export function holdsDates({ column }: Field): boolean {
  return /^(?:date|timestamp|timestamptz)$/.test(builtinName(elementType(column.type)) ?? '');
}

/** How the options say that each field's cells are read. */
export class Reading {
  readonly destination: Destination;
  readonly options: FileOptions;
  readonly warn: Warn;
  /** Sees every fault of a cell, and not only the one that its record is refused for. */
  onFault: ((fault: Fault) => void) | undefined;
  readonly #nulls = new Map<Field, readonly string[]>();
  readonly #formats = new Map<Field, DateFormat>();

  constructor(destination: Destination, options: FileOptions, warn: Warn) {
    this.destination = destination;
    this.options = options;
    this.warn = warn;
    for (const [name, texts] of Object.entries(options.columnNulls ?? {})) {
      const field = destination.named('columnNulls', name);
      this.#nulls.set(field, [...(this.#nulls.get(field) ?? []), ...(texts ?? [])]);
    }
    for (const [name, pattern] of Object.entries(options.dateFormats ?? {})) {
      const field = destination.named('dateFormats', name);
      if (!holdsDates(field)) throw invalidArgument(`The option dateFormats names "${name}", which holds no dates.`);
      this.#formats.set(field, dateFormat(pattern as string) as DateFormat);
    }
  }

  /** The texts that count as an empty cell of this field. `common` are those of all fields. */
  nullsOf(field: Field, common = this.options.nulls): ReadonlySet<string> | undefined {
    const texts = [...(common ?? []), ...(this.#nulls.get(field) ?? [])];
    return texts.length > 0 ? new Set(texts) : undefined;
  }

  /** `special` overrides what the options say of how values are spelt. */
  readerOf(field: Field, special?: Conventions): FieldReader {
    const { column, empty } = field;
    const format = this.#formats.get(field);
    const conventions = { ...conventionsOf(this.options), ...this.destination.conventions, format, ...special };
    const readValue = readerFor(column.type, column.typmod, conventions);
    if (isText(column.type)) return { read: (cell) => cell ?? empty, readPlain: readValue };
    const nulls = this.nullsOf(field);
    const keepsEmpty = hasEmptyValue(column.type);
    const keepsSpaces = builtinName(baseType(column.type)) === 'xml';
    const read = (cell: string | null): unknown => {
      const text = cell?.trim();
      if (keepsEmpty && (keepsSpaces ? text : cell) === '') return cell;
      return !text || nulls?.has(text) ? empty : readValue(cell as string);
    };
    return { read, readPlain: nulls ? read : readValue };
  }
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

/** The value that a row has for a field. */
export function getField(row: object, { path }: Field): unknown {
  let value: unknown = row;
  for (const key of path)
    value = Object.hasOwn(Object(value), key) ? (value as Record<string, unknown>)[key] : undefined;
  return value;
}

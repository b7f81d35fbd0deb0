import type { ParsedResult } from '../connection/index.js';
import { type Class, jsonToInstance, type MappedColumn } from '../decorators/index.js';
import { invalidArgument } from '../errors.js';
import { builtinType, type Decoder, typeLabel, ValueError } from '../values/index.js';
import { attributeError, type Layout, rowError } from './cell-error.js';
import { type Form, instancesOf } from './form.js';
import { type DriverParser, type ParsedColumn, parsedConverter } from './parsed-values.js';
import { plainReader } from './plain-reader.js';
import { type Match, refuseRepeats } from './plan.js';

interface ParsedReader extends Layout {
  read(row: unknown): unknown;
}

/** A row value can be taken apart only if it is an object already, as in a mock's rows. */
function compositeOf(target: Class, match: Match, value: unknown): unknown {
  if (value === null) return null;
  if (Array.isArray(value)) return value.map((element) => compositeOf(target, match, element));
  if (typeof value !== 'object') {
    throw new ValueError(
      'INVALID_VALUE',
      "a row value's text cannot be read without the catalog",
      'Read it with select.',
    );
  }
  const reader = parsedReader(
    instancesOf(target, match === 'position' ? 'subset' : match),
    untyped(Object.keys(value)),
  );
  try {
    return reader.read(value);
  } catch (failure) {
    throw attributeError(reader, failure);
  }
}

function parsedDecoder(field: MappedColumn | undefined, column: ParsedColumn, match: Match): Decoder {
  const { composite, json, scanner } = field ?? {};
  if (composite) return { text: (value) => compositeOf(composite(), match, value) };
  const target = json?.target;
  return { text: target ? (value) => jsonToInstance(target(), value) : parsedConverter(column, scanner) };
}

function untyped(names: readonly string[]): ParsedColumn[] {
  return names.map((name) => ({ name, typeOid: undefined, parser: undefined }));
}

function parsedReader(form: Form, columns: readonly ParsedColumn[]): ParsedReader {
  const plan = form.plan(columns.map(({ name }) => name));
  const decoders = columns.map((column, index) => {
    const slot = plan.slots[index];
    return slot && parsedDecoder(slot.column, column, form.match);
  });
  const { text } = plainReader(plan, decoders);
  const cellOf = (row: unknown, name: string): unknown =>
    Object.hasOwn(row as object, name) ? ((row as Record<string, unknown>)[name] ?? null) : null;
  return {
    owner: form.owner,
    slots: plan.slots,
    columns: columns.map(({ name, typeOid }) => {
      const type = builtinType(typeOid ?? 0);
      return { name, typeName: type && typeLabel(type) };
    }),
    read: (row) => text(Array.isArray(row) ? row : columns.map(({ name }) => cellOf(row, name))),
  };
}

function columnsOf(result: ParsedResult): ParsedColumn[] {
  const { rows, fields } = result;
  if (!fields?.length) return untyped([...new Set(rows.flatMap((row) => Object.keys(row as object)))]);
  // Even when matching by position: in a row that is an object, pg has kept one value for each name.
  if (!Array.isArray(rows[0] ?? [])) refuseRepeats(fields.map(({ name }) => name));
  const parsers = (result as { readonly _parsers?: readonly DriverParser[] })._parsers;
  return fields.map(({ name, dataTypeID }, index) => ({ name, typeOid: dataTypeID, parser: parsers?.[index] }));
}

/** Reads a result that is already parsed, in any form. Without `fields`, the rows' keys are the columns. */
export function scanParsed(form: Form, result: ParsedResult): unknown[] {
  if (!Array.isArray(result?.rows) || result.rows.some((row) => typeof row !== 'object' || row === null)) {
    throw invalidArgument("Expected one result of pg's query, with its rows and fields. Is an await missing?");
  }
  const columns = columnsOf(result);
  if (columns.length === 0 && result.rows.length === 0) return [];
  const reader = parsedReader(form, columns);
  return result.rows.map((row, rowIndex) => {
    try {
      return reader.read(row);
    } catch (failure) {
      throw rowError(reader, failure, rowIndex);
    }
  });
}

/**
 * Makes instances from a result that pg has fetched and parsed. `int8`, `date` and `timestamp` are brought in line
 * with `select`; other values stay as pg's parsers made them. Prefer `select`, which sees the server's own values.
 */
export function scanAll<T extends object>(
  target: Class<T>,
  result: ParsedResult,
  options?: { readonly match?: Match | undefined },
): T[] {
  return scanParsed(instancesOf(target, options?.match), result) as T[];
}

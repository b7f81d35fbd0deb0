import { compile } from '../../compile.js';
import { type Mapping, strayKeyCheck, unreadFields, valueAt } from '../../decorators/index.js';
import { WriteError } from '../../errors.js';
import { didYouMean } from '../../suggest.js';

/** The indexes of a row's cells that hold an initial value which was never read, if it has any. */
export type Unread = readonly number[] | undefined;

/** Puts one row's values into `cells`, in the order of the fields, or throws a `WriteError` about the row. */
export type CellReader = (row: unknown, rowIndex: number, cells: unknown[]) => Unread;

interface ReadField {
  readonly name: string;
  readonly index: number;
  readonly path: readonly string[];
  readonly column: { readonly name: string };
}

interface RowRules {
  readonly owner: string;
  readonly fields: readonly ReadField[];
  readonly mapping: Mapping | undefined;
  /** The table's, if known. Without a class, a row may have no other keys. */
  readonly columns: readonly string[] | undefined;
  /** Fields that would replace a stored value without having been named. */
  readonly replacing: readonly ReadField[];
  /** Key fields by which a stored row is found. */
  readonly locating: readonly ReadField[];
  /** Key fields without which a row cannot be found. */
  readonly required: readonly ReadField[];
  /** Identity fields that must be left to the server. */
  readonly refused: readonly ReadField[];
}

type Extract = (row: object, cells: unknown[]) => void;

/** Builds the reader once per plan. */
export function cellReader(rules: RowRules): CellReader {
  const { owner, fields, mapping, columns, replacing, locating, required, refused } = rules;
  const extract = generatedExtract(fields) ?? plainExtract(fields);
  const known = mapping ? undefined : columns && new Set(columns);
  const checkKeys = mapping && strayKeyCheck(mapping, { columns, written: fields.map(({ name }) => name) });
  const parents = embeddedPaths(fields);
  let lastPrototype: unknown = Object.prototype;
  return (row, rowIndex, cells) => {
    if (typeof row !== 'object' || row === null || Object.getPrototypeOf(row) !== lastPrototype) {
      assertRow(row, rowIndex);
      lastPrototype = Object.getPrototypeOf(row);
    }
    if (known) {
      for (const key in row) if (!known.has(key)) throw unknownKey(owner, key, known, rowIndex);
    }
    for (const path of parents) assertEmbedded(owner, row, path, rowIndex);
    extract(row, cells);
    for (const field of required) if (cells[field.index] === undefined) throw missingKey(owner, field, rowIndex);
    for (const field of refused) if (cells[field.index] !== undefined) throw identityGiven(owner, field, rowIndex);
    checkKeys?.(row, rowIndex, fields.length > 0 && !cells.includes(undefined));
    const unread = mapping && replacing.length + locating.length > 0 ? unreadFields(row) : undefined;
    if (!unread?.length) return undefined;
    for (const field of locating) if (unread.includes(field.name)) throw unreadKey(owner, field, rowIndex);
    return replacing.length > 0
      ? replacing.filter(({ name }) => unread.includes(name)).map(({ index }) => index)
      : undefined;
  };
}

function plainExtract(fields: readonly ReadField[]): Extract {
  return (row, cells) => {
    for (const { index, path } of fields) cells[index] = valueAt(row, path);
  };
}

/** Gives each field a property access of its own, which the engine can cache. Absent where code generation is off. */
function generatedExtract(fields: readonly ReadField[]): Extract | undefined {
  const lines = fields.map(({ index, path }) =>
    path.length === 1 && !((path[0] as string) in Object.prototype)
      ? `cells[${index}] = row[${JSON.stringify(path[0])}];`
      : `cells[${index}] = valueAt(row, fields[${index}].path);`,
  );
  return compile({ valueAt, fields }, `return (row, cells) => {\n${lines.join('\n')}\n};`);
}

/** Names the kind of a value that is not an object with fields. Read as a row, it would insert only defaults. */
function kindWithoutFields(value: unknown): string | undefined {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (Array.isArray(value)) return 'an array';
  if (ArrayBuffer.isView(value)) return 'bytes';
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return ['Promise', 'Map', 'Set', 'Date', 'Error'].includes(kind) ? `an instance of ${kind}` : undefined;
}

/** Throws a `WriteError` unless `row` is an object with fields. */
export function assertRow(row: unknown, rowIndex: number): asserts row is object {
  const kind = kindWithoutFields(row);
  if (kind === undefined) return;
  throw new WriteError('INVALID_ROW', `Row ${rowIndex} is ${kind}.\nEach row must be an instance or a plain object.`, {
    rowIndex,
  });
}

function embeddedPaths(fields: readonly ReadField[]): string[][] {
  const paths = fields.flatMap(({ path }) => path.slice(1).map((_, depth) => path.slice(0, depth + 1)));
  return [...new Map(paths.map((path) => [path.join('.'), path])).values()];
}

function assertEmbedded(owner: string, row: object, path: readonly string[], rowIndex: number): void {
  const value = valueAt(row, path);
  const kind = value === null || value === undefined ? undefined : kindWithoutFields(value);
  if (kind === undefined) return;
  const field = path.join('.');
  throw new WriteError('INVALID_VALUE', `${owner}.${field} is ${kind} in row ${rowIndex}.\nPass an object, or null.`, {
    rowIndex,
    field,
  });
}

function unknownKey(owner: string, key: string, known: Iterable<string>, rowIndex: number): WriteError {
  return new WriteError(
    'UNKNOWN_COLUMN',
    `Row ${rowIndex} has the key ${JSON.stringify(key)}, which is no column of "${owner}".${didYouMean(key, known)}`,
    { rowIndex, field: key },
  );
}

export function fieldError(code: string, owner: string, { name, column }: ReadField, rowIndex: number, text: string) {
  return new WriteError(code, `${owner}.${name} ${text}`, { rowIndex, field: name, column: column.name });
}

function missingKey(owner: string, field: ReadField, rowIndex: number): WriteError {
  const text = `is undefined in row ${rowIndex}, and it is part of the key.\nGive it, or name other fields in the option key.`;
  return fieldError('MISSING_KEY', owner, field, rowIndex, text);
}

function unreadKey(owner: string, field: ReadField, rowIndex: number): WriteError {
  const text =
    `is part of the key, and still has its initial value in row ${rowIndex}, because the query that made ` +
    `the row did not select "${field.column.name}". That value may find another row.\nSelect the column too.`;
  return fieldError('UNREAD_FIELD', owner, field, rowIndex, text);
}

/** The error for a value that would be inserted into a `GENERATED ALWAYS AS IDENTITY` column. */
export function identityGiven(owner: string, field: ReadField, rowIndex: number): WriteError {
  const text =
    `cannot be inserted in row ${rowIndex}: the column "${field.column.name}" is GENERATED ALWAYS AS IDENTITY.\n` +
    'Leave it undefined, or pass overrideIdentity: true.';
  return fieldError('IDENTITY_GIVEN', owner, field, rowIndex, text);
}

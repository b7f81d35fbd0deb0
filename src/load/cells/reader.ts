import {
  baseType,
  builtinName,
  builtinType,
  type Encoder,
  elementType,
  encoderFor,
  isJsonType,
  isSpatialType,
  type PgType,
  scanners,
} from '../../values/index.js';
import { readBytes } from './bytes.js';
import { type CellReader, type Conventions, type RangeType, unreadable } from './conventions.js';
import { dateReader, timeReader, timestampReader } from './datetime.js';
import { geometryReader } from './geometry.js';
import { intervalReader } from './interval.js';
import { arrayReader, compositeReader, type PartReader, rangeReader } from './nested.js';
import { floatReader, integerReader, moneyReader, numericReader } from './number.js';

const BOOLEANS = new Map([
  ...['true', 't', 'yes', 'y', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'f', 'no', 'n', 'off', '0'].map((word) => [word, false] as const),
]);

/** The OID of the bounds of each built-in range, by the start of its name. */
const BOUND_TYPES: Readonly<Record<string, number>> = {
  int4: 23,
  int8: 20,
  num: 1700,
  ts: 1114,
  tstz: 1184,
  date: 1082,
};

const asItIs: CellReader = (text) => text;
const trimmed: CellReader = (text) => text.trim();

const inFormat = (read: CellReader, { format }: Conventions): CellReader =>
  format ? (text) => read(format.toIso(text)) : read;

function readBoolean(text: string): boolean {
  const value =
    text === 'true' || (text !== 'false' && (BOOLEANS.get(text) ?? BOOLEANS.get(text.trim().toLowerCase())));
  if (value === undefined) throw unreadable('the cell is not true or false', 'Write true, false, yes, no, 1 or 0.');
  return value;
}

/** Whether every text is a value of the type as it stands, with its spaces, and also the empty one. */
export function isText(type: PgType): boolean {
  const { name, kind } = baseType(type);
  return kind === 'base' && ['text', 'varchar', 'bpchar', 'name', 'char', 'citext'].includes(name);
}

/** Whether the server prints one of the type's values as the empty string, although the type is not text. */
export function hasEmptyValue(type: PgType): boolean {
  return ['hstore', 'ltree', 'tsvector', 'tsquery', 'varbit', 'xml'].includes(baseType(type).name);
}

type Typed = { readonly type: PgType; readonly typmod: number };

const plainEncoder = ({ type, typmod }: Typed): Encoder =>
  encoderFor(type, { typmod, scanner: isJsonType(elementType(type)) ? scanners.text : undefined });

function octalEncoder(column: Typed): Encoder {
  const element = elementType(column.type);
  if (builtinName(element) !== 'char') return plainEncoder(column);
  const { text } = encoderFor(element, {});
  const withOctal: Encoder = { text: (value) => (/^\\[23][0-7]{2}$/.test(`${value}`) ? `${value}` : text(value)) };
  return encoderFor(column.type, { leaf: () => withOctal });
}

/**
 * Gives the encoders for what `readerFor` reads: each type's own, except that JSON text and an octal `"char"` pass as
 * they are. One table on one server always gets the same function, as the cache of plans requires.
 */
export function cellEncoders({ octalChars }: Conventions): (column: Typed) => Encoder {
  return octalChars ? octalEncoder : plainEncoder;
}

/** How cells become values of one column. */
export function readerFor(type: PgType, typmod: number, conventions: Conventions): CellReader {
  if (type.kind === 'domain') return readerFor(type.base, Math.max(typmod, type.typmod), conventions);
  const base = baseType(type);
  if (base.kind === 'array') {
    const { element, delimiter } = base;
    const kind = isJsonType(element) ? 'json' : baseType(element).kind === 'array' ? 'array' : 'other';
    const format = cellEncoders(conventions)({ type: base, typmod }).text;
    const readString = readerFor(element, typmod, conventions);
    return arrayReader({
      read: innerReader(element, typmod, conventions, readString),
      readString,
      delimiter,
      kind,
      format,
    });
  }
  if (base.kind === 'composite') {
    return compositeReader(
      base.attributes.map((attribute) => partReader(attribute.type, attribute.typmod, conventions)),
    );
  }
  if (isSpatialType(base)) return geometryReader(typmod, base.name === 'geography');
  const name = builtinName(base);
  switch (name) {
    case 'bool':
      return readBoolean;
    case 'int2':
    case 'int4':
    case 'int8':
    case 'oid':
      return integerReader(conventions);
    case 'float4':
    case 'float8':
      return floatReader(conventions, base, name === 'float4');
    case 'numeric':
      return numericReader(conventions, typmod);
    case 'money':
      return moneyReader(conventions);
    case 'date':
      return inFormat(dateReader(conventions), conventions);
    case 'timestamp':
    case 'timestamptz':
      return inFormat(timestampReader(conventions, typmod, name === 'timestamptz'), conventions);
    case 'time':
    case 'timetz':
      return timeReader(conventions, typmod, name === 'timetz');
    case 'interval':
      return intervalReader(conventions, typmod);
    case 'bytea':
      return readBytes;
    case 'uuid':
    case 'inet':
    case 'cidr':
      return trimmed;
  }
  const range = conventions.ranges?.get(base.oid) ?? builtinRange(name);
  // Bounds of other types are not checked, and may hold brackets.
  if (!range || isText(range.bound) || !builtinName(baseType(range.bound))) return asItIs;
  return rangeReader(partReader(range.bound, -1, conventions), range.isMultiple);
}

function builtinRange(name = ''): RangeType | undefined {
  const [, start = '', multi] = /^(\w+?)(multi)?range$/.exec(name) ?? [];
  const bound = builtinType(BOUND_TYPES[start] ?? 0);
  return bound && { bound, isMultiple: multi !== undefined };
}

/** Inside brackets a comma stands between values, so there a number has a point, unless quotes let it have a comma. */
function innerReader(type: PgType, typmod: number, conventions: Conventions, asCell: CellReader): CellReader {
  if (conventions.decimal === '.') return asCell;
  const withPoint = readerFor(type, typmod, { ...conventions, decimal: '.' });
  return (text) => (text.includes(',') ? asCell(text) : withPoint(text));
}

function partReader(type: PgType, typmod: number, conventions: Conventions): PartReader {
  const read = innerReader(type, typmod, conventions, readerFor(type, typmod, conventions));
  const { text } = cellEncoders(conventions)({ type, typmod });
  return (part) => text(read(part));
}

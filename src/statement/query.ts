// What a call passes to this folder: its SQL, and the functions that encode its parameters and decode its rows.
import type { Savepoint } from '../connection/index.js';
import { baseType, elementType, type PgType } from '../values/index.js';
import type { ResultColumn, RowListener, TextRow, WireValue } from '../wire/index.js';

export interface TypedColumn {
  readonly name: string;
  readonly type: PgType;
  /** Its values come as text, even if the type has a binary decoder. */
  readonly asText?: boolean;
}

/** Whether a value is wanted in binary form. For an anonymous row value it is, and this says so of each field. */
export type Binary = boolean | readonly Binary[];

/** Takes the rows of one result. It never throws while rows arrive: it keeps its error for whoever made it. */
export interface RowSink {
  /** Which columns `bytes` expects in binary form. */
  readonly binary: readonly Binary[];
  /** Takes a row with every column as text. */
  text(row: TextRow): void;
  readonly bytes: RowListener;
}

/** The types of a statement that pgstruct has written. They come from the table's description. */
export interface KnownTypes {
  /** Those that the values are encoded for. */
  readonly parameters: readonly PgType[];
  /** What Parse names. A parameter whose OID is 0 has a cast in the SQL. */
  readonly parameterOids: readonly number[];
  readonly columns: readonly TypedColumn[];
}

/** How one of pgstruct's own writes is sent. `runWrite` sets the last two members. */
export interface OwnWrite {
  readonly types: KnownTypes;
  /** When its table was last checked. Each check prepares it anew, so that the server's plan follows the table's size. */
  readonly checkedAt: number;
  readonly holdsCommit: boolean;
  begins: boolean;
  savepoint: Savepoint | undefined;
}

/** A statement whose parameters are encoded, and whose rows are decoded, by the types that the server gives. */
export interface Query<Sink extends RowSink = RowSink> {
  readonly text: string;
  readonly values: readonly unknown[];
  /** `types` is `undefined` if the server cannot describe the statement. Each value is then encoded by its own kind. */
  encode(types: readonly PgType[] | undefined): WireValue[];
  /**
   * Absent if the rows are of no interest. It may be called more than once; only the last sink gets rows. The same
   * `columns` array means the same columns.
   */
  readonly open: ((columns: readonly TypedColumn[]) => Sink) | undefined;
  /** Present for a write of pgstruct's own, which knows its types and is never described. */
  readonly write?: OwnWrite;
  /** Receives the statement's error, and may add a remedy to its message. */
  explain?(error: unknown): void;
}

export interface QueryResult<Sink extends RowSink = RowSink> {
  /** Present if the query has `open`. */
  readonly sink: Sink | undefined;
  readonly rowCount: number;
}

export function typedColumns(columns: readonly ResultColumn[], types: readonly PgType[]): TypedColumn[] {
  return columns.map(({ name }, index) => ({ name, type: types[index] as PgType }));
}

function holdsFloat(type: PgType): boolean {
  const leaf = elementType(type);
  if (leaf.kind === 'composite') return leaf.attributes.some((attribute) => holdsFloat(attribute.type));
  return leaf.oid === 700 || leaf.oid === 701;
}

/** Whether a float arrives as text, which `extra_float_digits` can round, given the columns that come in binary form. */
export function hasTextFloats(columns: readonly TypedColumn[], binary?: readonly Binary[]): boolean {
  return columns.some((column, index) => !binary?.[index] && holdsFloat(column.type));
}

/** Whether the text of some array may hold a NULL, whose meaning depends on `array_nulls`. */
export function hasArrayNulls(values: readonly WireValue[], types: readonly PgType[] | undefined): boolean {
  return values.some((value, index) => {
    const type = types?.[index];
    const isScalar = type && baseType(type).kind !== 'array' && baseType(type).kind !== 'composite';
    return !isScalar && typeof value === 'string' && /[{,;]\s*NULL\s*[,;}]/i.test(value);
  });
}

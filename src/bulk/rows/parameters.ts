// Rows as one array parameter per column, so that neither the SQL nor the number of parameters grows with them.

import { ByteWriter, baseType, type Encoder, isJsonType } from '../../values/index.js';
import { checkMessageSize, type WireValue } from '../../wire/index.js';
import { cellSql } from '../plan/column-sql.js';
import type { SentField, WritePlan } from '../plan/plan.js';
import { cellError } from './cell-error.js';
import type { Rows } from './rows.js';
import type { Shapes } from './shapes.js';
import { cellColumn, ORDINAL, SHAPE, type Source } from './source.js';

/** Large enough to hide the cost of a statement, and small enough that encoding overlaps with the server's work. */
export const CHUNK_BYTES = 512 * 1024;

const TEXT_OID = 25;
const HEADER_BYTES = 20;

/** One column's values on their way into an array. */
interface ArrayBuilder {
  /** Whether the elements have the column's type. Otherwise they are text, for the statement to cast. */
  readonly typed: boolean;
  /** Gives the bytes added, or -1 for a value that only text can carry. */
  add(value: unknown): number;
  finish(count: number): WireValue;
}

class BinaryArray implements ArrayBuilder {
  readonly #out = new ByteWriter();
  readonly #oid: number;
  readonly #write: NonNullable<Encoder['binary']>;
  readonly typed: boolean;

  constructor(oid: number, write: NonNullable<Encoder['binary']>, typed: boolean) {
    this.#oid = oid;
    this.#write = write;
    this.typed = typed;
    this.#out.length = HEADER_BYTES;
  }

  add(value: unknown): number {
    const out = this.#out;
    const start = out.length;
    out.int32(-1);
    if (value === null || value === undefined) return 4;
    if (!this.#write(value, out)) return -1;
    out.setInt32(start, out.length - start - 4);
    return out.length - start;
  }

  finish(count: number): Buffer {
    const out = this.#out;
    // One dimension, which may hold NULLs; the element type; the length; the lower bound.
    for (const [word, value] of [1, 1, this.#oid, count, 1].entries()) out.setInt32(word * 4, value);
    return out.bytes.subarray(0, out.length);
  }
}

/** For clients that cannot send binary parameters. */
class LiteralArray implements ArrayBuilder {
  readonly typed = false;
  readonly #elements: string[] = [];
  readonly #text: Encoder['text'];

  constructor(text: Encoder['text']) {
    this.#text = text;
  }

  add(value: unknown): number {
    const element = value === null || value === undefined ? 'NULL' : `"${this.#text(value).replace(/["\\]/g, '\\$&')}"`;
    this.#elements.push(element);
    return element.length;
  }

  finish(): string {
    return `{${this.#elements.join()}}`;
  }
}

function textArray({ text }: Encoder, binary: boolean): ArrayBuilder {
  if (!binary) return new LiteralArray(text);
  const write = (value: unknown, out: ByteWriter): boolean => {
    out.utf8(text(value));
    return true;
  };
  return new BinaryArray(TEXT_OID, write, false);
}

function arrayFor({ column }: SentField, encoder: Encoder, binary: boolean): ArrayBuilder {
  const { kind, oid } = baseType(column.type);
  const write = encoder.binary;
  // `unnest` would take an array of arrays or of row values apart.
  const scalar = kind === 'base' || kind === 'enum';
  // The server keeps the parser's memory for each JSON element of a parameter, and takes ten times as long as a cast.
  return binary && scalar && write && !isJsonType(column.type)
    ? new BinaryArray(oid, write, true)
    : textArray(encoder, binary);
}

/** Which rows to encode, and how. */
export interface Chunking {
  readonly from: number;
  readonly to: number;
  /** The chunk ends with the row that takes it past this size. */
  readonly maxBytes: number;
  readonly binary: boolean;
  /** The chunk's rows are noted here. */
  readonly shapes: Shapes;
  /** The rows to leave out. */
  readonly dropped?: ReadonlyMap<number, number> | undefined;
}

/** One column of like rows as an array parameter. Its elements are `typed` as the column is, or else text. */
export function encodeColumn(field: SentField, rows: readonly (readonly unknown[])[]) {
  const fill = (array: ArrayBuilder) => rows.every((cells) => array.add(cells[field.index]) >= 0) && array;
  const array = fill(arrayFor(field, field.encoder, true)) || (fill(textArray(field.encoder, true)) as ArrayBuilder);
  return { value: array.finish(rows.length), typed: array.typed };
}

/** Encodes at least one row, and as many as fit. The source's `to` tells how far that got. */
export function encodeChunk(plan: WritePlan, rows: Rows, chunking: Chunking): Source {
  const { from, maxBytes, binary, shapes, dropped } = chunking;
  const { fields } = plan;
  const arrays = fields.map((field) => arrayFor(field, rows.encoderOf(field), binary));
  const rowShapes: (string | null)[] = [];
  const read: unknown[][] = [];
  const indexes: number[] = [];
  let bytes = 0;

  const add = (field: SentField, at: number): number => {
    try {
      return (arrays[field.index] as ArrayBuilder).add((read[at] as unknown[])[field.index]);
    } catch (error) {
      throw cellError(error, plan, field, indexes[at] as number);
    }
  };
  let to = from;
  for (; to < chunking.to && bytes < maxBytes; to++) {
    if (dropped?.has(to)) continue;
    const cells = new Array<unknown>(fields.length);
    rowShapes.push(shapes.add(cells, rows.read(plan, to, cells), to));
    checkMessageSize(cells.reduce<number>((sum, cell) => (cell instanceof Uint8Array ? sum + cell.length : sum), 0));
    const at = read.push(cells) - 1;
    indexes.push(to);
    for (const field of fields) {
      const added = add(field, at);
      bytes += added;
      if (added >= 0) continue;
      arrays[field.index] = textArray(rows.encoderOf(field), binary);
      for (let again = 0; again <= at; again++) bytes += add(field, again);
    }
  }

  const count = read.length;
  const values: WireValue[] = [];
  const ordinals = count === to - from ? `generate_series(${from}, ${to - 1})` : `unnest('{${indexes}}'::int4[])`;
  const unnested = [`${ordinals} AS ${ORDINAL}`];
  const selected = [ORDINAL];
  const typedArrays: string[] = [];
  if (!shapes.uniform) {
    values.push(`{${rowShapes.map((shape) => shape ?? 'NULL').join()}}`);
    unnested.push(`unnest($1::text[]) AS ${SHAPE}`);
    selected.push(SHAPE);
  }
  for (const field of fields) {
    if (!shapes.some(field)) continue;
    const array = arrays[field.index] as ArrayBuilder;
    const name = cellColumn(field);
    const { bareSql, typmod } = field.column.base;
    values.push(array.finish(count));
    const parameter = `$${values.length}::${array.typed ? bareSql : 'text'}[]`;
    const isStorable = array.typed && typmod < 0;
    unnested.push(`unnest(${parameter}) AS ${name}`);
    selected.push(isStorable ? name : `${cellSql(name, field.column)} AS ${name}`);
    typedArrays[field.index] = isStorable ? parameter : `${parameter}::${field.column.base.sql}[]`;
  }
  // In a select list the functions run in step. In FROM, each would first be copied whole.
  const list = `SELECT ${unnested.join(', ')}`;
  const needsCasts = selected.some((column) => column.includes(' AS '));
  const sql = needsCasts ? `SELECT ${selected.join(', ')} FROM (${list}) s` : list;
  return { sql, arrays: typedArrays, values, from, to, count, shapes, distinct: dropped !== undefined };
}

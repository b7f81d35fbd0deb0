// Rows taken apart, so that single values can be replaced. An anonymous row value, such as ROW(1, 'a'), has no
// description: only its binary form says what types it holds. It is put together again in the form of a DataRow.
import { ScanError } from '../errors.js';
import { type ByteWriter, builtinType, type PgType } from '../values/index.js';
import { cellsOf, type ResultColumn } from '../wire/index.js';

const RECORD = 2249;
const RECORD_ARRAY = 2287;

/** A row, a row value, or an array of row values. */
export interface Tree {
  readonly head: Buffer;
  readonly isArray: boolean;
  readonly cells: (Tree | Buffer | null)[];
}

/** The types in a row or row value, and the same for each that is an anonymous row value in turn. */
export interface Shape {
  readonly oids: readonly number[];
  readonly inner: (Shape | undefined)[];
}

export const isAnonymous = (oid: number): boolean => oid === RECORD || oid === RECORD_ARRAY;

/** Reads cells that each follow `gap` other bytes and their length. */
function splitCells(bytes: Buffer, start: number, gap: number, oids?: number[]): (Buffer | null)[] {
  const cells: (Buffer | null)[] = [];
  for (let at = start; at < bytes.length; ) {
    oids?.push(bytes.readUInt32BE(at));
    const length = bytes.readInt32BE(at + gap);
    at += gap + 4 + Math.max(length, 0);
    cells.push(length < 0 ? null : bytes.subarray(at - length, at));
  }
  return cells;
}

function parseValue(bytes: Buffer | null, oid: number, parent: Shape, index: number): Tree | Buffer | null {
  if (bytes === null || !isAnonymous(oid)) return bytes;
  if (oid === RECORD_ARRAY) {
    const head = bytes.subarray(0, 12 + 8 * bytes.readInt32BE(0));
    return {
      head,
      isArray: true,
      cells: splitCells(bytes, head.length, 0).map((cell) => parseValue(cell, RECORD, parent, index)),
    };
  }
  const oids: number[] = [];
  const cells = splitCells(bytes, 4, 4, oids);
  parent.inner[index] ??= { oids, inner: [] };
  const shape = parent.inner[index];
  if (shape.oids.length !== oids.length || shape.oids.some((each, at) => each !== oids[at])) {
    throw new ScanError(
      'INVALID_VALUE',
      'The row values of one column differ in their types.\nCast their fields alike.',
    );
  }
  return {
    head: bytes.subarray(2, 4),
    isArray: false,
    cells: cells.map((cell, at) => parseValue(cell, oids[at] as number, shape, at)),
  };
}

/** Takes a DataRow's body apart, and adds what it shows of anonymous row values to `shape`. */
export function parseRow(row: Buffer, columns: readonly ResultColumn[], shape: Shape): Tree {
  const cells = cellsOf(row).map((cell, at) =>
    columns[at]?.binary ? parseValue(cell, columns[at].typeOid, shape, at) : cell,
  );
  return { head: row.subarray(0, 2), isArray: false, cells };
}

/** The types inside the row values of a shape, at any depth. */
export function oidsUnder({ inner }: Shape): number[] {
  return inner.flatMap((shape) => (shape ? [...shape.oids, ...oidsUnder(shape)] : []));
}

/** The type of an anonymous row value, or an array of them, as a composite type with no OID and no names. */
export function typeOfShape(type: PgType, shape: Shape | undefined, known: ReadonlyMap<number, PgType>): PgType {
  if (shape === undefined) return type;
  if (type.kind === 'array')
    return { ...type, oid: 0, element: typeOfShape(builtinType(RECORD) as PgType, shape, known) };
  const attributes = shape.oids.map((oid, at) => ({
    name: '',
    typmod: -1,
    type: typeOfShape(known.get(oid) as PgType, shape.inner[at], known),
  }));
  return { ...type, oid: 0, kind: 'composite', attributes };
}

export function writeTree({ head, cells }: Tree, out: ByteWriter): void {
  out.raw(head);
  for (const cell of cells) {
    out.int32(-1);
    if (cell === null) continue;
    const start = out.length;
    if ('cells' in cell) writeTree(cell, out);
    else out.raw(cell);
    out.setInt32(start - 4, out.length - start);
  }
}

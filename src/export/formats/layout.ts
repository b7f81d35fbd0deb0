// What the formats have in common. They work on bytes, because making a string of each cell would cost more than the
// server's whole part of an export.
import type { PgType } from '../../values/index.js';

/** A column of the query's result. */
export interface ExportColumn {
  readonly name: string;
  readonly type: PgType;
}

/**
 * Takes the server's text for one value, which is in `source` from `start` to `end`, and writes its cell to `out` at
 * `at`. Gives the position after the cell. `out` has room for `Layout.growth` times the value, and a few bytes more.
 */
export type CellWriter = (source: Buffer, start: number, end: number, out: Buffer, at: number) => number;

/** How one format spells the rows of one result. */
export interface Layout {
  /** What the file starts with, even if there are no rows. */
  readonly head: string;
  /** For each column: what stands before its cell, and how its values are written. */
  readonly cells: readonly { readonly before: string; readonly write: CellWriter }[];
  /** Writes every cell of a row in which a value has both a tab and a line break, in place of the column's writer. */
  readonly tabbedLines?: CellWriter | undefined;
  readonly nullCell: string;
  readonly rowEnd: string;
  /** A last line that is not valid in this format, so that no reader takes a failed export for a whole one. */
  readonly cutShort: string;
  /** The most bytes that one byte of a value can become. */
  readonly growth: number;
  /** Whether a row of NULLs comes out as an empty row. */
  readonly hidesNullRows: boolean;
}

export const FAILED = 'The export failed, so this file is not complete.';

export const QUOTE = 0x22;
export const BACKSLASH = 0x5c;
export const TAB = 0x09;
export const LINE_FEED = 0x0a;
export const CARRIAGE_RETURN = 0x0d;
export const SPACE = 0x20;

/** A table with a 1 for each of these ASCII characters, to be looked up by byte. */
export function byteSet(characters: string): Uint8Array {
  const set = new Uint8Array(256);
  for (const byte of Buffer.from(characters)) set[byte] = 1;
  return set;
}

/** Writes the value as it is. */
export const copyCell: CellWriter = (source, start, end, out, at) => {
  let to = at;
  for (let from = start; from < end; from++) out[to++] = source[from] as number;
  return to;
};

/**
 * For the first column. A load refuses a row that repeats the header, so `mark` writes any value that is the name of a
 * column, whatever its case, in a form that a header would not have.
 */
export function markingNames(columns: readonly ExportColumn[], write: CellWriter, mark: CellWriter): CellWriter {
  const names = new Set(columns.map(({ name }) => name.trim().toLowerCase()));
  // Few values have both the length and the first letter of a name, and only those are decoded.
  const lengths = new Set([...names].map((name) => Buffer.byteLength(name)));
  const initials = byteSet([...names].map((name) => name.charAt(0) + name.charAt(0).toUpperCase()).join(''));
  return (source, start, end, out, at) => {
    const mayBeName =
      initials[source[start] as number] === 1 && (lengths.has(end - start) || source[end - 1] === SPACE);
    const isName = mayBeName && names.has(source.toString('utf8', start, end).trim().toLowerCase());
    return (isName ? mark : write)(source, start, end, out, at);
  };
}

/** What `write` makes of a short text, such as a column's name. */
export function spell(write: CellWriter, text: string): string {
  const source = Buffer.from(text);
  const out = Buffer.alloc(source.length * 6 + 8);
  return out.toString('utf8', 0, write(source, 0, source.length, out, 0));
}

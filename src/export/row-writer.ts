import type { Findings } from './findings.js';
import type { Format } from './formats/choose.js';
import { CARRIAGE_RETURN, type CellWriter, copyCell, type ExportColumn, LINE_FEED, TAB } from './formats/layout.js';
import { inUtc } from './formats/utc.js';

const CHUNK_BYTES = 256 * 1024;

type Cells = readonly { readonly before: Buffer; readonly write: CellWriter }[];

/** Whether a value of the DataRow has both a tab and a line break. */
function hasTabbedLines(row: Buffer, start: number, end: number): boolean {
  for (let at = start + 2; at < end; ) {
    const valueEnd = at + 4 + Math.max(0, row.readInt32BE(at));
    let [hasTab, hasBreak] = [false, false];
    for (at += 4; at < valueEnd; at++) {
      const byte = row[at];
      if (byte === TAB) hasTab = true;
      else if (byte === LINE_FEED || byte === CARRIAGE_RETURN) hasBreak = true;
    }
    if (hasTab && hasBreak) return true;
  }
  return false;
}

/** Turns the rows that the server sends into the bytes of a file, and hands those on in chunks. */
export class RowWriter {
  /** See `Layout.cutShort`. */
  readonly cutShort: string;
  readonly #cells: Cells;
  /** See `Layout.tabbedLines`. */
  readonly #tabbedCells: Cells | undefined;
  readonly #nullCell: Buffer;
  readonly #rowEnd: Buffer;
  readonly #growth: number;
  /** The most bytes that a row needs beside its values. */
  readonly #overhead: number;
  readonly #hidesNullRows: boolean;
  readonly #findings: Findings;
  readonly #onChunk: (chunk: Buffer) => void;
  #out: Buffer;
  #length: number;

  /** `onChunk` may keep the chunks that it is given. */
  constructor(format: Format, columns: readonly ExportColumn[], findings: Findings, onChunk: (chunk: Buffer) => void) {
    const layout = format(columns, findings);
    this.cutShort = layout.cutShort;
    const cellsOf = (writeAll?: CellWriter): Cells =>
      layout.cells.map(({ before, write }, index) => ({
        before: Buffer.from(before),
        write: inUtc((columns[index] as ExportColumn).type, writeAll ?? write),
      }));
    this.#cells = cellsOf();
    this.#tabbedCells = layout.tabbedLines && cellsOf(layout.tabbedLines);
    this.#nullCell = Buffer.from(layout.nullCell);
    this.#rowEnd = Buffer.from(layout.rowEnd);
    this.#growth = layout.growth;
    this.#overhead = this.#cells.reduce((sum, { before }) => sum + before.length + 8, this.#rowEnd.length);
    this.#hidesNullRows = layout.hidesNullRows;
    this.#findings = findings;
    this.#onChunk = onChunk;
    this.#out = Buffer.allocUnsafe(CHUNK_BYTES + Buffer.byteLength(layout.head));
    this.#length = this.#out.write(layout.head);
  }

  /** Takes the body of one DataRow message in text form: the number of cells, and each cell after its length. */
  add(row: Buffer, start: number, end: number): void {
    const room = (end - start) * this.#growth + this.#overhead;
    if (this.#length + room > this.#out.length) {
      this.flush();
      this.#out = Buffer.allocUnsafe(Math.max(CHUNK_BYTES, room));
    }
    const out = this.#out;
    const cells = this.#tabbedCells && hasTabbedLines(row, start, end) ? this.#tabbedCells : this.#cells;
    let at = this.#length;
    let from = start + 2;
    let hasValue = false;
    for (let index = 0; index < cells.length; index++) {
      const { before, write } = cells[index] as (typeof cells)[number];
      at = copyCell(before, 0, before.length, out, at);
      const size = row.readInt32BE(from);
      from += 4;
      if (size < 0) at = copyCell(this.#nullCell, 0, this.#nullCell.length, out, at);
      else {
        at = write(row, from, from + size, out, at);
        from += size;
        hasValue = true;
      }
    }
    this.#length = copyCell(this.#rowEnd, 0, this.#rowEnd.length, out, at);
    this.#findings.rows++;
    if (!hasValue && this.#hidesNullRows) this.#findings.nullRows++;
  }

  /** Hands on what has been gathered. */
  flush(): void {
    const chunk = this.#out.subarray(0, this.#length);
    this.#out = this.#out.subarray(this.#length);
    this.#length = 0;
    if (chunk.length > 0) this.#onChunk(chunk);
  }
}

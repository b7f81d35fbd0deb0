import { deflateRawSync, inflateRawSync } from 'node:zlib';

const BLOCK_ROWS = 4096;

interface Block {
  /** The last line of the row before its first. */
  readonly after: number;
  /** Its steps, deflated. Absent if each row is the one line after the last, as in most files. */
  readonly packed: string | undefined;
}

/** The lines of every row so far, for the server may refuse a row long after it was read. It needs next to no memory. */
export class LineIndex {
  length = 0;
  readonly #blocks: Block[] = [];
  /** For each row of the open block: the lines passed over before it (-1 if it shares one), and the breaks inside it. */
  readonly #steps = new Int32Array(2 * BLOCK_ROWS);
  #isRegular = true;
  #after: number;
  #last: number;
  #unpacked: { readonly block: number; readonly rows: number; readonly lines: Float64Array } | undefined;

  /** `headerEnd` is the line after which the rows start. */
  constructor(headerEnd: number) {
    this.#after = headerEnd;
    this.#last = headerEnd;
  }

  add(line: number, lastLine: number): void {
    if (lastLine !== this.#last + 1 || line !== lastLine) {
      const at = 2 * (this.length % BLOCK_ROWS);
      this.#steps[at] = line - this.#last - 1;
      this.#steps[at + 1] = lastLine - line;
      this.#isRegular = false;
    }
    this.#last = lastLine;
    if (++this.length % BLOCK_ROWS !== 0) return;
    const packed = this.#isRegular ? undefined : deflateRawSync(this.#steps, { level: 1 }).toString('latin1');
    this.#blocks.push({ after: this.#after, packed });
    this.#steps.fill(0);
    this.#isRegular = true;
    this.#after = lastLine;
  }

  linesOf(rowIndex: number): [first: number, last: number] {
    const block = Math.floor(rowIndex / BLOCK_ROWS);
    const row = rowIndex % BLOCK_ROWS;
    const closed = this.#blocks[block];
    const after = closed?.after ?? this.#after;
    if (closed ? closed.packed === undefined : this.#isRegular) return [after + row + 1, after + row + 1];
    if (this.#unpacked?.block !== block || row >= this.#unpacked.rows) {
      const bytes = closed && new Uint8Array(inflateRawSync(Buffer.from(closed.packed as string, 'latin1')));
      const lines = Float64Array.from(bytes ? new Int32Array(bytes.buffer) : this.#steps);
      for (let at = 0, line = after; at < lines.length; at++) {
        line += (lines[at] as number) + (at % 2 === 0 ? 1 : 0);
        lines[at] = line;
      }
      this.#unpacked = { block, rows: this.length - block * BLOCK_ROWS, lines };
    }
    const { lines } = this.#unpacked;
    return [lines[2 * row] as number, lines[2 * row + 1] as number];
  }
}

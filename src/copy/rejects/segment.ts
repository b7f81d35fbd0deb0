// Rows of a write with `onReject` that go straight into the table. They are kept until the server has taken them all,
// since their source cannot be read again, and can be put into the form of the staging table if it does not.
import { cellError, type SentField, type WritePlan } from '../../bulk/index.js';
import { ByteWriter, baseType, isJsonType } from '../../values/index.js';
import { CopyColumns } from '../columns.js';
import { binaryFormat, type RowFormat, writeLead } from '../row-format.js';
import { CHUNK_BYTES } from '../sender.js';
import { isAlwaysSure, sureTest } from './sure-values.js';

/** A cell that is staged as text, with its place among the cells of the segment. An object may change, so its text is kept. */
type Unsure = { readonly at: number } & ({ readonly value: unknown } | { readonly text: string });

/** The bytes ahead of the text in the binary form of a JSON type. */
function jsonHeader({ column: { type } }: SentField): number | undefined {
  return isJsonType(type) ? Number(baseType(type).name === 'jsonb') : undefined;
}

export class Segment {
  /** What stands between COPY and FROM. */
  readonly sql: string;
  readonly format: RowFormat;
  /** The size of the chunks that were taken. */
  bytes = 0;
  readonly out = new ByteWriter(CHUNK_BYTES + 4096);
  readonly #plan: WritePlan;
  readonly #fields: readonly SentField[];
  readonly #columns: CopyColumns;
  /** The fields that may need their text, which cannot be had from their bytes. */
  readonly #doubtful: readonly { readonly field: SentField; readonly at: number; isSure(value: unknown): boolean }[];
  readonly #chunks: Buffer[] = [];
  readonly #rowIndexes: number[] = [];
  readonly #shapes: (string | null)[] = [];
  readonly #unsure: Unsure[] = [];

  /** It takes rows that leave the same defaults to the server as `first` does. */
  static like(plan: WritePlan, first: readonly unknown[]): Segment | undefined {
    const columns = new CopyColumns(plan, first);
    return columns.fields.length === 0 ? undefined : new Segment(plan, columns);
  }

  private constructor(plan: WritePlan, columns: CopyColumns) {
    const { fields } = columns;
    this.sql = columns.sql;
    this.format = binaryFormat(plan, fields);
    this.#plan = plan;
    this.#fields = fields;
    this.#columns = columns;
    this.#doubtful = fields
      .map((field, at) => ({ field, at, isSure: sureTest(field) }))
      .filter(({ field }) => !isAlwaysSure(field) && jsonHeader(field) === undefined);
  }

  /** Appends a row to `out`, or gives `false` if it cannot go this way. Leaves nothing of a row that it throws for. */
  add(cells: readonly unknown[], rowIndex: number, shape: string | null): boolean {
    if (!this.#columns.takes(cells)) return false;
    const start = this.out.length;
    const unsure = this.#unsure.length;
    try {
      if (!this.format.row(this.out, cells, rowIndex, undefined)) return false;
      for (const { field, at, isSure } of this.#doubtful) {
        const value = cells[field.index];
        if (value !== null && value !== undefined && !isSure(value)) this.#keep(field, at, value, rowIndex);
      }
    } catch (error) {
      this.out.length = start;
      this.#unsure.length = unsure;
      throw error;
    }
    this.#rowIndexes.push(rowIndex);
    this.#shapes.push(shape);
    return true;
  }

  /** The rows in `out`, to be sent. */
  take(): Buffer {
    const chunk = this.out.take();
    this.#chunks.push(chunk);
    this.bytes += chunk.length;
    return chunk;
  }

  /** Forgets its rows, which the server has taken. */
  clear(): void {
    for (const list of [this.#chunks, this.#rowIndexes, this.#shapes, this.#unsure]) list.length = 0;
    this.bytes = 0;
  }

  /** Gives its rows in chunks for the staging table, and adds to `unparsed` the fields that have cells of text there. */
  *staged(unparsed: Set<SentField>): Generator<Buffer> {
    const all = this.#plan.fields.map((field) => ({
      field,
      isSent: this.#fields.includes(field),
      header: jsonHeader(field),
    }));
    const out = new ByteWriter(2 * CHUNK_BYTES);
    const put = (bytes: Uint8Array | undefined): void => {
      out.int32(bytes ? bytes.length : -1);
      if (bytes) out.raw(bytes);
    };
    let [row, cell, next] = [0, 0, 0];
    this.take();
    for (const chunk of this.#chunks) {
      for (let offset = 0; offset < chunk.length; row++) {
        offset += 2;
        out.int16(2 + 2 * all.length);
        writeLead(out, { rowIndex: this.#rowIndexes[row] as number, shape: this.#shapes[row] as string | null });
        for (const { field, isSent, header } of all) {
          let bytes: Buffer | undefined;
          let text: Buffer | undefined;
          if (isSent) {
            const length = chunk.readInt32BE(offset);
            offset += 4 + Math.max(length, 0);
            if (length >= 0) bytes = chunk.subarray(offset - length, offset);
            if (header !== undefined) text = bytes?.subarray(header);
            if (this.#unsure[next]?.at === cell++) {
              const kept = this.#unsure[next++] as Unsure;
              text = Buffer.from('text' in kept ? kept.text : field.encoder.text(kept.value));
            }
          }
          if (text) unparsed.add(field);
          put(text ? undefined : bytes);
          put(text);
        }
      }
      yield out.take();
    }
  }

  #keep(field: SentField, position: number, value: unknown, rowIndex: number): void {
    const at = this.#rowIndexes.length * this.#fields.length + position;
    try {
      this.#unsure.push(typeof value === 'object' ? { at, text: field.encoder.text(value) } : { at, value });
    } catch (error) {
      throw cellError(error, this.#plan, field, rowIndex);
    }
  }
}

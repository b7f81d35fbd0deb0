// Rows that are in memory, and so can be written more than once.
import { tableChanged } from '../../catalog/index.js';
import { ByteWriter, type Encoder } from '../../values/index.js';
import type { Unread } from '../plan/cell-reader.js';
import type { SentField, WritePlan } from '../plan/plan.js';
import { cellError } from './cell-error.js';

/** The most that is sent in one statement's parameters. With more, a few round trips cost little beside the rows. */
export const SHORT = { rows: 2000, bytes: 8 * 2 ** 20 };

export interface Rows {
  readonly length: number;
  /** As `WritePlan.read`. */
  read(plan: WritePlan, rowIndex: number, cells: unknown[]): Unread;
  /** What takes a field's cells, and the field's own values too. */
  encoderOf(field: SentField): Encoder;
}

export function arrayRows(rows: readonly unknown[]): Rows {
  return {
    length: rows.length,
    read: (plan, rowIndex, cells) => plan.read(rows[rowIndex], rowIndex, cells),
    encoderOf: (field) => field.encoder,
  };
}

/** A snapshot of an object, as its encoder has encoded it. */
class Encoded {
  readonly text: string;
  readonly binary: Buffer | undefined;

  constructor(value: object, { text, binary }: Encoder, scratch: ByteWriter) {
    scratch.length = 0;
    this.binary = binary?.(value, scratch) ? Buffer.from(scratch.bytes.subarray(0, scratch.length)) : undefined;
    this.text = text(value);
  }
}

/** Wraps the encoder so that it also takes such snapshots. */
function takingEncoded({ text, binary }: Encoder): Encoder {
  return {
    text: (value) => (value instanceof Encoded ? value.text : text(value)),
    binary:
      binary &&
      ((value, out) => {
        if (!(value instanceof Encoded)) return binary(value, out);
        if (value.binary) out.raw(value.binary);
        return value.binary !== undefined;
      }),
  };
}

const essence = (fields: readonly SentField[]): string =>
  JSON.stringify(fields.map(({ name, column }) => [name, column.type, column.typmod]));

/** The rows of a source that can be read only once and may reuse its objects, each as it was when it was added. */
export class CapturedRows implements Rows {
  /** Roughly the size of the values. */
  bytes = 0;
  #plan: WritePlan;
  readonly #from: number;
  readonly #rows: { readonly cells: readonly unknown[]; readonly unread: Unread }[] = [];
  readonly #scratch = new ByteWriter();

  /** `from` is the index of the first row that it will get. Earlier ones count in `length`, and cannot be read. */
  constructor(plan: WritePlan, from = 0) {
    this.#plan = plan;
    this.#from = from;
  }

  get length(): number {
    return this.#from + this.#rows.length;
  }

  encoderOf(field: SentField): Encoder {
    return takingEncoded(field.encoder);
  }

  add(row: unknown): void {
    const plan = this.#plan;
    const cells = new Array<unknown>(plan.fields.length);
    const unread = plan.read(row, this.length, cells);
    for (const field of plan.fields) {
      const value = cells[field.index];
      this.bytes += typeof value === 'string' ? value.length : 8;
      if (typeof value !== 'object' || value === null) continue;
      try {
        const encoded = new Encoded(value, field.encoder, this.#scratch);
        cells[field.index] = encoded;
        this.bytes += encoded.text.length;
      } catch (error) {
        throw cellError(error, plan, field, this.length);
      }
    }
    this.#rows.push({ cells, unread });
  }

  read(plan: WritePlan, rowIndex: number, cells: unknown[]): Unread {
    // A write that is retried has released the table for a moment, so the table may have been altered.
    if (plan !== this.#plan && essence(plan.fields) !== essence(this.#plan.fields)) throw tableChanged(plan.table);
    this.#plan = plan;
    const row = this.#rows[rowIndex - this.#from] as { cells: readonly unknown[]; unread: Unread };
    for (let i = 0; i < row.cells.length; i++) cells[i] = row.cells[i];
    return row.unread;
  }
}

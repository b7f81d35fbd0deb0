// COPY's two formats. Binary is the faster; text carries whatever the server can parse.
import { cellError, type SentField, type WritePlan } from '../bulk/index.js';
import type { ByteWriter, Encoder } from '../values/index.js';

/** What a staging table holds ahead of the cells. */
export interface Lead {
  rowIndex: number;
  shape: string | null;
}

/** Writes rows of one list of columns. */
export interface RowFormat {
  readonly name: 'binary' | 'text';
  begin(out: ByteWriter): void;
  /** Appends a row. Gives `false`, with nothing appended, if this format cannot carry it. */
  row(out: ByteWriter, cells: readonly unknown[], rowIndex: number, lead: Lead | undefined): boolean;
  end(out: ByteWriter): void;
}

const SIGNATURE = Buffer.from('PGCOPY\n\xff\r\n\0', 'latin1');

/** A column without a binary form still takes NULLs. */
const NEEDS_TEXT: NonNullable<Encoder['binary']> = () => false;

/** Writes the lead in binary. */
export function writeLead(out: ByteWriter, { rowIndex, shape }: Lead): void {
  out.int32(8);
  out.int32(Math.floor(rowIndex / 2 ** 32));
  out.int32(rowIndex);
  out.int32(shape === null ? -1 : shape.length);
  if (shape !== null) out.utf8(shape);
}

/** Carries the values whose encoders have a binary form for them. */
export function binaryFormat(plan: WritePlan, fields: readonly SentField[]): RowFormat {
  const indexes = fields.map((field) => field.index);
  const writers = fields.map((field) => field.encoder.binary ?? NEEDS_TEXT);
  return {
    name: 'binary',
    begin(out) {
      out.raw(SIGNATURE);
      // No flags, and no extension.
      out.int32(0);
      out.int32(0);
    },
    row(out, cells, rowIndex, lead) {
      const rowStart = out.length;
      out.int16(fields.length + (lead ? 2 : 0));
      if (lead) writeLead(out, lead);
      let i = 0;
      try {
        for (; i < indexes.length; i++) {
          const value = cells[indexes[i] as number];
          const start = out.length;
          out.int32(-1);
          if (value === null || value === undefined) continue;
          if (!(writers[i] as typeof NEEDS_TEXT)(value, out)) {
            out.length = rowStart;
            return false;
          }
          out.setInt32(start, out.length - start - 4);
        }
      } catch (error) {
        throw cellError(error, plan, fields[i] as SentField, rowIndex);
      }
      return true;
    },
    end: (out) => out.int16(-1),
  };
}

const SPECIAL = /[\\\t\n\r]/;
const EVERY_SPECIAL = new RegExp(SPECIAL, 'g');
const ESCAPES: Readonly<Record<string, string>> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };

const escaped = (text: string): string =>
  SPECIAL.test(text) ? text.replace(EVERY_SPECIAL, (special) => ESCAPES[special] as string) : text;

/** Carries every value. */
export function textFormat(plan: WritePlan, fields: readonly SentField[]): RowFormat {
  return {
    name: 'text',
    begin() {},
    row(out, cells, rowIndex, lead) {
      let line = lead ? `${lead.rowIndex}\t${lead.shape ?? '\\N'}` : undefined;
      for (const field of fields) {
        const value = cells[field.index];
        let text = '\\N';
        try {
          if (value !== null && value !== undefined) text = escaped(field.encoder.text(value));
        } catch (error) {
          throw cellError(error, plan, field, rowIndex);
        }
        line = line === undefined ? text : `${line}\t${text}`;
      }
      out.utf8(`${line}\n`);
      return true;
    },
    end() {},
  };
}

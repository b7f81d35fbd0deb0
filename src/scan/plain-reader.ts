import { defineKey } from '../decorators/index.js';
import type { Decoder } from '../values/index.js';
import { columnsUnder, markerOf, type ObjectPlan, type RowPlan } from './plan.js';

/** Makes one value of each row of one result shape. It throws a `CellFailure` when a decoder throws. */
export interface RowReader {
  /** From cells that the decoders' `text` takes, or `null`. */
  readonly text: (row: readonly unknown[]) => unknown;
  /** From a DataRow's body, in which a column is binary if its decoder has `binary`. */
  readonly bytes: (bytes: Buffer, offset: number) => unknown;
}

/** A decoder's error with its column. Whoever knows the row turns it into a `ScanError`. */
export class CellFailure {
  readonly index: number;
  readonly error: unknown;

  constructor(index: number, error: unknown) {
    this.index = index;
    this.error = error;
  }
}

export type BytesDecoder = NonNullable<Decoder['binary']>;

/** Reads a field of a DataRow in the form that it was asked for. */
export function bytesDecoder({ text, binary }: Decoder): BytesDecoder {
  return binary ?? ((bytes, start, end) => text(bytes.toString(undefined, start, end)));
}

/** Stands for SQL NULL among decoded values, of which `null` may be one. */
const SQL_NULL = Symbol('NULL');

type Build = (values: readonly unknown[]) => unknown;

function builder(plan: ObjectPlan | number): Build {
  if (typeof plan === 'number') return (values) => (values[plan] === SQL_NULL ? null : values[plan]);
  const { target: Target, nullable } = plan;
  const indexes = columnsUnder(plan);
  const properties = [...plan.properties].map(([key, inner]) => ({ key, build: builder(inner) }));
  const mark = markerOf(plan);
  return (values) => {
    if (nullable && indexes.every((index) => values[index] === SQL_NULL)) return null;
    const object = (Target ? new Target() : {}) as Record<string, unknown>;
    for (const { key, build } of properties) {
      if (key === '__proto__') defineKey(object, key, build(values));
      else object[key] = build(values);
    }
    mark?.(object);
    return object;
  };
}

/** A reader made of closures, for where code cannot be generated or would not pay. */
export function plainReader({ root }: RowPlan, decoders: readonly (Decoder | undefined)[]): RowReader {
  const build = builder(root);
  const fromBytes = decoders.map((decoder) => decoder && bytesDecoder(decoder));
  const read = (cell: (index: number) => unknown): unknown => {
    const values: unknown[] = [];
    try {
      while (values.length < decoders.length) values.push(cell(values.length));
    } catch (error) {
      throw new CellFailure(values.length, error);
    }
    return build(values);
  };
  return {
    text: (row) => read((index) => (row[index] === null ? SQL_NULL : decoders[index]?.text(row[index] as string))),
    bytes(bytes, offset) {
      let end = offset + 2;
      return read((index) => {
        const length = bytes.readInt32BE(end);
        const start = end + 4;
        end = start + Math.max(length, 0);
        return length < 0 ? SQL_NULL : fromBytes[index]?.(bytes, start, end);
      });
    },
  };
}

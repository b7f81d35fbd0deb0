import type { ByteWriter } from '../byte-writer.js';
import type { Encoder } from '../types.js';
import { ValueError, wrongKind } from '../value-error.js';
import { MAX_DIMENSIONS } from './array-read.js';
import { quoteItem, storable } from './strings.js';

/** How the elements of one array type are written. */
export interface ArrayLayout {
  readonly element: Encoder;
  /** The declared element type, which for an array of a domain is the domain. */
  readonly elementOid: number;
  readonly delimiter: string;
  /** Whether a JavaScript array inside the value is one element, as in `jsonb[]`, and not a further dimension. */
  readonly isElement: (nested: unknown[]) => boolean;
}

function badShape(reason: string, remedy: string): ValueError {
  return new ValueError('INVALID_VALUE', reason, remedy);
}

function ragged(): ValueError {
  return badShape(
    'the nested arrays differ in length or depth',
    'PostgreSQL arrays are rectangular: pad with null, or use a jsonb column.',
  );
}

/** The length of each dimension, once it is certain that the whole value has that shape. */
function shapeOf(value: unknown, { isElement }: ArrayLayout): number[] {
  if (!Array.isArray(value)) throw wrongKind(value, 'an array');
  if (value.length === 0) return [];
  const shape = [value.length];
  for (let first: unknown = value[0]; Array.isArray(first) && !isElement(first); first = first[0]) {
    if (first.length === 0) throw badShape('a nested array is empty', 'Pass [] itself, or use a jsonb column.');
    if (shape.push(first.length) > MAX_DIMENSIONS) {
      throw badShape(`the array has more than ${MAX_DIMENSIONS} dimensions`, 'Use a jsonb column.');
    }
  }
  const check = (list: unknown, depth: number): void => {
    if (!Array.isArray(list) || list.length !== shape[depth]) throw ragged();
    for (const item of list) {
      if (depth + 1 < shape.length) check(item, depth + 1);
      else if (item === undefined) throw badShape('the array holds undefined or a hole', 'Pass null for NULL.');
      else if (Array.isArray(item) && !isElement(item)) throw ragged();
    }
  };
  check(value, 0);
  return shape;
}

function listText(list: unknown[], depth: number, layout: ArrayLayout): string {
  const items = list.map((item) => {
    if (depth > 1) return listText(item as unknown[], depth - 1, layout);
    return item === null ? 'NULL' : quoteItem(layout.element.text(item));
  });
  return `{${items.join(layout.delimiter)}}`;
}

function writeArray(value: unknown, out: ByteWriter, layout: ArrayLayout, write: NonNullable<Encoder['binary']>) {
  const shape = shapeOf(value, layout);
  const elements = shape.length > 1 ? (value as unknown[]).flat(shape.length - 1) : (value as unknown[]);
  const start = out.length;
  out.int32(shape.length);
  out.int32(elements.includes(null) ? 1 : 0);
  out.int32(layout.elementOid);
  for (const length of shape) {
    out.int32(length);
    out.int32(1);
  }
  for (const element of elements) {
    out.int32(-1);
    if (element === null) continue;
    const body = out.length;
    if (!write(element, out)) {
      out.length = start;
      return false;
    }
    out.setInt32(body - 4, out.length - body);
  }
  return true;
}

/** Writes rectangular arrays of any depth. A string is the server's text for the whole array. */
export function arrayEncoder(layout: ArrayLayout): Encoder {
  const write = layout.element.binary;
  return {
    text: (value) =>
      typeof value === 'string' ? storable(value) : listText(value as unknown[], shapeOf(value, layout).length, layout),
    binary: write && ((value, out) => typeof value !== 'string' && writeArray(value, out, layout, write)),
  };
}

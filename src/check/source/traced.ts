// Text that knows where in the source each of its characters was written.
import { tokenize } from '../../sql/index.js';
import { PARAMETER } from '../../wildcard/index.js';
import type { Node, SourceFile } from '../compiler/index.js';
import type { Position } from '../report.js';

export interface Place {
  /** A module, or a file of SQL. */
  readonly file: Pick<SourceFile, 'fileName' | 'text'>;
  readonly offset: number;
}

export interface Traced {
  readonly text: string;
  /** One for each UTF-16 unit of `text`. */
  readonly places: readonly Place[];
}

const CHARACTER = /\\(?:u\{([\da-f]+)\}|u[\da-f]{4}|x[\da-f]{2}|(\r\n|[\r\n\u2028\u2029])|.)|\r\n|./gis;

export const placeOf = (node: Node): Place => ({ file: node.getSourceFile(), offset: node.getStart() });

const lineStarts = new WeakMap<Place['file'], number[]>();

export function positionOf({ file, offset }: Place): Position {
  const starts = lineStarts.get(file) ?? [0, ...[...file.text.matchAll(/\r\n?|\n/g)].map((m) => m.index + m[0].length)];
  lineStarts.set(file, starts);
  const line = starts.findLastIndex((start) => start <= offset);
  return { file: file.fileName, line: line + 1, column: offset - (starts[line] ?? 0) + 1 };
}

/** Text that an expression computes, all of which points at that expression. */
export function madeBy(node: Node, text: string): Traced {
  return { text, places: Array<Place>(text.length).fill(placeOf(node)) };
}

const literals = new WeakMap<Node, Traced>();

/** The value of a string literal or a piece of a template. Escapes and CRLF are longer in the source. */
export function literalText(node: Node): Traced {
  const known = literals.get(node);
  if (known) return known;
  const { file, offset } = placeOf(node);
  const places: Place[] = [];
  for (const { index, 1: codePoint, 2: continuation } of file.text.slice(offset + 1, node.end).matchAll(CHARACTER)) {
    const place = { file, offset: offset + 1 + index };
    if (continuation === undefined) places.push(place);
    if (Number.parseInt(codePoint ?? '0', 16) > 0xffff) places.push(place);
  }
  const traced = { text: node.text, places: places.slice(0, node.text.length) };
  literals.set(node, traced);
  return traced;
}

export function concat(parts: readonly Traced[]): Traced {
  return { text: parts.map(({ text }) => text).join(''), places: parts.flatMap(({ places }) => places) };
}

export function slice({ text, places }: Traced, start: number, end?: number): Traced {
  return { text: text.slice(start, end), places: places.slice(start, end) };
}

/** Puts `PARAMETER` in place of each `@name`. */
export function markNamed(sql: Traced): Traced {
  return concat(
    Array.from(tokenize(sql.text), ({ kind, text, offset }) =>
      kind === 'named'
        ? { ...slice(sql, offset, offset + 1), text: PARAMETER }
        : slice(sql, offset, offset + text.length),
    ),
  );
}

/** Traces the SQL that the library made of `pattern`, by numbering its parameters and adding white space and brackets. */
export function retrace(pattern: Traced, text: string): Traced {
  const places: Place[] = [];
  for (let from = 0; places.length < text.length; ) {
    const place = (pattern.places[from] ?? pattern.places.at(-1)) as Place;
    const at = places.length;
    const number = pattern.text[from] === PARAMETER ? /^\$\d+/.exec(text.slice(at, at + 8))?.[0] : undefined;
    if (number || pattern.text[from] === text[at]) from++;
    places.push(...Array<Place>(number?.length ?? 1).fill(place));
  }
  return { text, places };
}

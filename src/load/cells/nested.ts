// Values with others inside. Each of those is read as a cell of its type would be, so that the server rounds none.
import { formatComposite, parseComposite } from '../../values/index.js';
import { isJson, jsonParts, unquote } from '../records/json-text.js';
import { type CellReader, unreadable } from './conventions.js';

/** As `CellReader`, but it gives the server's text. */
export type PartReader = (text: string) => string;

/** PostgreSQL's arrays have no more dimensions. */
const MAX_DEPTH = 6;
const BOUNDS = /^(?:\[[-+\d]+(?::[-+\d]+)?\])+\s*=\s*/;
const BLANK = /[ \t\n\r\v\f]/;

const notAnArray = () => unreadable('the cell is not an array', 'Write it as {a,b}, or as a JSON array.');

/** What an array's reader needs to know of its elements. */
export interface Elements {
  readonly read: CellReader;
  /** For a string in a JSON array, which is spelt as a cell is. */
  readonly readString: CellReader;
  readonly delimiter: string;
  /** Whether each is a JSON value, or each an array of its own. */
  readonly kind: 'json' | 'array' | 'other';
  /** The server's text for an array of what `read` gives. */
  readonly format: (array: unknown[]) => string;
}

function fromJson(json: string, elements: Elements, depth: number): unknown[] {
  if (depth > MAX_DEPTH) throw notAnArray();
  return jsonParts(json).map((item) => {
    if (item === 'null') return null;
    if (elements.kind === 'json') return elements.read(item);
    if (item.startsWith('[') && elements.kind === 'other') return fromJson(item, elements, depth + 1);
    return item.startsWith('"') ? elements.readString(unquote(item)) : elements.read(item);
  });
}

function fromLiteral(text: string, { read, delimiter }: Elements): unknown[] {
  let at = 0;
  const skipBlanks = (): void => {
    while (BLANK.test(text.charAt(at))) at++;
  };
  const element = (): unknown => {
    const isQuoted = text[at] === '"';
    const start = at;
    let value = '';
    let kept = 0;
    for (at += isQuoted ? 1 : 0; isQuoted ? text[at] !== '"' : text[at] !== delimiter && text[at] !== '}'; at++) {
      if (at >= text.length || (!isQuoted && (text[at] === '"' || text[at] === '{'))) throw notAnArray();
      const isEscaped = text[at] === '\\';
      const character = text.charAt(isEscaped ? ++at : at);
      value += character;
      if (isQuoted || isEscaped || !BLANK.test(character)) kept = value.length;
    }
    if (isQuoted) at++;
    else if (kept === 0) throw notAnArray();
    return /^null\s*$/i.test(text.slice(start, at)) ? null : read(value.slice(0, kept));
  };
  const list = (depth: number): unknown[] => {
    if (text[at++] !== '{' || depth > MAX_DEPTH) throw notAnArray();
    const items: unknown[] = [];
    for (skipBlanks(); text[at] !== '}'; skipBlanks()) {
      if (items.length > 0 && text[at++] !== delimiter) throw notAnArray();
      skipBlanks();
      items.push(text[at] === '{' ? list(depth + 1) : element());
    }
    at++;
    return items;
  };
  const array = list(1);
  if (at < text.length) throw notAnArray();
  return array;
}

/** Reads `{a,b}` or a JSON array. */
export function arrayReader(elements: Elements): CellReader {
  return (cell) => {
    const text = cell.trim();
    if (text.startsWith('{')) return fromLiteral(text, elements);
    const bounds = BOUNDS.exec(text)?.[0];
    if (bounds) return bounds + elements.format(fromLiteral(text.slice(bounds.length), elements));
    if (text.startsWith('[') && isJson(text)) return fromJson(text, elements, 1);
    throw notAnArray();
  };
}

/** Reads a row value, `(a,b)`. */
export function compositeReader(attributes: readonly PartReader[]): PartReader {
  return (text) => {
    const parts = parseComposite(text.trim());
    if (parts.length !== Math.max(1, attributes.length)) {
      throw unreadable(`the value has ${parts.length} parts, and its type ${attributes.length}`);
    }
    return formatComposite(parts.map((part, at) => (part === null ? null : (attributes[at]?.(part) ?? part))));
  };
}

/** Reads a range, `[a,b)`, or if `isMultiple` any number of them in braces. */
export function rangeReader(bound: PartReader, isMultiple: boolean): CellReader {
  // A range quotes its bounds as a row value does.
  const bounds = compositeReader([bound, bound]);
  const range = (text: string) => text[0] + bounds(`(${text.slice(1, -1)})`).slice(1, -1) + text.slice(-1);
  if (isMultiple) return (text) => text.replace(/[[(][^[\]()]*[\])]/g, range);
  return (text) => (/^[[(].*[\])]$/s.test(text.trim()) ? range(text.trim()) : text);
}

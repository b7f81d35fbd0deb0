import { invalidArgument } from '../../errors.js';
import { baseType, builtinName, isJsonType, type PgType } from '../../values/index.js';
import type { Findings } from '../findings.js';
import {
  BACKSLASH,
  CARRIAGE_RETURN,
  type CellWriter,
  copyCell,
  type ExportColumn,
  FAILED,
  type Layout,
  LINE_FEED,
  QUOTE,
  SPACE,
} from './layout.js';

const [OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET, COMMA, NINE, LETTER_T] = [
  0x7b, 0x7d, 0x5b, 0x5d, 0x2c, 0x39, 0x74,
];
const [TRUE, FALSE, NULL, SQL_NULL] = [
  Buffer.from('true'),
  Buffer.from('false'),
  Buffer.from('null'),
  Buffer.from('NULL'),
];
const NUMBER_TYPES = new Set<unknown>(['int2', 'int4', 'int8', 'oid', 'float4', 'float8', 'numeric']);

/** JSON's escape for each control character. */
const CONTROLS = Array.from({ length: SPACE }, (_, code) =>
  Buffer.from(JSON.stringify(String.fromCharCode(code)).slice(1, -1)),
);

const put = (word: Buffer, out: Buffer, at: number): number => copyCell(word, 0, word.length, out, at);

const isWord = (word: Buffer, source: Buffer, start: number, end: number): boolean =>
  end - start === word.length && source[start] === word[0] && word.compare(source, start, end) === 0;

const stringCell: CellWriter = (source, start, end, out, at) => {
  let to = at;
  out[to++] = QUOTE;
  for (let from = start; from < end; from++) {
    const byte = source[from] as number;
    if (byte < SPACE) to = put(CONTROLS[byte] as Buffer, out, to);
    else {
      if (byte === QUOTE || byte === BACKSLASH) out[to++] = BACKSLASH;
      out[to++] = byte;
    }
  }
  out[to++] = QUOTE;
  return to;
};

/** Keeps every digit. JSON has no number for NaN and Infinity, which end in a letter, so they become strings. */
const numberCell: CellWriter = (source, start, end, out, at) =>
  (source[end - 1] as number) <= NINE ? copyCell(source, start, end, out, at) : stringCell(source, start, end, out, at);

const booleanCell: CellWriter = (source, start, _end, out, at) =>
  put(source[start] === LETTER_T ? TRUE : FALSE, out, at);

/** Writes JSON as it stands, on one line. The type `json` keeps the white space that it was given; `jsonb` does not. */
function jsonCell(name: string, { jsonNulls, jsonSpaces }: Findings): CellWriter {
  return (source, start, end, out, at) => {
    let [first, last, to] = [start, end, at];
    while ((source[first] as number) <= SPACE) first++;
    while ((source[last - 1] as number) <= SPACE) last--;
    let isExact = last - first === end - start;
    for (let from = first; from < last; from++) {
      const byte = source[from] as number;
      const breaksLine = byte === LINE_FEED || byte === CARRIAGE_RETURN;
      if (breaksLine) isExact = false;
      out[to++] = breaksLine ? SPACE : byte;
    }
    if (!isExact) jsonSpaces.add(name);
    if (isWord(NULL, source, first, last)) jsonNulls.add(name);
    return to;
  };
}

/** Turns `{1,NULL}` into `[1,null]`. An array that does not start at 1, such as `[0:1]={1,2}`, stays the server's text. */
function arrayCell(element: CellWriter, delimiter: number): CellWriter {
  return (source, start, end, out, at) => {
    if (source[start] !== OPEN_BRACE) return stringCell(source, start, end, out, at);
    let to = at;
    for (let from = start; from < end; ) {
      const first = from;
      const byte = source[from++];
      if (byte === OPEN_BRACE) out[to++] = OPEN_BRACKET;
      else if (byte === CLOSE_BRACE) out[to++] = CLOSE_BRACKET;
      else if (byte === delimiter) out[to++] = COMMA;
      else if (byte === QUOTE) {
        // The server escapes quotes and backslashes in an element just as JSON does.
        while (source[from] !== QUOTE) from += source[from] === BACKSLASH ? 2 : 1;
        from++;
        for (let index = first; index < from; index++) {
          const inner = source[index] as number;
          if (inner < SPACE) to = put(CONTROLS[inner] as Buffer, out, to);
          else out[to++] = inner;
        }
      } else {
        while (source[from] !== delimiter && source[from] !== CLOSE_BRACE) from++;
        to = isWord(SQL_NULL, source, first, from) ? put(NULL, out, to) : element(source, first, from, out, to);
      }
    }
    return to;
  };
}

function valueWriter(type: PgType): CellWriter {
  const base = baseType(type);
  if (base.kind === 'array') {
    // As a JSON array, these could not tell an element that is an array from a dimension, or JSON's null from NULL.
    if (isJsonType(base.element) || baseType(base.element).kind === 'array') return stringCell;
    return arrayCell(valueWriter(base.element), base.delimiter.charCodeAt(0));
  }
  const name = builtinName(base);
  if (name === 'bool') return booleanCell;
  return NUMBER_TYPES.has(name) ? numberCell : stringCell;
}

/** One JSON object on each line, with a key for each column. It throws if two columns have the same name. */
export function jsonLinesLayout(columns: readonly ExportColumn[], findings: Findings): Layout {
  const names = columns.map(({ name }) => name);
  const twice = names.find((name, index) => names.indexOf(name) !== index);
  if (twice !== undefined) {
    throw invalidArgument(
      `The query has two columns named ${JSON.stringify(twice)}, and a JSON object can keep only one.\nRename one with AS.`,
    );
  }
  return {
    head: '',
    cells: columns.map(({ name, type }, index) => ({
      before: `${index === 0 ? '{' : ','}${JSON.stringify(name)}:`,
      write: isJsonType(type) ? jsonCell(name, findings) : valueWriter(type),
    })),
    nullCell: 'null',
    rowEnd: '}\n',
    cutShort: `${FAILED}\n`,
    growth: 6,
    hidesNullRows: false,
  };
}

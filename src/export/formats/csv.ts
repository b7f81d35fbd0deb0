import { baseType, builtinName } from '../../values/index.js';
import type { Findings } from '../findings.js';
import { isFormula } from './formula.js';
import {
  BACKSLASH,
  byteSet,
  type CellWriter,
  copyCell,
  type ExportColumn,
  FAILED,
  type Layout,
  markingNames,
  QUOTE,
  SPACE,
  spell,
} from './layout.js';

const APOSTROPHE = 0x27;
const BYTE_ORDER_MARK = '\ufeff';

/** The types whose text never needs quotes, and is never a formula. */
const PLAIN_TYPES = new Set<unknown>(['bool', 'int2', 'int4', 'int8', 'oid', 'float4', 'float8', 'numeric', 'uuid']);
/** The types whose text may begin with a minus sign, but cannot hold anything that a user wrote. */
const SIGNED_TYPES = new Set<unknown>(['date', 'timestamp', 'timestamptz', 'interval']);

const quotedCell: CellWriter = (source, start, end, out, at) => {
  let to = at;
  out[to++] = QUOTE;
  for (let from = start; from < end; from++) {
    const byte = source[from] as number;
    if (byte === QUOTE) out[to++] = QUOTE;
    out[to++] = byte;
  }
  out[to++] = QUOTE;
  return to;
};

/** Puts quotes around a value that holds a `special` byte, or that a reader could take for something else. */
function cellWriter(special: Uint8Array): CellWriter {
  return (source, start, end, out, at) => {
    const first = source[start] as number;
    // Without quotes, an empty cell is NULL, a blank one may pass for empty, `\N` looks like NULL, and `\.` ends a COPY.
    if (start === end || first <= SPACE || (first === BACKSLASH && end - start === 2)) {
      return quotedCell(source, start, end, out, at);
    }
    let to = at;
    for (let from = start; from < end; from++) {
      const byte = source[from] as number;
      if (special[byte] === 1) return quotedCell(source, start, end, out, at);
      out[to++] = byte;
    }
    return to;
  };
}

/** Writes a formula with an apostrophe before it, which makes a spreadsheet show it as text. */
function disarming(write: CellWriter): CellWriter {
  return (source, start, end, out, at) => {
    if (!isFormula(source, start, end)) return write(source, start, end, out, at);
    const text = Buffer.concat([Buffer.of(APOSTROPHE), source.subarray(start, end)]);
    return write(text, 0, text.length, out, at);
  };
}

/** Writes a formula as it is, and notes its column. */
function noting(write: CellWriter, name: string, { formulas }: Findings): CellWriter {
  return (source, start, end, out, at) => {
    if (isFormula(source, start, end)) formulas.add(name);
    return write(source, start, end, out, at);
  };
}

/** CSV as COPY reads it: with a header, an empty cell for NULL, and `""` for the empty string. */
export function csvLayout(
  columns: readonly ExportColumn[],
  findings: Findings,
  { delimiter, spreadsheet }: { readonly delimiter: string; readonly spreadsheet: boolean },
): Layout {
  // A load finds the delimiter from the header. A spreadsheet goes by its locale, and may cut at any of these.
  const cautious = cellWriter(byteSet('"\r\n,;\t|'));
  const exact = cellWriter(byteSet(`"\r\n${delimiter}`));

  const writerFor = ({ name, type }: ExportColumn): CellWriter => {
    const typeName = builtinName(baseType(type));
    if (PLAIN_TYPES.has(typeName)) return copyCell;
    if (typeName === 'money') return exact;
    if (spreadsheet) return disarming(cautious);
    return SIGNED_TYPES.has(typeName) ? exact : noting(exact, name, findings);
  };
  const header = columns.map(({ name }) =>
    spell(spreadsheet ? disarming(cautious) : noting(cautious, name, findings), name),
  );
  const isMarked = columns.length > 1 && !spreadsheet;
  return {
    head: `${spreadsheet ? BYTE_ORDER_MARK : ''}${header.join(delimiter)}\n`,
    cells: columns.map((column, index) => {
      const write = writerFor(column);
      if (index > 0) return { before: delimiter, write };
      return { before: '', write: isMarked ? markingNames(columns, write, quotedCell) : write };
    }),
    // Between tabs, one quoted cell whose lines look like records would be taken for a stray quote.
    tabbedLines: delimiter === '\t' && !spreadsheet ? quotedCell : undefined,
    nullCell: '',
    rowEnd: '\n',
    cutShort: `"${FAILED}\n`,
    growth: 2,
    hidesNullRows: true,
  };
}

import { BACKSLASH, type CellWriter, type ExportColumn, FAILED, type Layout, markingNames, spell } from './layout.js';

/** For each byte that COPY escapes, the letter that follows the backslash. */
const ESCAPES = new Uint8Array(256);
for (const [character, letter] of ['\bb', '\ff', '\nn', '\rr', '\tt', '\vv', '\\\\'].map((pair) => Buffer.from(pair))) {
  ESCAPES[character as number] = letter as number;
}

const textCell: CellWriter = (source, start, end, out, at) => {
  let to = at;
  for (let from = start; from < end; from++) {
    const byte = source[from] as number;
    const letter = ESCAPES[byte] as number;
    if (letter !== 0) out[to++] = BACKSLASH;
    out[to++] = letter || byte;
  }
  return to;
};

/** Writes the value's first character as the octal escapes of its bytes. */
const markedCell: CellWriter = (source, start, end, out, at) => {
  const first = Buffer.from([...source.toString('utf8', start, end)][0] ?? '');
  const escapes = [...first].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
  return textCell(source, start + first.length, end, out, at + out.write(escapes, at));
};

/** The text format of COPY, with a header: tabs between cells, backslash escapes, and `\N` for NULL. */
export function textLayout(columns: readonly ExportColumn[]): Layout {
  const first = columns.length > 1 ? markingNames(columns, textCell, markedCell) : textCell;
  return {
    head: `${columns.map(({ name }) => spell(textCell, name)).join('\t')}\n`,
    cells: columns.map((_, index) => (index === 0 ? { before: '', write: first } : { before: '\t', write: textCell })),
    nullCell: '\\N',
    rowEnd: '\n',
    cutShort: `${'\t'.repeat(columns.length)}${FAILED}\n`,
    growth: 2,
    hidesNullRows: false,
  };
}

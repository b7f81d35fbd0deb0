import { BACKSLASH, type CellWriter, type ExportColumn, FAILED, type Layout, spell } from './layout.js';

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

/** The text format of COPY, with a header: tabs between cells, backslash escapes, and `\N` for NULL. */
export function textLayout(columns: readonly ExportColumn[]): Layout {
  return {
    head: `${columns.map(({ name }) => spell(textCell, name)).join('\t')}\n`,
    cells: columns.map((_, index) => ({ before: index === 0 ? '' : '\t', write: textCell })),
    nullCell: '\\N',
    rowEnd: '\n',
    cutShort: `${'\t'.repeat(columns.length)}${FAILED}\n`,
    growth: 2,
    hidesNullRows: false,
  };
}

// Signs that a delimited file means something else than CSV makes of it.
import { invalidFile } from '../errors.js';
import { needing } from '../needs.js';
import type { CellScanner } from './cell-scanner.js';
import type { Warn } from './record-file.js';

/** The most records that are taken for a footer. */
export const MAX_FOOTER = 10;
/** A file with more empty rows than this has them as part of its layout. */
const MAX_GAPS = 3;

/** `AB-12` and `C-345` have one shape. */
const shapeOf = (cell = ''): string => cell.replace(/\p{L}+/gu, 'a').replace(/\d+/g, '9');

/** Throws if the record that spans lines is rather several, which a stray quote has joined. */
export function refuseJoinedRecords({ record, delimiter, line, lastLine }: CellScanner, width: number): void {
  const [first = [], ...others] = record
    .split(/[\r\n]+/, 100)
    .filter(Boolean)
    .map((text) => text.split(delimiter));
  if (width < 2 || first.length !== width) return;
  // Commas are common in text, so there a line must also have a number or a code where the first line has one.
  const isAlike = (cells: string[]) =>
    delimiter === '\t'
      ? cells[0] !== ''
      : first.some((cell, at) => /\d/.test(cell) && shapeOf(cell) === shapeOf(cells[at]));
  if (2 * others.filter((cells) => cells.length === width && isAlike(cells)).length <= others.length) return;
  const error = invalidFile(
    `a quoted cell runs on to line ${lastLine}, and its lines look like records.\n` +
      "If quotes are ordinary characters in this file, set the option quote to 'none'. " +
      `If this is one cell, set the option quote to '"'.`,
    line,
  );
  const note = 'unless a quoted cell really spans those lines';
  throw needing(error, { option: 'quote', choices: ['none'], note });
}

/** Gives a function that looks at a file's text, piece by piece, and warns once if it has the escapes of a dump. */
export function escapeWatcher(delimiter: string, isNullNamed: boolean, warn: Warn): (text: string) => void {
  const edge = `[\\r\\n\\u{${delimiter.charCodeAt(0).toString(16)}}]`;
  const bareNull = new RegExp(`(?:^|${edge})\\\\N(?:$|${edge})`, 'u');
  let hasWarned = false;
  return (text) => {
    if (hasWarned || !text.includes('\\')) return;
    const isDump = delimiter === '\t' && /\\[tn\\]/.test(text) && !/\\./s.test(text.replace(/\\[bfnrtvN\\\t\n]/g, ''));
    hasWarned = isDump || (!isNullNamed && bareNull.test(text));
    if (!hasWarned) return;
    warn(
      'PGSTRUCT_LOAD_BACKSLASHES',
      `The file has ${isDump ? 'escapes such as \\t or \\\\' : 'cells that are \\N'}, and the backslashes are kept.\n` +
        "For a dump of COPY or MySQL, set the option format to 'text'. For CSV, set the option escape to '\\'.",
    );
  };
}

/** Finds a few records that follow an empty row at a file's end, as totals and notes do. */
export class Footer {
  /** For each run of empty rows, the number of records above it and the line below it. */
  readonly #gaps: { readonly records: number; line: number }[] = [];

  addEmptyRow(records: number, lastLine: number): void {
    const last = this.#gaps.at(-1);
    if (last?.records === records) last.line = lastLine + 1;
    else if (records > 0 && this.#gaps.length <= MAX_GAPS + 1) this.#gaps.push({ records, line: lastLine + 1 });
  }

  /** Its first line and its number of records, in a file that has `total`. */
  find(total: number): { line: number; length: number } | undefined {
    const gaps = this.#gaps.filter(({ records }) => records < total);
    const gap = gaps.length > MAX_GAPS ? undefined : gaps.find(({ records }) => total - records <= MAX_FOOTER);
    return gap && { line: gap.line, length: total - gap.records };
  }
}

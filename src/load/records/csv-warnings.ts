// Signs that a delimited file means something else than CSV makes of it.
import { invalidFile } from '../errors.js';
import { needing } from '../needs.js';
import type { CellScanner } from './cell-scanner.js';
import type { Warn } from './record-file.js';

/** The most records that are taken for a footer. */
export const MAX_FOOTER = 10;
/** A file with more empty rows than this has them as part of its layout. */
const MAX_GAPS = 3;

/**
 * Throws if a record that spans lines is rather several, which a stray quote has joined. That happens in files with tabs
 * or bars, whose writers often do not quote. With commas or semicolons, a quote that closes properly is always meant.
 */
export function refuseJoinedRecords({ record, delimiter, line, lastLine }: CellScanner, width: number): void {
  if (width < 2 || (delimiter !== '\t' && delimiter !== '|')) return;
  const [first = [], ...others] = record
    .split(/[\r\n]+/, 100)
    .filter(Boolean)
    .map((text) => text.split(delimiter));
  // Another cell in quotes shows that the writer does quote.
  if (first.length !== width || [...first, ...(others.at(-1) ?? [])].some((cell) => /^".*"$/.test(cell))) return;
  if (2 * others.filter((cells) => cells.length === width && cells[0] !== '').length <= others.length) return;
  const error = invalidFile(
    `a quoted cell runs on to line ${lastLine}, and its lines look like records.\n` +
      "If quotes are ordinary characters in this file, set the option quote to 'none'. " +
      `If this is one cell, set the option quote to '"'.`,
    line,
  );
  const note = 'unless a quoted cell really spans those lines';
  throw needing(error, { option: 'quote', choices: ['none'], note });
}

/** Says which sign of a dump a piece of text has, if any. With `isNullNamed`, the user knows of `\N` already. */
export function signOfDump(text: string, delimiter: string, isNullNamed: boolean): string | undefined {
  if (!text.includes('\\')) return undefined;
  if (delimiter === '\t' && /\\[tn\\]/.test(text) && !/\\./s.test(text.replace(/\\[bfnrtvN\\\t\n]/g, ''))) {
    return 'escapes such as \\t or \\\\';
  }
  const edge = `[\\r\\n\\u{${delimiter.charCodeAt(0).toString(16)}}]`;
  return !isNullNamed && new RegExp(`(?:^|${edge})\\\\N(?:$|${edge})`, 'u').test(text)
    ? 'cells that are \\N'
    : undefined;
}

/** Gives a function that looks at a file's text, piece by piece, and warns once if it has the escapes of a dump. */
export function escapeWatcher(delimiter: string, isNullNamed: boolean, warn: Warn): (text: string) => void {
  let sign: string | undefined;
  return (text) => {
    if (sign) return;
    sign = signOfDump(text, delimiter, isNullNamed);
    if (!sign) return;
    warn(
      'PGSTRUCT_LOAD_BACKSLASHES',
      `The file has ${sign}, and the backslashes are kept.\n` +
        "For a dump of COPY or MySQL, set the option format to 'text'. For CSV, set the option escape to '\\'.",
    );
  };
}

/** Whether a cell is the word "total", in English or in one of the larger languages of Europe. */
export function isTotalLabel(cell: string | null | undefined): boolean {
  return /^\s*(?:(?:grand )?total[se]?|totaal|sum(?:a|ma|me)?|somme|gesamt(?:summe|betrag)?)\s*:?\s*$/i.test(
    cell ?? '',
  );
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

// Finds a delimited file's delimiter and header, by which of its first records names the most fields.
import type { Text } from '../bytes/text.js';
import type { Names } from '../column-names.js';
import { invalidFile } from '../errors.js';
import type { Need } from '../needs.js';
import type { FileOptions } from '../types.js';
import type { CellScanner } from './cell-scanner.js';
import { CsvFile, isBlank } from './csv-file.js';
import { CsvScanner } from './csv-scanner.js';
import { escapeWatcher, signOfDump } from './csv-warnings.js';
import { isNumeric } from './doubtful-header.js';
import { EscapedScanner } from './escaped-scanner.js';
import type { Warn } from './record-file.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** How many records that are not empty may stand above the header. */
const MAX_TITLES = 20;
/** How many records are looked at to see how all of them end. */
const SAMPLE = 100;

/** The text from which a file's header or first record can be found. */
export interface Head {
  readonly text: string;
  /** The number of lines above it, which `skip` and `comment` leave out. */
  readonly above: number;
}

/** Gives a scanner that stands at the start of the head. */
type Start = (delimiter: string) => CellScanner;

interface Candidate {
  readonly delimiter: string;
  readonly line: number;
  /** The number of cells that are not empty, and of those that name something. */
  readonly filled: number;
  readonly known: number;
  /** A line above it that is a header too, with records of its own. */
  readonly other: number | undefined;
}

/** Excel's line `sep=;`, to which saving the file again may have added quotes and empty cells. */
function declaredDelimiter(head: string): string | undefined {
  return /^("?)sep=([^"\r\n])\1[,;\t| ]*(?:[\r\n]|$)/i.exec(head)?.[2];
}

/** The records of the head that are not empty. */
function* recordsIn(scanner: CellScanner, limit = Infinity): Generator<[line: number, cells: (string | null)[]]> {
  try {
    for (let left = limit; left > 0 && scanner.next(); ) {
      const cells = scanner.cells.slice(0, scanner.count);
      if (scanner.blank || cells.every(isBlank)) continue;
      left--;
      yield [scanner.line, cells];
    }
  } catch {
    // If this is the file's delimiter, reading the file reports the fault.
  }
}

const filledIn = (cells: readonly (string | null)[]) => cells.filter((cell): cell is string => !isBlank(cell));

function candidateFor(scanner: CellScanner, names: Names): Candidate | undefined {
  let best: Candidate | undefined;
  let widest = 0;
  let lone: number | undefined;
  let other: number | undefined;
  for (const [line, all] of recordsIn(scanner, MAX_TITLES + 1)) {
    const cells = filledIn(all);
    const known = cells.filter((cell) => names.knows(cell)).length;
    // A line that is as wide as the header may be data, and is never passed over. Nor is one that looks like a header.
    const isBetter = best === undefined || (cells.length > widest && known > best.known);
    if (isBetter) best = { delimiter: scanner.delimiter, line, filled: cells.length, known, other };
    other = lone;
    if (known === cells.length) lone ??= line;
    widest = Math.max(widest, cells.length);
    if (known > 1) break;
  }
  return best;
}

/** The header's line is absent if no record can be read. The first of `delimiters` wins where it has one column. */
function findHeader(start: Start, delimiters: readonly string[], names: Names): { delimiter: string; line?: number } {
  const candidates = delimiters.map((delimiter) => candidateFor(start(delimiter), names));
  const [best] = candidates
    .filter((candidate) => candidate !== undefined)
    .sort((a, b) => b.known - a.known || (a.known > 0 ? a.filled - b.filled : b.filled - a.filled));
  if (best?.other !== undefined) {
    const fault = `this may be the header, with the lines above it as a title, and so may line ${best.other}.`;
    throw invalidFile(`${fault}\nRemove the title, or put this line in quotes if it is one cell.`, best.line);
  }
  const unread = delimiters.find((_, at) => candidates[at] === undefined);
  return best && (best.known > 0 || !unread) ? best : { delimiter: unread as string };
}

/** For a file with no header: the delimiter that gives the most records `width` cells, or else the most cells. */
function delimiterFor(start: Start, delimiters: readonly string[], width: number): string {
  const scored = delimiters.map((delimiter) => {
    const counts = [...recordsIn(start(delimiter), SAMPLE)].map(([, cells]) => cells.length);
    return { delimiter, fitting: counts.filter((count) => count === width).length, widest: Math.max(...counts, 0) };
  });
  // Every delimiter that the file lacks fits one column, and only the first may have that doubt for it.
  if (width > 1) scored.sort((a, b) => b.fitting - a.fitting || b.widest - a.widest);
  return (scored[0] as { delimiter: string }).delimiter;
}

/** The line of words that follows an empty row and is wider than all above it, as the header of a bank's statement is. */
function lineAfterPreamble(records: readonly [line: number, cells: (string | null)[]][]): number | undefined {
  let widest = 0;
  let previous = Infinity;
  for (const [line, all] of records.slice(0, MAX_TITLES + 1)) {
    const cells = filledIn(all);
    if (line > previous + 1 && cells.length > widest && !cells.some(isNumeric)) return line;
    widest = Math.max(widest, cells.length);
    previous = line;
  }
  return undefined;
}

/** What would leave out the lines above a later one that looks more like the header than the one on `line` does. */
function needForTitle(start: Start, delimiters: readonly string[], names: Names, line: number): Need | undefined {
  const lines = delimiters.map((delimiter) => {
    const records = [...recordsIn(start(delimiter), 1000)].filter(([at]) => at >= line);
    const isNamed = (cells: string[]) => 2 * cells.filter((cell) => names.knows(cell)).length > cells.length;
    const width = records.at(-Math.ceil(records.length / 4))?.[1].length ?? 0;
    const isWide = (cells: (string | null)[]) => width > 1 && cells.length >= width - 1 && filledIn(cells).length > 1;
    const named = records.find(([, cells]) => isNamed(filledIn(cells)));
    const wide = records.filter(([, cells]) => isWide(cells));
    return {
      named: named?.[0],
      wide: wide.length > 1 ? (lineAfterPreamble(records) ?? wide[0]?.[0]) : undefined,
      width,
    };
  });
  const found = lines.find(({ named }) => named)?.named ?? lines.sort((a, b) => b.width - a.width)[0]?.wide ?? line;
  return found > line ? { option: 'skip', choices: [found - 1] } : undefined;
}

/** Reads the head up to the first record. `name` is the file's. */
export function openCsv(text: Text, head: Head, name: string, names: Names, options: FileOptions, warn: Warn): CsvFile {
  const isCopyText = options.format === 'text';
  const isEscaped = isCopyText || options.escape !== undefined;
  const quotes = isCopyText ? options.quote === '"' : options.quote !== 'none';
  const declared = isCopyText ? undefined : declaredDelimiter(head.text);
  const start: Start = (delimiter) => {
    const scanner = isEscaped
      ? new EscapedScanner(delimiter, { quotes, isCopyText })
      : new CsvScanner(delimiter, quotes);
    scanner.comment = options.comment;
    scanner.lastLine = head.above;
    scanner.add(head.text, text.ended);
    if (declared) scanner.next();
    return scanner;
  };
  const preferred = /\.(?:tsv|tab)$/i.test(name) ? '\t' : options.decimal === ',' ? ';' : ',';
  const fixed = options.delimiter ?? declared ?? (isCopyText ? '\t' : undefined);
  const delimiters = fixed ? [fixed] : [...new Set([preferred, ...DELIMITERS])];
  const { delimiter, line = undefined } = options.header
    ? { delimiter: delimiterFor(start, delimiters, options.header.length) }
    : findHeader(start, delimiters, names);

  const scanner = start(delimiter);
  while (!options.header && scanner.line !== line) {
    if (scanner.next()) continue;
    if (text.stuck) throw text.undecodable(scanner.lineAtEnd, scanner.count);
    if (text.ended) throw invalidFile('The file is empty: it has no header.');
    throw invalidFile('no header ends near the start of the file.\nLook for a quote that is never closed.', 1);
  }
  if (!options.header && scanner.broken >= 0) {
    throw invalidFile(`cell ${scanner.broken + 1} goes on after its closing quote.`, line);
  }
  const header = options.header ?? scanner.cells.slice(0, scanner.count).map((cell) => cell?.trim() ?? '');
  const sample = [...recordsIn(start(delimiter), MAX_TITLES + SAMPLE)]
    .filter(([at]) => at > scanner.lastLine)
    .map(([, cells]) => cells);
  // An extra empty cell in only some records is the sign of a delimiter inside a cell, which has shifted the others.
  const body = text.ended && options.skipLast ? sample.slice(0, -options.skipLast) : sample;
  const isClosed = (cells: (string | null)[]) => cells.length === header.length + 1 && isBlank(cells.at(-1));
  const hasClosingDelimiter = body.length > 0 && body.every(isClosed);
  const isNullNamed = [options.nulls, ...Object.values(options.columnNulls ?? {})].flat().includes('\\N');
  const isDump = !isEscaped && !options.format && delimiter === '\t' && !!signOfDump(head.text, delimiter, isNullNamed);
  if (!isEscaped) {
    scanner.watch = escapeWatcher(delimiter, isNullNamed, warn);
    scanner.watch(head.text);
  }
  const titleNeed = (): Need | undefined => {
    const comment = /^(?:#|\/\/|--|%|!)/.exec(head.text)?.[0];
    const need = needForTitle(start, delimiters, names, line ?? 0);
    const above = head.text.split(/\r\n?|\n/, Number(need?.choices[0] ?? 0) - head.above + 1);
    const isComment = (each: string, at: number) => each.startsWith(comment as string) === at < above.length - 1;
    const areComments = need && comment && !options.comment && above.every((each, at) => !each || isComment(each, at));
    return areComments ? { option: 'comment', choices: [comment] } : need;
  };
  const layout = { header, headerLine: line ?? head.above + 1, hasClosingDelimiter, isDump, sample, titleNeed };
  return new CsvFile(scanner, layout, options, warn);
}

// Finds a CSV file's delimiter and header, by which of its first records names the most fields.
import type { Destination } from '../destination.js';
import { invalidFile } from '../errors.js';
import { CsvScanner } from './csv-scanner.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** How many records that are not empty may stand above the header. */
const MAX_TITLES = 20;

export interface Layout {
  readonly delimiter: string;
  /** The line on which the header starts; absent if no record can be read. */
  readonly line: number | undefined;
}

interface Candidate {
  readonly delimiter: string;
  readonly line: number;
  /** The number of cells that are not empty, and of those that name something. */
  readonly filled: number;
  readonly known: number;
  /** A line above it that is a header too, with records of its own. */
  readonly rival: number | undefined;
}

/** Excel's line `sep=;`, to which saving the file again may have added quotes and empty cells. */
function declaredDelimiter(head: string): string | undefined {
  return /^("?)sep=([^"\r\n])\1[,;\t| ]*(?:[\r\n]|$)/i.exec(head)?.[2];
}

function* recordsIn(head: string, ended: boolean, delimiter: string): Generator<[line: number, cells: string[]]> {
  const scanner = new CsvScanner(delimiter);
  scanner.add(head, ended);
  try {
    if (declaredDelimiter(head)) scanner.next();
    while (scanner.next()) {
      const cells = scanner.cells.slice(0, scanner.count).filter((cell): cell is string => Boolean(cell?.trim()));
      if (cells.length > 0) yield [scanner.line, cells];
    }
  } catch {
    // If this is the file's delimiter, reading the file reports the fault.
  }
}

function candidateFor(head: string, ended: boolean, delimiter: string, destination: Destination) {
  let best: Candidate | undefined;
  let widest = 0;
  let seen = 0;
  let lone: number | undefined;
  let rival: number | undefined;
  for (const [line, cells] of recordsIn(head, ended, delimiter)) {
    const known = cells.filter((cell) => destination.knows(cell)).length;
    // A line that is as wide as the header may be data, and is never passed over. Nor is one that looks like a header.
    const isBetter = best === undefined || (cells.length > widest && known > best.known);
    if (isBetter) best = { delimiter, line, filled: cells.length, known, rival };
    rival = lone;
    if (known === cells.length) lone ??= line;
    widest = Math.max(widest, cells.length);
    if (++seen > MAX_TITLES || known > 1) break;
  }
  return best;
}

/** `head` is the start of the text, and all of it if `ended`. `preferred` wins where the header has one column. */
export function layoutOf(
  head: string,
  ended: boolean,
  destination: Destination,
  { given, preferred }: { given: string | undefined; preferred: string },
): Layout {
  const fixed = given ?? declaredDelimiter(head);
  const delimiters = fixed ? [fixed] : [...new Set([preferred, ...DELIMITERS])];
  const candidates = delimiters.map((delimiter) => candidateFor(head, ended, delimiter, destination));
  const [best] = candidates
    .filter((candidate) => candidate !== undefined)
    .sort((a, b) => b.known - a.known || (a.known > 0 ? a.filled - b.filled : b.filled - a.filled));
  if (best?.rival !== undefined) {
    const fault = `this may be the header, with the lines above it as a title, and so may line ${best.rival}.`;
    throw invalidFile(`${fault}\nRemove the title, or put this line in quotes if it is one cell.`, best.line);
  }
  const unread = delimiters.find((_, at) => candidates[at] === undefined);
  return best && (best.known > 0 || !unread) ? best : { delimiter: unread as string, line: undefined };
}

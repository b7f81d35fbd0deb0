import { invalidFile } from '../errors.js';
import { needing } from '../needs.js';
import { type Place, Scanner } from './scanner.js';

/** As many as a spreadsheet has. */
export const MAX_CELLS = 16_384;

export const QUOTE_REMEDY = "If quotes are ordinary characters in this file, set the option quote to 'none'.";

/** One record of a delimited file. */
export interface CellRecord extends Place {
  /** Its text, as the file has it. */
  readonly record: string;
  /** The cells, up to `count`. One that is empty or among `nulls`, and has no quotes, is `null`. */
  readonly cells: readonly (string | null)[];
  readonly count: number;
  /** The index of the first cell that goes on after its closing quote, or -1. */
  readonly broken: number;
}

/** Cuts text into records of cells. Its members describe the record that was last read. */
export abstract class CellScanner extends Scanner implements CellRecord {
  readonly cells: (string | null)[] = [];
  /** After `next` gave `false`, the number of cells that the unfinished record has begun. */
  count = 0;
  broken = -1;
  /** Whether the record is nothing but delimiters and white space. */
  blank = false;
  /** How many of its delimiters a space follows. */
  spaced = 0;
  /** Whether spaces around any cell are only layout, as in `a, b, c`. */
  trims = false;
  /** For each cell of a record, the texts that count as empty there. */
  nulls: readonly (ReadonlySet<string> | undefined)[] | undefined;
  readonly delimiter: string;

  constructor(delimiter: string) {
    super();
    this.delimiter = delimiter;
  }

  /** Whether the text from `from` to `end` has only delimiters and white space. */
  protected isBlank(from: number, end: number): boolean {
    const { text, delimiter } = this;
    let at = from;
    while (at < end && (text[at] === delimiter || text[at] === ' ' || text[at] === '\t')) at++;
    return at === end;
  }

  protected tooManyCells(): Error {
    return invalidFile('the record has more than 16,384 cells.', this.lastLine + 1);
  }

  /** Waits for more text, or throws if there is none. `breaks` is the number of line breaks before the quote. */
  protected unclosed(count: number, breaks: number): false {
    this.count = count + 1;
    if (!this.ended) return this.incomplete();
    const error = invalidFile(
      `the quote that opens cell ${count + 1} is never closed.\n` +
        `The file may be cut short. A quote inside a quoted cell is written twice.\n${QUOTE_REMEDY}`,
      this.lastLine + 1 + breaks,
    );
    throw this.delimiter === ',' ? error : needing(error, { option: 'quote', choices: ['none'] });
  }
}

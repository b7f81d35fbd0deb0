import { defineKey } from '../../decorators/index.js';
import { type Conventions, unreadable } from '../cells/conventions.js';
import { invalidFile } from '../errors.js';
import { type Need, needing, needsOf } from '../needs.js';
import type { FileOptions } from '../types.js';
import { type CellRecord, type CellScanner, QUOTE_REMEDY } from './cell-scanner.js';
import { Footer, isTotalLabel, refuseJoinedRecords } from './csv-warnings.js';
import { Fault } from './fault.js';
import type { RecordFile, Warn } from './record-file.js';

type Cells = CellRecord['cells'];

export const isBlank = (cell: string | null | undefined): boolean => !cell?.trim();

/** A header as it may stand in the middle of a file, where a byte-order mark keeps its quotes from being read. */
const bare = (cell: string | null | undefined): string => cell?.trim().replaceAll('"', '').toLowerCase() ?? '';

/** The same for two headers that have the same names, in any order. */
const namesOf = (cells: Cells): string => JSON.stringify(cells.map(bare).sort());

/** Whether a line starts with a quote or an escape, and whether it ends with a quote. */
const marksOf = (record: string) => ({ starts: /^["\\]/.test(record), ends: record.trimEnd().endsWith('"') });

const RAGGED = { option: 'ragged', choices: [true] } as const;

/** What the start of a delimited file shows. */
export interface CsvLayout {
  /** The names by position. */
  readonly header: readonly string[];
  readonly headerLine: number;
  /** Whether the records end with a delimiter that the header lacks. */
  readonly hasClosingDelimiter: boolean;
  /** Whether it is read as CSV, although it has the tabs and the backslashes of a dump. */
  readonly isDump: boolean;
  /** The first records. */
  readonly sample: readonly Cells[];
  /** What would leave out a title, if the line that was taken for the header seems to be part of one. */
  titleNeed(): Need | undefined;
}

/** The records of CSV, or of COPY's text format. */
export class CsvFile implements RecordFile {
  readonly scanner: CellScanner;
  readonly layout: CsvLayout;
  /** What the delimiter shows of how values are spelt. */
  readonly conventions: Conventions;
  readonly header: readonly string[];
  readonly headerLine: number;
  readonly headerEnd: number;
  /** The header's length without the empty cells at its end. */
  readonly width: number;
  /** How many cells a record has, as a rule. */
  readonly length: number;
  current: CellRecord;
  readonly held: CellRecord[] = [];
  /** The indexes of the cells that must be empty, since they have no header. */
  unnamed: readonly number[];
  /** Whether a short last record with no line break is refused in spite of `ragged`, as the file may be cut short. */
  distrustsEnd = false;
  readonly #options: FileOptions;
  readonly #warn: Warn;
  readonly #names: string;
  /** For each ASCII character, whether a cell of the header may start with that. */
  readonly #initials = new Uint8Array(128);
  readonly #bareNames: ReadonlySet<string>;
  readonly #footer = new Footer();
  readonly #skipLast: number;
  readonly #headerMarks: ReturnType<typeof marksOf> | undefined;
  #records = 0;
  /** The last record's line, and the first of its first three cells that is not empty. */
  #lastLine = 0;
  #lastLabel: string | null | undefined;

  /** The scanner stands before the first record. */
  constructor(scanner: CellScanner, layout: CsvLayout, options: FileOptions, warn: Warn) {
    const { header } = layout;
    this.scanner = scanner;
    this.layout = layout;
    // Spreadsheets write semicolons where the comma is taken by the numbers.
    this.conventions = { pointMayGroup: scanner.delimiter === ';' };
    this.current = scanner;
    this.header = header;
    this.headerLine = layout.headerLine;
    this.headerEnd = scanner.lastLine;
    this.width = options.header ? header.length : header.findLastIndex((name) => name !== '') + 1;
    this.length = header.length + (layout.hasClosingDelimiter ? 1 : 0);
    const indexes = Array.from({ length: this.length }, (_, index) => index);
    this.unnamed = indexes.filter((index) => (options.header ? index >= header.length : !header[index]));
    this.#options = options;
    this.#skipLast = options.skipLast ?? 0;
    this.#warn = warn;
    this.#headerMarks = options.header ? undefined : marksOf(scanner.record);
    this.#names = namesOf(header.slice(0, this.width));
    this.#bareNames = new Set(header.map(bare));
    for (const name of [...header, ' ', '\t']) {
      for (const spelt of [name.toLowerCase(), name.toUpperCase()]) this.#initials[spelt.charCodeAt(0)] = 1;
    }
    const nulls = options.nulls?.length ? new Set(options.nulls) : undefined;
    scanner.nulls = nulls && indexes.map(() => nulls);
    scanner.trims = !options.header && this.width > 1 && scanner.spaced >= this.width - 1;
  }

  /** The records at the end that follow an empty row, if they are few. Or else a last one that is called a total. */
  get footer(): { line: number; length: number } | undefined {
    const isTotal = this.#records > 1 && isTotalLabel(this.#lastLabel);
    return this.#footer.find(this.#records) ?? (isTotal ? { line: this.#lastLine, length: 1 } : undefined);
  }

  next(): boolean {
    const { scanner } = this;
    while (scanner.next()) {
      if (scanner.blank || (scanner.count === 1 && this.width > 1 && this.#isEmptyTextLine())) {
        this.#footer.addEmptyRow(this.#records, scanner.lastLine);
        continue;
      }
      this.#records++;
      this.#lastLine = scanner.line;
      this.#lastLabel = scanner.cells[0] || scanner.cells[1] || scanner.cells[2];
      if (scanner.lastLine > scanner.line) this.#checkLongRecord();
      if (this.#skipLast > 0) {
        const { record, cells, count, broken, line, lastLine, isUnended } = scanner;
        this.held.push({ record, cells: [...cells], count, broken, line, lastLine, isUnended });
        if (this.held.length <= this.#skipLast) continue;
        this.current = this.held.shift() as CellRecord;
      }
      this.#refuseHeader(this.current);
      return true;
    }
    return false;
  }

  /** Whether the current record has the usual number of cells, and nothing is wrong with them. */
  get isRegular(): boolean {
    const { count, broken } = this.current;
    return count === this.length && broken < 0 && (this.unnamed.length === 0 || this.#stray() === undefined);
  }

  /** The current record's cell, which is `null` past its end. */
  cell(index: number): string | null {
    const { cells, count } = this.current;
    return index < count ? (cells[index] as string | null) : null;
  }

  /** Why the current record's cells cannot be trusted to stand under their headers. */
  misfit(): Fault | undefined {
    const { count, cells, isUnended } = this.current;
    const { ragged } = this.#options;
    const amount = (word: string) => `the record has too ${word} cells: ${count}, and the header ${this.width}`;
    if (count < this.width && (!ragged || (isUnended && this.distrustsEnd))) {
      const remedy = ragged ? 'It has no line break, so the file may be cut short.' : undefined;
      return Fault.ofRecord(amount('few'), remedy, RAGGED);
    }
    if (count > this.length) {
      const isPadded = cells.slice(this.length, count).every(isBlank);
      const remedy = 'Put quotes around a cell that holds the delimiter.';
      if (!isPadded || !ragged)
        return Fault.ofRecord(amount('many'), remedy, ...(isPadded ? [RAGGED] : this.#rowNames()));
    }
    const stray = this.#stray();
    if (stray === undefined) return undefined;
    const reason = `cell ${stray + 1} is not empty, and has no header`;
    if (stray >= this.header.length) return Fault.ofRecord(reason);
    const remedy = 'Use the option columns with an empty header to give it a field, or to pass it over.';
    const note = `for the column that has no header: add a column's name to load it`;
    return Fault.ofRecord(reason, remedy, { option: 'columns', key: '', choices: [null], note });
  }

  /** The error for the current record's `broken` cell. */
  quoteError() {
    const error = unreadable(
      'a cell goes on after its closing quote',
      `Write a quote inside quotes twice. ${QUOTE_REMEDY}`,
    );
    const { record, delimiter } = this.scanner;
    if (record.includes('\\"')) return needing(error, { option: 'escape', choices: ['\\'] });
    return delimiter === ',' ? error : needing(error, { option: 'quote', choices: ['none'] });
  }

  /** Why the current record as a whole cannot be read. */
  fault(): Fault | undefined {
    if (this.isRegular) return undefined;
    return this.current.broken < 0 ? this.misfit() : new Fault(this.quoteError());
  }

  /** Prepares for `plain`, in which the first column without a header has the key `''`. */
  keyByHeader(): void {
    const twin = this.header.find((name, at) => name !== '' && this.header.indexOf(name) < at);
    if (twin !== undefined) {
      const remedy = 'Give the columns distinct names in the option header, and skip this line.';
      throw invalidFile(`the header has ${JSON.stringify(twin)} twice.\n${remedy}`, this.headerLine);
    }
    this.unnamed = this.unnamed.filter((index) => index !== this.header.indexOf(''));
  }

  plain(): Record<string, unknown> | Fault {
    const fault = this.fault();
    if (fault) return fault;
    const record: Record<string, unknown> = {};
    for (const [index, name] of this.header.entries()) {
      const cell = this.cell(index);
      if (name === '__proto__') defineKey(record, name, cell);
      else if (name !== '' || (!this.#options.header && !isBlank(cell))) record[name] = cell;
    }
    return record;
  }

  columnAtEnd(): string | number {
    const { count } = this.scanner;
    return this.header[count - 1] || count;
  }

  end(): void {
    const { footer } = this;
    if (!footer || this.#options.skipLast !== undefined) return;
    const records = footer.length === 1 ? 'The last record' : `The last ${footer.length} records`;
    this.#warn(
      'PGSTRUCT_LOAD_FOOTER',
      `${records}, from line ${footer.line} on, may be totals or notes.\n` +
        `If so, set the option skipLast to ${footer.length}. If not, set it to 0.`,
    );
  }

  /** R's `write.table` starts each record with its row's name, and gives that no header. */
  #rowNames(): Need[] {
    const { header, layout, headerEnd } = this;
    if (this.#options.header || !layout.sample.every((cells) => cells.length === header.length + 1)) return [];
    const note = 'if the first cell of each record is the one that has no header';
    return [
      { option: 'header', choices: [['', ...header]], note },
      { option: 'skip', choices: [headerEnd] },
    ];
  }

  /** In COPY's text format an empty line is one empty cell, which only a file of one column can mean. */
  #isEmptyTextLine(): boolean {
    return this.#options.format === 'text' && this.scanner.cells[0] === '';
  }

  /** The lines of a record that spans several may be records of their own, which would be lost with it. */
  #checkLongRecord(): void {
    const { broken, line } = this.scanner;
    const { quote, format } = this.#options;
    if (broken < 0) {
      if (quote === undefined && format !== 'text') refuseJoinedRecords(this.scanner, this.length);
      return;
    }
    const fault = `cell ${broken + 1} opens a quote, and goes on after the one that closes it on a later line.`;
    const remedy = `Look for a quote that is missing. One inside a quoted cell is written twice.\n${QUOTE_REMEDY}`;
    throw needing(invalidFile(`${fault}\n${remedy}`, line), ...needsOf(this.quoteError()));
  }

  /** Two files that were joined. In text columns the second header would pass for a row. */
  #refuseHeader({ cells, count, line }: CellRecord): void {
    const { width } = this;
    // In a file of one column, it is as likely a value.
    if (width < 2 || count < width) return;
    for (let at = 0; at < width; at++) {
      const cell = cells[at];
      if (cell && this.#initials[cell.charCodeAt(0)] === 0) return;
    }
    if (!this.#bareNames.has(bare(cells[0])) || namesOf(cells.slice(0, width)) !== this.#names) return;
    if (this.#headerMarks) {
      // An export marks such a row as data by quoting or escaping its first cell alone. It never writes `a, b, c`.
      const { starts, ends } = marksOf(this.current.record);
      if (starts && !this.#headerMarks.starts && !this.scanner.trims && (!ends || this.#headerMarks.ends)) return;
      const remedy = 'Remove the line. If it is a row of CSV, put only its first cell in quotes.';
      throw invalidFile(`the header is there a second time.\n${remedy}`, line);
    }
    throw invalidFile(
      'the record is a header.\nLeave out the option header, or leave this line out with the option skip.',
      line,
    );
  }

  /** The index of a cell that has text and no header. */
  #stray(): number | undefined {
    const { cells, count } = this.current;
    for (const index of this.unnamed) if (index < count && !isBlank(cells[index])) return index;
    return undefined;
  }
}

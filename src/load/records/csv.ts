import { compile } from '../../compile.js';
import { type Conventions, unreadable } from '../cells/conventions.js';
import type { Destination, Field } from '../destination.js';
import { invalidFile } from '../errors.js';
import type { CellScanner } from './cell-scanner.js';
import { Fault, type FieldReader, faultOf, fieldReader, graver, type Records, setField } from './records.js';

type Cells = readonly (string | null)[];

interface Column extends FieldReader {
  readonly index: number;
  readonly header: string;
  readonly field: Field;
}

const isBlank = (cell: string | null | undefined): boolean => !cell?.trim();

/** A header as it may stand in the middle of a file, where a byte-order mark keeps its quotes from being read. */
const bare = (cell: string | null | undefined): string => cell?.trim().replaceAll('"', '').toLowerCase() ?? '';

/** The same for two headers that have the same names, in any order. */
const namesOf = (cells: Cells): string => JSON.stringify(cells.map(bare).sort());

const afterQuote = () => unreadable('a cell goes on after its closing quote', 'Write a quote inside quotes twice.');

/** Gives each column a call of its own, which the engine can inline. Absent where code generation is off. */
function generatedRow(columns: readonly Column[]): ((cells: Cells) => object) | undefined {
  const cell = (index: number) =>
    `(cell = cells[${index}]) && (code = cell.charCodeAt(0)) > 32 && code < 127 ? plain${index}(cell) : any${index}(cell)`;
  const literal = (members: readonly Column[], depth: number): string => {
    const keys = [...new Set(members.map(({ field }) => field.path[depth] as string))];
    const entries = keys.map((key) => {
      const under = members.filter(({ field }) => field.path[depth] === key);
      const { index, field } = under[0] as Column;
      const name = key === '__proto__' ? '["__proto__"]' : JSON.stringify(key);
      return `${name}: ${field.path.length > depth + 1 ? literal(under, depth + 1) : cell(index)}`;
    });
    return `{ ${entries.join(', ')} }`;
  };
  const readers = Object.fromEntries(
    columns.flatMap(({ index, read, readPlain }) => [
      [`any${index}`, read],
      [`plain${index}`, readPlain],
    ]),
  );
  return compile(readers, `return (cells) => { let cell, code; return ${literal(columns, 0)}; };`);
}

export class CsvRecords implements Records {
  readonly scanner: CellScanner;
  readonly headerEnd: number;
  readonly given: readonly Field[];
  fault: Fault | undefined;
  readonly #header: readonly string[];
  /** The header's length without the empty cells at its end. */
  readonly #width: number;
  readonly #names: string;
  /** For each ASCII character, whether one of its cells may start with that. */
  readonly #initials = new Uint8Array(128);
  readonly #bareNames: ReadonlySet<string>;
  /** The indexes of its empty cells, under which there may be nothing. */
  readonly #unnamed: readonly number[];
  readonly #columns: readonly Column[];
  /** How many cells at a record's start are its key's, and so stand where they should however many follow. */
  readonly #leading: number;
  readonly #quickRow: ((cells: Cells) => object) | undefined;

  /** The scanner has just read the header. */
  constructor(scanner: CellScanner, destination: Destination, conventions: Conventions, nulls?: ReadonlySet<string>) {
    const { line } = scanner;
    if (scanner.broken >= 0) throw invalidFile(`cell ${scanner.broken + 1} goes on after its closing quote.`, line);
    const header = scanner.cells.slice(0, scanner.count).map((cell) => cell?.trim() ?? '');
    const unnamed: number[] = [];
    const columns: Column[] = [];
    for (const [index, name] of header.entries()) {
      const field = name === '' && !destination.knows('') ? undefined : destination.fieldFor(name, line);
      if (field === undefined) unnamed.push(index);
      if (!field) continue;
      const twin = columns.find((column) => column.field === field);
      if (twin) {
        const fault = `the header names "${field.name}" twice, in cells ${twin.index + 1} and ${index + 1}.`;
        throw invalidFile(`${fault}\nRemove one of the columns.`, line);
      }
      columns.push({ index, header: name, field, ...fieldReader(field, conventions, nulls) });
    }
    this.given = columns.map(({ field }) => field);
    destination.checkRenamed(this.given, line);
    this.#columns = columns.filter(({ field }) => field.isRead);
    if (this.#columns.length === 0) throw invalidFile('the header names nothing that can be written.', line);

    this.scanner = scanner;
    this.headerEnd = scanner.lastLine;
    this.#header = header;
    this.#width = header.findLastIndex((name) => name !== '') + 1;
    this.#names = namesOf(header.slice(0, this.#width));
    this.#bareNames = new Set(header.map(bare));
    for (const name of [...header, ' ', '\t']) {
      for (const spelt of [name.toLowerCase(), name.toUpperCase()]) this.#initials[spelt.charCodeAt(0)] = 1;
    }
    this.#unnamed = unnamed;
    const leading = this.#columns.findIndex(({ index, field }, at) => index !== at || !field.identifies);
    this.#leading = leading < 0 ? this.#columns.length : leading;
    this.#quickRow = generatedRow(this.#columns);
    scanner.nulls = nulls && header.map(() => nulls);
    scanner.trims = this.#width > 1 && scanner.spaced >= this.#width - 1;
  }

  next(): object | undefined {
    const { scanner } = this;
    const { cells } = scanner;
    do if (!scanner.next()) return undefined;
    while (scanner.blank);
    this.#refuseHeader(cells);
    this.fault = undefined;
    const isRegular = scanner.count === this.#header.length && scanner.broken < 0 && this.#stray(cells) === undefined;
    if (isRegular && this.#quickRow) {
      try {
        return this.#quickRow(cells);
      } catch {
        // The careful way finds the cell.
      }
    }
    return this.#carefulRow(cells);
  }

  headerOf(name: string): string | undefined {
    return this.#columns.find(({ field }) => field.name === name)?.header;
  }

  columnAtEnd(): string | number {
    const { count } = this.scanner;
    return this.#header[count - 1] || count;
  }

  /** Two files that were joined. In text columns the second header would pass for a row. */
  #refuseHeader(cells: Cells): void {
    const width = this.#width;
    // In a file of one column, it is as likely a value.
    if (width < 2 || this.scanner.count < width) return;
    for (let at = 0; at < width; at++) {
      const cell = cells[at];
      if (cell && this.#initials[cell.charCodeAt(0)] === 0) return;
    }
    if (!this.#bareNames.has(bare(cells[0])) || namesOf(cells.slice(0, width)) !== this.#names) return;
    throw invalidFile('the header is there a second time.\nRemove the line.', this.scanner.line);
  }

  /** The index of a cell that has text and no header. */
  #stray(cells: Cells): number | undefined {
    for (const index of this.#unnamed) if (index < this.scanner.count && !isBlank(cells[index])) return index;
    return undefined;
  }

  /** Why the cells cannot be trusted to stand under their headers. */
  #misfit(cells: Cells): Fault | undefined {
    const { count } = this.scanner;
    if (count < this.#width || count > this.#header.length) {
      const remedy = count < this.#width ? undefined : 'Put quotes around a cell that holds the delimiter.';
      const amount = count < this.#width ? 'few' : 'many';
      return Fault.ofRecord(`the record has too ${amount} cells: ${count}, and the header ${this.#width}`, remedy);
    }
    const stray = this.#stray(cells);
    if (stray === undefined) return undefined;
    const remedy = "Give the column a header, or pass over '' in the option columns.";
    return Fault.ofRecord(`cell ${stray + 1} is not empty, and has no header`, remedy);
  }

  #carefulRow(cells: Cells): object {
    const { line, lastLine, broken, count } = this.scanner;
    // The lines in between may be records of their own, which a reject would take with it.
    if (broken >= 0 && lastLine > line) {
      const fault = `cell ${broken + 1} opens a quote, and goes on after the one that closes it on a later line.`;
      throw invalidFile(`${fault}\nLook for a quote that is missing. One inside a quoted cell is written twice.`, line);
    }
    const column = this.#columns.find(({ index }) => index === broken);
    const miscount = this.#misfit(cells);
    const quoteFault = broken < 0 ? undefined : new Fault(afterQuote(), miscount ? undefined : column?.field);
    const misfit = miscount ?? (column ? undefined : quoteFault);
    // With nothing after it, a key may be cut short. With nothing but the key in the header, it may hold the delimiter.
    const isKeyWhole = lastLine === line && Math.min(count, this.#width) > this.#leading;
    const trusted = isKeyWhole ? this.#leading : 0;
    this.fault = quoteFault ?? misfit;
    const row = {};
    for (const { index, header, field, read } of this.#columns) {
      if (index === broken || (misfit && index >= trusted)) continue;
      try {
        setField(row, field, read(cells[index] as string | null));
      } catch (error) {
        this.fault = graver(this.fault, faultOf(error, field, header, line));
      }
    }
    return row;
  }
}

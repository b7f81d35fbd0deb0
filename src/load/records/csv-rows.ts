import { compile } from '../../compile.js';
import type { Field } from '../destination.js';
import { invalidFile } from '../errors.js';
import type { CsvFile } from './csv-file.js';
import { doubtHeader } from './doubtful-header.js';
import { Fault, faultOf, graver } from './fault.js';
import { type FieldReader, type Reading, type Records, setField } from './records.js';

type Cells = readonly (string | null)[];

interface Column extends FieldReader {
  readonly index: number;
  readonly header: string;
  readonly field: Field;
}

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

/** The field of each cell of the header: `null` if it is passed over, and absent if it has no name. */
function fieldsOf(file: CsvFile, { destination, options }: Reading): (Field | null | undefined)[] {
  const { header, headerLine } = file;
  if (options.header) return header.map((name) => (name === '' ? null : destination.namedInHeader(name)));
  const made = options.create ? destination.fieldsAsCreated(header) : undefined;
  if (made) return made;
  if (!header.some((name) => destination.knows(name))) {
    const columns = destination.fields.filter(({ isRead }) => isRead);
    const required = columns.filter(({ column }) => column.defaultSql === undefined);
    const likely = required.length === header.length ? required : columns;
    const error = destination.unknown(header.filter(Boolean), [], headerLine, '');
    throw doubtHeader(
      error,
      file,
      likely.map(({ name }) => name),
    );
  }
  return header.map((name, index) => {
    if (name !== '') return destination.fieldFor(name, header, headerLine);
    const isIgnored = options.ignoreUnknown && index < file.width;
    if (!isIgnored && !destination.knows('')) return undefined;
    const field = destination.fieldFor('', header, headerLine);
    // A field can take only one of several columns that have no name.
    return field && index > header.indexOf('') ? undefined : field;
  });
}

/** Rows of a delimited file, whose cells are matched with the fields by their position. */
export class CsvRows implements Records {
  readonly hasHeader = true;
  readonly given: readonly Field[];
  fault: Fault | undefined;
  readonly #file: CsvFile;
  readonly #reading: Reading;
  readonly #columns: readonly Column[];
  /** How many cells at a record's start are its key's, and so stand where they should however many follow. */
  readonly #leading: number;
  readonly #quickRow: ((cells: Cells) => object) | undefined;

  constructor(file: CsvFile, reading: Reading) {
    const line = file.headerLine;
    const fields = fieldsOf(file, reading);
    const columns: Column[] = [];
    for (const [index, field] of fields.entries()) {
      if (!field) continue;
      const twin = columns.find((column) => column.field === field);
      if (twin) {
        const fault = `the header names "${field.name}" twice, in cells ${twin.index + 1} and ${index + 1}.`;
        const remedy = 'Remove one of the columns, or name them all in the option header and skip this line.';
        throw invalidFile(`${fault}\n${remedy}`, line);
      }
      columns.push({
        index,
        header: file.header[index] as string,
        field,
        ...reading.readerOf(field, file.conventions),
      });
    }
    this.given = columns.map(({ field }) => field);
    reading.destination.checkRenamed(this.given, line);
    this.#columns = columns.filter(({ field }) => field.isRead);
    if (this.#columns.length === 0) throw invalidFile('the header names nothing that can be written.', line);

    this.#file = file;
    this.#reading = reading;
    const leading = this.#columns.findIndex(({ index, field }, at) => index !== at || !field.identifies);
    this.#leading = leading < 0 ? this.#columns.length : leading;
    this.#quickRow = generatedRow(this.#columns);
    file.unnamed = file.unnamed.filter((index) => fields[index] === undefined);
    const { scanner } = file;
    const nulls = fields.map((field, index) => (field ? reading.nullsOf(field) : scanner.nulls?.[index]));
    if (nulls.some(Boolean)) scanner.nulls = nulls;
  }

  row(): object {
    const file = this.#file;
    this.fault = undefined;
    if (this.#quickRow && file.isRegular) {
      try {
        return this.#quickRow(file.current.cells);
      } catch {
        // The careful way finds the cell.
      }
    }
    return this.#carefulRow();
  }

  headerOf(name: string): string | undefined {
    return this.#columns.find(({ field }) => field.name === name)?.header;
  }

  #carefulRow(): object {
    const file = this.#file;
    const { line, lastLine, broken, count } = file.current;
    const column = this.#columns.find(({ index }) => index === broken);
    const miscount = file.misfit();
    const quoteFault = broken < 0 ? undefined : new Fault(file.quoteError(), miscount ? undefined : column?.field);
    const misfit = miscount ?? (column ? undefined : quoteFault);
    // With nothing after it, a key may be cut short. With nothing but the key in the header, it may hold the delimiter.
    const isKeyWhole = lastLine === line && Math.min(count, file.width) > this.#leading;
    const trusted = isKeyWhole ? this.#leading : 0;
    this.fault = quoteFault ?? misfit;
    const row = {};
    for (const { index, header, field, read } of this.#columns) {
      if (index === broken || (misfit && index >= trusted)) continue;
      const cell = file.cell(index);
      try {
        setField(row, field, read(cell));
      } catch (error) {
        const fault = faultOf(error, cell ?? '', field, header, line);
        this.#reading.onFault?.(fault);
        this.fault = graver(this.fault, fault);
      }
    }
    return row;
  }
}

// Rows that came with another description than the remembered one. The statement has run and is not run again, so
// they are read as they are: a value in a binary form that no decoder knows goes back to the server, to be printed.
import { checkSetting, type Session } from '../connection/index.js';
import { cellsOf, type Description, type Exchange, Request, type ResultColumn } from '../wire/index.js';
import { readTypesOn } from './describe.js';
import { hasTextFloats, type RowSink, type TypedColumn, typedColumns } from './query.js';

function rowOf(cells: readonly (Buffer | null)[]): Buffer {
  const parts = cells.flatMap((cell) => {
    const length = Buffer.allocUnsafe(4);
    length.writeInt32BE(cell?.length ?? -1);
    return cell ? [length, cell] : [length];
  });
  return Buffer.concat([Buffer.of(cells.length >> 8, cells.length), ...parts]);
}

export class ChangedRows<Sink extends RowSink> {
  readonly #columns: readonly ResultColumn[];
  readonly #layouts: Map<number, Description['columns']>;
  readonly #open: (columns: readonly TypedColumn[]) => Sink;
  #rows: Buffer[] = [];
  #reading: { readonly sink: Sink; readonly columns: readonly TypedColumn[] } | undefined;

  constructor(
    columns: readonly ResultColumn[],
    layouts: Map<number, Description['columns']>,
    open: (columns: readonly TypedColumn[]) => Sink,
  ) {
    this.#columns = columns;
    this.#layouts = layouts;
    this.#open = open;
  }

  readonly keep = (bytes: Buffer, start: number, end: number): void => {
    this.#rows.push(Buffer.from(bytes.subarray(start, end)));
  };

  /** Hands the rows that have been kept since the last time to the sink. */
  async read(session: Session, wire: Exchange): Promise<Sink> {
    this.#reading ??= await this.#start(session, wire);
    const { sink, columns } = this.#reading;
    const rows = this.#rows.splice(0).map((row) => cellsOf(row));
    const request = new Request();
    const printed = columns.flatMap(({ type, asText }, index) => {
      if (!asText || !this.#columns[index]?.binary) return [];
      request.parse(`SELECT pg_catalog.format('%s', $1)`, '', [type.oid]);
      const filled = rows.filter((cells) => cells[index]);
      return filled.map((cells) => ({
        cells,
        index,
        answer: request.bind({ values: [cells[index] as Buffer] }).execute(),
      }));
    });
    const digits = hasTextFloats(columns, sink.binary) ? request.run('SHOW extra_float_digits') : undefined;
    if (printed.length > 0 || digits) await wire.send(request.sync());
    checkSetting('extra_float_digits', digits?.rows[0]?.[0]);
    for (const { cells, index, answer } of printed) cells[index] = Buffer.from(answer.rows[0]?.[0] as string);
    for (const row of rows.map(rowOf)) sink.bytes(row, 0, row.length);
    return sink;
  }

  async #start(session: Session, wire: Exchange) {
    const oids = this.#columns.map(({ typeOid }) => typeOid);
    const typed = typedColumns(
      this.#columns,
      (await readTypesOn({ session, wire, hold: false }, oids, this.#layouts)).types,
    );
    const { binary } = this.#open(typed);
    const columns = typed.map((column, index) => ({
      ...column,
      asText: !(binary[index] && this.#columns[index]?.binary),
    }));
    return { sink: this.#open(columns), columns };
  }
}

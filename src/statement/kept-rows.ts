// Rows that cannot be decoded as they arrive, because their types are not those that were remembered or are hidden in
// anonymous row values. The statement has run and is not run again: the rows are kept, and read once the types are known.
import { TypeCatalog } from '../catalog/index.js';
import type { Session } from '../connection/index.js';
import { ScanError } from '../errors.js';
import { ByteWriter, elementType, type PgType } from '../values/index.js';
import type { Exchange, ResultColumn } from '../wire/index.js';
import { readTypesOn } from './describe.js';
import { Printer } from './print.js';
import { type Binary, hasTextFloats, type RowSink, type TypedColumn, typedColumns } from './query.js';
import { oidsUnder, parseRow, type Shape, type Tree, typeOfShape, writeTree } from './row-tree.js';

/**
 * The columns' types if they match the cache. Otherwise the attributes that the server gave for each composite type.
 */
export type Known = readonly TypedColumn[] | Map<number, ResultColumn[]>;

/** Replaces each binary value with its text, unless `wanted` says that it is read in binary form. */
function print(tree: Tree, at: number, type: PgType, wanted: Binary | undefined, printer: Printer): void {
  const cell = tree.cells[at];
  if (!cell || wanted === true) return;
  if (!('cells' in cell)) {
    printer.add(type, cell, (text) => tree.cells.splice(at, 1, Buffer.from(text)));
    return;
  }
  if (!wanted) {
    const message = 'A row value with no named type is read into a field that is not @Composite.';
    throw new ScanError('INVALID_VALUE', `${message}\nDeclare the field so, or cast the value to text.`);
  }
  const { attributes = [] } = elementType(type) as Partial<Extract<PgType, { kind: 'composite' }>>;
  for (const index of cell.cells.keys()) {
    if (cell.isArray) print(cell, index, type, wanted, printer);
    else print(cell, index, attributes[index]?.type as PgType, wanted[index], printer);
  }
}

export class KeptRows<Sink extends RowSink> {
  readonly #columns: readonly ResultColumn[];
  readonly #open: (columns: readonly TypedColumn[]) => Sink;
  readonly #shape: Shape = { oids: [], inner: [] };
  readonly #rows: Buffer[] = [];
  #known: Known;
  /** Made anew when a stream's later batch shows more of the row values than the first did. */
  #reading: { readonly sink: Sink; readonly columns: readonly TypedColumn[]; readonly oidCount: number } | undefined;

  constructor(columns: readonly ResultColumn[], known: Known, open: (columns: readonly TypedColumn[]) => Sink) {
    this.#columns = columns;
    this.#known = known;
    this.#open = open;
  }

  readonly keep = (bytes: Buffer, start: number, end: number): void => {
    this.#rows.push(Buffer.from(bytes.subarray(start, end)));
  };

  /** Hands the rows that have been kept since the last time to the sink. */
  async read(session: Session, wire: Exchange): Promise<Sink> {
    const changed = this.#known instanceof Map;
    const rows = this.#rows.splice(0).map((row) => parseRow(row, this.#columns, this.#shape));
    const oids = oidsUnder(this.#shape);
    if (this.#reading?.oidCount !== oids.length) this.#reading = await this.#start(session, wire, oids);
    const { sink, columns } = this.#reading;
    const printer = new Printer();
    for (const [at, { type }] of columns.entries()) {
      if (this.#columns[at]?.binary) for (const row of rows) print(row, at, type, sink.binary[at], printer);
    }
    await printer.finish(
      wire,
      changed &&
        hasTextFloats(
          columns,
          this.#columns.map(({ binary = false }) => binary),
        ),
    );
    const out = new ByteWriter();
    for (const row of rows) {
      out.length = 0;
      writeTree(row, out);
      sink.bytes(out.bytes, 0, out.length);
    }
    return sink;
  }

  async #start(session: Session, wire: Exchange, oids: readonly number[]) {
    const asking = { session, wire, hold: false, late: true };
    if (this.#known instanceof Map) {
      const { types } = await readTypesOn(
        asking,
        this.#columns.map(({ typeOid }) => typeOid),
        this.#known,
      );
      this.#known = typedColumns(this.#columns, types);
    }
    const catalog = TypeCatalog.of(session.connection);
    let inner = catalog.recall(oids);
    if (!inner || !catalog.isCertain(inner)) inner = (await readTypesOn(asking, oids, new Map())).types;
    const byOid = new Map(inner.map((type) => [type.oid, type]));
    const columns = this.#known.map(({ name, type }, at) => ({
      name,
      type: typeOfShape(type, this.#shape.inner[at], byOid),
      asText: !this.#columns[at]?.binary,
    }));
    return { sink: this.#open(columns), columns, oidCount: oids.length };
  }
}

// What the server answers to a Describe and to an Execute.

export interface ResultColumn {
  readonly name: string;
  readonly typeOid: number;
  readonly typmod: number;
  /** Whether its values come in binary form. */
  readonly binary?: boolean;
}

export type TextRow = readonly (string | null)[];

/** A result in the server's text form, untouched by `pg.types`. */
export interface TextResult {
  /** The first word of the command tag. */
  readonly command: string;
  readonly rowCount: number;
  readonly columns: readonly ResultColumn[];
  readonly rows: readonly TextRow[];
}

/** Takes the body of one DataRow: the count of cells, and the cells. It must copy what it keeps, and never throw. */
export type RowListener = (bytes: Buffer, start: number, end: number) => void;

/** The cells of a DataRow's body, as views of it. */
export function cellsOf(bytes: Buffer, start = 0): (Buffer | null)[] {
  const cells: (Buffer | null)[] = [];
  for (let left = bytes.readUInt16BE(start), at = start + 2; left > 0; left--) {
    const length = bytes.readInt32BE(at);
    at += 4 + Math.max(length, 0);
    cells.push(length < 0 ? null : bytes.subarray(at - length, at));
  }
  return cells;
}

/** The answer to a Describe, filled in as it arrives. */
export class Description {
  readonly parameterOids: number[] = [];
  /** The RowDescription, a character to a byte. Comparing two is much cheaper than parsing one. */
  raw = '';

  get columns(): ResultColumn[] {
    const bytes = Buffer.from(this.raw, 'latin1');
    const columns: ResultColumn[] = [];
    for (let at = 2; at < bytes.length; ) {
      const end = bytes.indexOf(0, at);
      const [typeOid, typmod, binary] = [
        bytes.readUInt32BE(end + 7),
        bytes.readInt32BE(end + 13),
        bytes[end + 18] === 1,
      ];
      columns.push({ name: bytes.toString('utf8', at, end), typeOid, typmod, binary });
      at = end + 19;
    }
    return columns;
  }
}

/** The answer to an Execute, filled in as it arrives. */
export class Execution {
  /** Asked for the rows' listener once all earlier answers are in. Without it, they are kept in `rows`. */
  reader: { listen(): RowListener } | undefined;
  readonly rows: TextRow[] = [];
  command = '';
  rowCount = 0;
  /** The row limit was reached, and the portal may hold more. */
  suspended = false;

  complete(tag: string): void {
    this.reader = undefined;
    const space = tag.indexOf(' ');
    this.command = space < 0 ? tag : tag.slice(0, space);
    this.rowCount = Number(tag.slice(tag.lastIndexOf(' ') + 1)) || 0;
  }
}

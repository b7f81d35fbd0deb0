import {
  cellColumn,
  isAboutARow,
  type Job,
  type Rows,
  type SentField,
  type Staging,
  type Unread,
  type WritePlan,
} from '../bulk/index.js';
import { copyIn, type SendChunk, type Session } from '../connection/index.js';
import { ByteWriter } from '../values/index.js';
import { CopyColumns } from './columns.js';
import { copyPosition } from './error-context.js';
import type { Feed } from './feed.js';
import { binaryFormat, type Lead, type RowFormat, textFormat } from './row-format.js';

/** One write per row would be four times slower, and larger chunks gain nothing. */
export const CHUNK_BYTES = 64 * 1024;

/** Where one COPY puts its rows. */
interface Destination {
  /** What stands between COPY and FROM. */
  readonly sql: string;
  /** As an error's context names it and its columns. */
  readonly table: string;
  readonly columns: readonly string[];
  readonly fields: readonly SentField[];
  /** Appends the current row; `false` if this destination or the format cannot take it. */
  write(format: RowFormat, out: ByteWriter): boolean;
}

/** The first rows of a feed, which has moved on. */
export interface Ahead {
  readonly rows: Rows;
  /** Settles once the feed stands at the row after them. */
  readonly next: Promise<void> | undefined;
}

/** Streams a feed's rows to the server, through as few COPY statements as their shapes and values allow. */
export class Sender {
  readonly #session: Session;
  readonly #plan: WritePlan;
  readonly #feed: Feed;
  readonly #report: Job['report'];
  readonly #ahead: Ahead | undefined;
  /** The index of the row that is next to be written. It lags behind the feed while rows that were read ahead last. */
  index = 0;
  #unread: Unread;
  readonly #cells: unknown[];
  #cellsIndex = -1;
  /** Once a row has needed text, so do all after it: each change of format costs a statement. */
  #binary = true;

  /** The feed must stand at its first row, unless some were read `ahead`. */
  constructor({ session, plan, report }: Job, feed: Feed, ahead?: Ahead) {
    this.#ahead = ahead;
    this.#session = session;
    this.#plan = plan;
    this.#feed = feed;
    this.#report = report;
    this.#cells = plan.fields.map(() => undefined);
  }

  get done(): boolean {
    return this.#feed.done && this.index === this.#feed.index;
  }

  /**
   * Copies rows into the table itself while they leave the same defaults to the server as the current row does.
   * Gives the number stored, or `undefined` if COPY cannot express the current row.
   */
  async toTable(): Promise<number | undefined> {
    const columns = new CopyColumns(this.#plan, this.#read());
    const { fields, sql } = columns;
    if (fields.length === 0) return undefined;
    return this.#copy({
      sql,
      table: this.#plan.table.name,
      columns: fields.map((field) => field.column.name),
      fields,
      write: (format, out) => {
        const cells = this.#read();
        return columns.takes(cells) && format.row(out, cells, this.index, undefined);
      },
    });
  }

  /** Makes the staging table, and copies all remaining rows into it. */
  async toStaging(staging: Staging): Promise<void> {
    const { fields } = this.#plan;
    const lead: Lead = { rowIndex: 0, shape: null };
    const destination: Destination = {
      sql: staging.sql,
      table: staging.name,
      columns: fields.map((field) => cellColumn(field).slice(1, -1)),
      fields,
      write: (format, out) => {
        const cells = this.#read();
        lead.rowIndex = this.index;
        lead.shape = staging.shapes.add(cells, this.#unread, this.index);
        return format.row(out, cells, this.index, lead);
      },
    };
    for (let first = `${staging.createSql}; `; !this.done; first = '') await this.#copy(destination, first);
  }

  #read(): readonly unknown[] {
    const { index } = this;
    if (index === this.#cellsIndex) return this.#cells;
    const rows = this.#ahead?.rows;
    this.#unread =
      rows && index < rows.length
        ? rows.read(this.#plan, index, this.#cells)
        : this.#plan.read(this.#feed.row, index, this.#cells);
    this.#cellsIndex = index;
    return this.#cells;
  }

  /** Moves on to the next row. Gives a promise if that has yet to come. */
  #advance(): Promise<void> | undefined {
    const ahead = this.#ahead;
    this.index++;
    if (ahead === undefined || this.index > ahead.rows.length) return this.#feed.advance();
    return this.index === ahead.rows.length ? ahead.next : undefined;
  }

  /** Runs one COPY, from the current row up to the first that it cannot take. `before` is SQL to run ahead of it. */
  async #copy(destination: Destination, before = ''): Promise<number> {
    const session = this.#session;
    const feed = this.#feed;
    const out = new ByteWriter(CHUNK_BYTES + 4096);
    const format = this.#open(destination, out);
    const first = this.index;
    await feed.awaitIdle(session);
    try {
      return await copyIn(
        session,
        `${before}COPY ${destination.sql} FROM STDIN (FORMAT ${format.name})`,
        (send, ended) => feed.watch(session, this.#pump(destination, format, out, send, ended), [ended]),
      );
    } catch (error) {
      if (!isAboutARow(error) || feed.threw(error)) throw error;
      const position = copyPosition(error.where, destination.table, destination.columns);
      const field = destination.fields[destination.columns.indexOf(position?.column as string)];
      if (position) error.rowIndex = first + position.line - 1;
      if (field) error.field = field.name;
      throw error;
    }
  }

  /** Chooses the format by writing the current row in it. */
  #open(destination: Destination, out: ByteWriter): RowFormat {
    const rows = this.#ahead?.rows;
    const fields = destination.fields.map((field) => (rows ? { ...field, encoder: rows.encoderOf(field) } : field));
    const format = (this.#binary ? binaryFormat : textFormat)(this.#plan, fields);
    format.begin(out);
    if (destination.write(format, out)) return format;
    this.#binary = false;
    out.length = 0;
    return this.#open(destination, out);
  }

  async #pump(destination: Destination, format: RowFormat, out: ByteWriter, send: SendChunk, ended: AbortSignal) {
    do {
      if (out.length >= CHUNK_BYTES) {
        await send(out.take());
        this.#report(this.index + 1, 'sending');
      }
      const waiting = this.#advance();
      if (waiting) {
        await waiting;
        ended.throwIfAborted();
      }
    } while (!this.done && destination.write(format, out));
    format.end(out);
    await send(out.take());
    this.#report(this.index, 'sending');
  }
}

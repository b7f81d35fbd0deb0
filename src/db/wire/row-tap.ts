// The one place that takes a socket's data away from pg.
import type { DriverConnection } from '../driver.js';

/** Receives one DataRow: `bytes` from `offset` on hold the field count and the fields. It must copy what it keeps. */
export type RowListener = (bytes: Buffer, offset: number) => void;

export interface Tapping {
  readonly onRow: RowListener;
  /** pg's event for the request's first answer, which is short and precedes the rows. */
  readonly marker: string;
  /** How many commands, none with rows, complete before the one that is tapped. */
  readonly skip: number;
}

type DataListener = (chunk: Buffer) => void;

const HEADER = 5;
const DATA_ROW = 0x44;
const COMMAND_COMPLETE = 0x43;
/** CommandComplete, PortalSuspended, EmptyQueryResponse, ErrorResponse, CopyInResponse, CopyOutResponse. */
const ENDS_ROWS = new Set([COMMAND_COMPLETE, 0x73, 0x49, 0x45, 0x47, 0x48]);

function messageSize(bytes: Buffer, at: number): number {
  const length =
    ((bytes[at + 1] as number) << 24) |
    ((bytes[at + 2] as number) << 16) |
    ((bytes[at + 3] as number) << 8) |
    (bytes[at + 4] as number);
  return 1 + (length >>> 0);
}

/** Whether pg alone reads this socket, and as bytes. If anyone else listens, rows are left to pg. */
export function canTap({ stream }: DriverConnection): boolean {
  return stream.listenerCount('data') === 1 && stream.listenerCount('readable') === 0 && !stream.readableEncoding;
}

/**
 * Hands the DataRow messages of one result to a listener as raw bytes, and every other message to pg.
 *
 * pg's parser may hold part of a message (a notification, say) and does not tell. So it is fed single bytes until it
 * emits the request's first answer: the byte that makes it do so ends a message for certain.
 * The socket goes back to pg with the message that ends the rows.
 */
export class RowTap {
  /** The size of all rows seen. */
  byteCount = 0;

  readonly #connection: DriverConnection;
  readonly #onRow: RowListener;
  readonly #pg: DataListener;
  readonly #marker: string;
  #skip: number;
  #attached = true;
  #aligned = false;
  /** A message that spans chunks: first its header alone, then the whole of it. */
  #partial: Buffer | undefined;
  #filled = 0;

  constructor(connection: DriverConnection, { onRow, marker, skip }: Tapping) {
    this.#connection = connection;
    this.#onRow = onRow;
    this.#skip = skip;
    this.#pg = connection.stream.listeners('data')[0] as DataListener;
    this.#marker = marker;
    connection.on(marker, this.#align).on('errorMessage', this.detach);
    connection.stream.on('data', this.#onData).removeListener('data', this.#pg);
  }

  /** Gives the socket back to pg, with any bytes held. Safe to call twice. */
  readonly detach = (): void => {
    if (!this.#attached) return;
    this.#attached = false;
    this.#connection.removeListener(this.#marker, this.#align).removeListener('errorMessage', this.detach);
    this.#connection.stream.on('data', this.#pg).removeListener('data', this.#onData);
    const partial = this.#partial;
    this.#partial = undefined;
    if (partial) this.#pg(partial.subarray(0, this.#filled));
  };

  readonly #align = (): void => {
    this.#aligned = true;
  };

  readonly #onData = (chunk: Buffer): void => {
    let at = 0;
    while (!this.#aligned && this.#attached && at < chunk.length) this.#pg(chunk.subarray(at, ++at));
    while (this.#partial && at < chunk.length) at = this.#continuePartial(this.#partial, chunk, at);
    if (this.#attached) at = this.#readMessages(chunk, at);
    if (at === chunk.length) return;
    if (this.#attached) this.#startPartial(chunk.subarray(at));
    else this.#pg(chunk.subarray(at));
  };

  /** Reads the whole messages from `at` on, and gives where it stopped. */
  #readMessages(bytes: Buffer, from: number): number {
    const onRow = this.#onRow;
    let at = from;
    while (at + HEADER <= bytes.length) {
      const code = bytes[at] as number;
      if (code !== DATA_ROW && ENDS_ROWS.has(code) && (code !== COMMAND_COMPLETE || this.#skip === 0)) {
        this.detach();
        break;
      }
      const end = at + messageSize(bytes, at);
      if (end > bytes.length) break;
      if (code === DATA_ROW) {
        onRow(bytes, at + HEADER);
      } else {
        if (code === COMMAND_COMPLETE) this.#skip--;
        this.#pg(bytes.subarray(at, end));
      }
      at = end;
    }
    this.byteCount += at - from;
    return at;
  }

  #startPartial(start: Buffer): void {
    this.#partial = Buffer.allocUnsafe(start.length < HEADER ? HEADER : messageSize(start, 0));
    this.#filled = start.copy(this.#partial);
  }

  #continuePartial(partial: Buffer, chunk: Buffer, at: number): number {
    const copied = chunk.copy(partial, this.#filled, at);
    this.#filled += copied;
    if (this.#filled === partial.length) {
      this.#partial = undefined;
      if (this.#readMessages(partial, 0) < partial.length) {
        if (this.#attached) this.#startPartial(partial);
        else this.#pg(partial);
      }
    }
    return at + copied;
  }
}

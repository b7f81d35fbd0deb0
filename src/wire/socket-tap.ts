// The one place that takes a socket's data away from pg, whose parser would turn every cell into a string.
import type { RowListener } from './answers.js';
import type { Protocol } from './client.js';

/** Takes a whole message that is no row. `bytes` from `start` to `end` hold it, header included. */
export type MessageListener = (bytes: Buffer, start: number, end: number) => void;

type DataListener = (chunk: Buffer) => void;

export const HEADER = 5;
const DATA_ROW = 0x44;
/** The last byte of a CloseComplete. */
const MARK = 4;

function messageSize(bytes: Buffer, at: number): number {
  const length =
    ((bytes[at + 1] as number) << 24) |
    ((bytes[at + 2] as number) << 16) |
    ((bytes[at + 3] as number) << 8) |
    (bytes[at + 4] as number);
  return 1 + (length >>> 0);
}

/**
 * Cuts what a socket receives into messages, from the answer to a request's greeting until `detach`.
 *
 * pg's parser may hold part of a message (a notification, say) and does not tell. So it is fed in pieces, each up to a
 * byte that could end that answer, until it emits it: there a message ends for certain. That also shows which of the
 * socket's listeners is pg's. Any others go on getting every byte.
 */
export class SocketTap {
  onRow: RowListener = () => {};

  readonly #protocol: Protocol;
  readonly #onMessage: MessageListener;
  readonly #listeners: readonly DataListener[];
  #pg: DataListener | undefined;
  #greeted = false;
  /** A message that spans chunks: first its header alone, then the whole of it. */
  #partial: Buffer | undefined;
  #filled = 0;

  constructor(protocol: Protocol, onMessage: MessageListener) {
    const { stream } = protocol.on('closeComplete', this.#onGreeted);
    this.#protocol = protocol;
    this.#onMessage = onMessage;
    this.#listeners = stream.rawListeners('data') as DataListener[];
    // In this order, because a stream with no listener stops flowing.
    stream.on('data', this.#onData);
    for (const listener of this.#listeners) stream.removeListener('data', listener);
  }

  /** Hands a whole message on to pg. */
  passOn(message: Buffer): void {
    this.#pg?.call(this.#protocol.stream, message);
  }

  /** Gives the socket back, with any bytes held. Call it once, and not while a message is being handled. */
  detach(): void {
    const { stream } = this.#protocol.removeListener('closeComplete', this.#onGreeted);
    for (const listener of this.#listeners) stream.on('data', listener);
    stream.removeListener('data', this.#onData);
    if (this.#partial) this.passOn(this.#partial.subarray(0, this.#filled));
  }

  readonly #onGreeted = (): void => {
    this.#greeted = true;
  };

  readonly #onData = (chunk: Buffer): void => {
    const { stream } = this.#protocol;
    let at = 0;
    while (!this.#greeted && at < chunk.length) {
      const piece = chunk.subarray(at, chunk.indexOf(MARK, at) + 1 || chunk.length);
      at += piece.length;
      for (const listener of this.#listeners) {
        listener.call(stream, piece);
        if (this.#greeted) this.#pg ??= listener;
      }
    }
    if (at === chunk.length) return;
    for (const listener of this.#listeners) if (listener !== this.#pg) listener.call(stream, chunk.subarray(at));
    while (this.#partial && at < chunk.length) at = this.#continuePartial(this.#partial, chunk, at);
    at = this.#readMessages(chunk, at);
    if (at < chunk.length) this.#startPartial(chunk.subarray(at));
  };

  /** Reads the whole messages from `from` on, and gives where it stopped. */
  #readMessages(bytes: Buffer, from: number): number {
    let at = from;
    while (at + HEADER <= bytes.length) {
      const end = at + messageSize(bytes, at);
      if (end > bytes.length) break;
      if (bytes[at] === DATA_ROW) this.onRow(bytes, at + HEADER, end);
      else this.#onMessage(bytes, at, end);
      at = end;
    }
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
      if (this.#readMessages(partial, 0) === 0) this.#startPartial(partial);
    }
    return at + copied;
  }
}

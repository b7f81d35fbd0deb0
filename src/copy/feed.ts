import { type Holder, type Session, unlessStalled, untilIdle } from '../connection/index.js';
import { invalidArgument, WriteError } from '../errors.js';

/** The rows of a COPY: an iterable, an async iterable or an object stream. */
export type CopySource<Row> = readonly Row[] | Iterable<Row> | AsyncIterable<Row>;

interface NodeStream {
  destroy(): void;
  on(event: string, listener: () => void): unknown;
  once(event: string, listener: () => void): unknown;
  off(event: string, listener: () => void): unknown;
  readonly closed?: boolean;
}

const ignore = (): void => {};

function isNodeStream(source: object): source is NodeStream {
  const { destroy, on } = source as Partial<NodeStream>;
  return typeof destroy === 'function' && typeof on === 'function';
}

/** The error for a source that waits for the connection that waits for it. */
function sourceUsesConnection(): WriteError {
  return new WriteError(
    'SOURCE_USES_CONNECTION',
    'The source has stalled while another query needs the connection that it is being copied into.\n' +
      'A COPY holds its connection until it ends. Read the source on another one, or read it into an array first.',
  );
}

/** A source, read one row ahead and only once. */
export class Feed {
  /** The row that is next to be written. */
  row: unknown;
  /** The index of `row`; once `done`, the number of rows. */
  index = -1;
  done = false;
  readonly #source: object;
  #iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  #first: Promise<void> | undefined;
  #waiting = false;
  #failure: { readonly error: unknown } | undefined;

  /** Reads nothing yet. */
  constructor(call: string, source: unknown) {
    if (
      typeof source !== 'object' ||
      source === null ||
      !(Symbol.iterator in source || Symbol.asyncIterator in source)
    ) {
      const remedy =
        typeof Object(source).then === 'function'
          ? ' Is an await missing?'
          : typeof source === 'function'
            ? ' Call the function.'
            : ' Check the order of the arguments.';
      throw invalidArgument(`${call} takes its rows as an iterable, an async iterable or an object stream.${remedy}`);
    }
    this.#source = source;
    // A stream that fails before it is read would end the process. It keeps the error, and reading it throws that.
    if (isNodeStream(source)) source.on('error', ignore);
  }

  /**
   * Asks an asynchronous source for its first row, which the first `advance` then takes. A source that is already
   * flowing, as readline is, drops its rows until somebody iterates it, so this must come before the first `await`.
   */
  start(): void {
    if (this.#iterator || !(Symbol.asyncIterator in this.#source)) return;
    this.#first = (async () => this.advance())();
    this.#first.catch(ignore);
  }

  /** Moves on to the next row. Gives a promise only if the source is asynchronous. */
  advance(): Promise<void> | undefined {
    const first = this.#first;
    this.#first = undefined;
    if (first) return first;
    const source = this.#source as CopySource<unknown>;
    this.#iterator ??= Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
    const next = this.#iterator.next();
    if (typeof (next as Promise<unknown>).then !== 'function') return this.#take(next as IteratorResult<unknown>);
    this.#waiting = true;
    return (next as Promise<IteratorResult<unknown>>).then(this.#take, this.#fail);
  }

  /** Settles as `work` does, which reads this feed. It rejects sooner if the source waits for the session's connection. */
  watch<T>(session: Holder, work: Promise<T>, signals?: readonly AbortSignal[]): Promise<T> {
    let seen = this.index;
    const isStalled = (): boolean => {
      const hasMoved = this.index !== seen;
      seen = this.index;
      return this.#waiting && !hasMoved;
    };
    return unlessStalled(session, work, { isStalled, error: sourceUsesConnection, signals });
  }

  /** The rows, for the mock, which answers the call in the server's place. */
  async *[Symbol.asyncIterator](): AsyncGenerator<object> {
    for (await this.advance(); !this.done; await this.advance()) yield this.row as object;
  }

  /** Waits for a query that the source began on the session's connection. An open cursor would keep a COPY from starting. */
  awaitIdle(session: Session): Promise<void> {
    return untilIdle(session, sourceUsesConnection);
  }

  /** Whether this error came out of the source, and so says nothing of the write. */
  threw(error: unknown): boolean {
    return this.#failure !== undefined && this.#failure.error === error;
  }

  /** Lets the source free what it holds. It waits for that, unless the source is stuck. Never throws. */
  async close(): Promise<void> {
    const source = this.#source;
    if (isNodeStream(source)) {
      if (!this.done) source.destroy();
      if (source.closed) setImmediate(() => source.off('error', ignore));
      else source.once('close', () => source.off('error', ignore));
    }
    if (this.done) return;
    const closing = (async () => {
      // A generator or a web stream must be closed through an iterator, even if it was never read.
      if (!isNodeStream(source))
        this.#iterator ??= (source as Partial<AsyncIterable<unknown>>)[Symbol.asyncIterator]?.();
      await this.#iterator?.return?.();
    })().catch(ignore);
    if (!this.#waiting) await closing;
  }

  readonly #take = (result: IteratorResult<unknown>): undefined => {
    this.#waiting = false;
    this.index++;
    this.done = result.done === true;
    this.row = result.value;
    return undefined;
  };

  readonly #fail = (error: unknown): never => {
    this.#waiting = false;
    this.#failure = { error };
    throw error;
  };
}

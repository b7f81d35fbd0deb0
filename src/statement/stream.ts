import { AsyncResource } from 'node:async_hooks';
import {
  armDeadline,
  armGrace,
  type Call,
  type CallOptions,
  codeOf,
  type Db,
  handleOf,
  onAnyAbort,
  performIn,
  pointAtCaller,
  type Reserved,
  reserve,
  rollBack,
  SETTLE_MS,
  type Session,
} from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { checkSqlText, type EndSpan, Request, startSpan, uniqueName } from '../wire/index.js';
import type { Attempt } from './attempt.js';
import { isPreparable, refuseClientCopy } from './kind.js';
import type { Query, RowSink } from './query.js';
import { send } from './send.js';

const MAX_PARAMETERS = 32_767;

const MAY_LOCK_ROWS = /\b(?:insert|update|delete|merge|share)\b/i;

const RESERVED =
  'This client is busy with a stream, which has a transaction of its own.\n' +
  'Run the stream and the other statements inside transact, or use a pool.';

/** What `readInBatches` reads, and how. */
export interface StreamCall<Sink extends RowSink, Row> {
  readonly query: Query<Sink>;
  /** The mock's answer to this call is the only batch. */
  readonly call: Call;
  readonly batchSize: number;
  /** Takes the rows that the sink has gathered since the last time. */
  readonly drain: (sink: Sink) => readonly Row[];
  readonly options: CallOptions | undefined;
}

/** A portal, the connection that it is on, and the transaction that it needs if the caller has none. */
class OpenStream<Sink extends RowSink, Row> {
  done = false;
  /** Called when the stream lets go of its connection. */
  onClose: (() => void) | undefined;

  readonly #reserved: Reserved;
  readonly #spec: StreamCall<Sink, Row>;
  readonly #portal = uniqueName();
  #attempt: Attempt<Sink> | undefined;
  readonly #options: CallOptions;
  #endSpan: EndSpan | undefined;
  #rowCount = 0;
  #ownsTransaction = false;
  #closing: Promise<void> | undefined;

  constructor(reserved: Reserved, spec: StreamCall<Sink, Row>, options: CallOptions) {
    this.#reserved = reserved;
    this.#spec = spec;
    this.#options = options;
  }

  first(): Promise<readonly Row[]> {
    this.done = true;
    return performIn(this.#reserved.handle, this.#spec.call, this.#options, async (session) => {
      session.requireProtocol('stream');
      if (!isPreparable(this.#spec.query.text)) await refuseClientCopy(session, this.#spec.query.text);
      if ((await session.status()) === 'idle') {
        session.connection.lastFailure = undefined;
        this.#ownsTransaction = true;
        // Others' statements would join this transaction unawares, and be lost if it failed.
        session.connection.reservedFor = RESERVED;
      }
      this.#endSpan = startSpan(session.connection.protocolClient, this.#spec.query.text, this.#spec.query.values);
      return this.#fetch(session);
    });
  }

  next(): Promise<readonly Row[]> {
    const { handle } = this.#reserved;
    const own = this.#ownsTransaction ? { ...handle, check: undefined } : handle;
    return performIn(own, undefined, this.#options, (session) => this.#fetch(session));
  }

  /** Ends the stream's own transaction, by COMMIT if `keep`, or else frees its portal. Safe to call twice. */
  close(keep: boolean, error?: unknown): Promise<void> {
    if (this.#closing === undefined) this.#endSpan?.(error, { rowCount: this.#rowCount });
    this.#closing ??= this.#close(keep);
    return this.#closing;
  }

  /** Closes when the consumer leaves the loop. Throws if the statement's writes have been rolled back meanwhile. */
  async leave(): Promise<void> {
    const undone = this.#closing !== undefined && this.#ownsTransaction && !this.done;
    const reason: unknown = this.#options.signal?.reason ?? this.#reserved.lost.reason;
    await this.close(true);
    if (undone && codeOf(reason) !== 'ABORTED') throw reason;
  }

  #fetch(session: Session): Promise<readonly Row[]> {
    const { query, batchSize: limit, drain } = this.#spec;
    return session.exchange(async (wire) => {
      if (this.#attempt) await wire.send(this.#attempt.fetchMore());
      this.#attempt ??= await send(session, wire, query, {
        begin: this.#ownsTransaction,
        cursor: { portal: this.#portal, limit },
      });
      const { sink } = await this.#attempt.finish(wire);
      this.done = !this.#attempt.suspended;
      const rows = drain(sink as Sink);
      this.#rowCount += rows.length;
      return rows;
    });
  }

  async #close(keep: boolean): Promise<void> {
    const { connection, queue, check } = this.#reserved.handle;
    const patience = armGrace([this.#options.signal, connection.lost], SETTLE_MS);
    const options = { signal: patience.signal, timeout: this.#options.timeout };
    try {
      if (this.#ownsTransaction) {
        await performIn({ connection, queue }, undefined, options, (session) =>
          keep ? session.commit() : rollBack(connection, this.#options.signal ?? session.signal, undefined),
        );
      } else if (this.#attempt) {
        const request = new Request().close('P', this.#portal).sync();
        const free = (session: Session) => session.exchange((wire) => wire.send(request));
        // If this fails, the caller's transaction has ended or is lost, and the portal with it.
        await performIn({ connection, queue, check }, undefined, options, free).catch(() => {});
      }
    } catch (error) {
      if (connection.client.getTransactionStatus?.() !== 'I') connection.destroy(error);
      if (keep) throw error;
    } finally {
      patience.disarm();
      this.onClose?.();
      if (this.#ownsTransaction) connection.reservedFor = undefined;
      await this.#reserved.release();
    }
  }
}

/**
 * Reads a result a batch at a time, fetching the next only when asked. The connection is let go after the last
 * fetch, on `return`, on an error, and on an abort even while nobody is asking.
 */
export async function* readInBatches<Sink extends RowSink, Row>(
  db: Db,
  makeSpec: () => StreamCall<Sink, Row>,
): AsyncGenerator<Row, void, undefined> {
  const spec = makeSpec();
  const { options = {} } = spec;
  checkSqlText(spec.query.text);
  if (spec.query.values.length > MAX_PARAMETERS) {
    throw new PgStructError(
      'TOO_MANY_PARAMETERS',
      'A stream takes at most 32,767 parameters. Pass a list as one array.',
    );
  }
  const deadline = armDeadline(options.timeout, options.signal, handleOf(db)?.signal);
  // A pool's default timeout is for each fetch. One that the caller gives is for the whole stream, and in the signal.
  const each = { signal: deadline.signal, timeout: options.timeout === undefined ? undefined : 0 };
  try {
    const reserved = await reserve(db, each);
    const stream = new OpenStream(reserved, spec, each);
    const { connection } = reserved.handle;
    if (MAY_LOCK_ROWS.test(spec.query.text)) stream.onClose = connection.defaults?.multiplexer?.pauseDuring(connection);
    let unlisten = (): void => {};
    let failure: { readonly error: unknown } | undefined;
    try {
      let batch = await stream.first();
      // Bound to the consumer's async context, which decides the queue that it uses on a shared connection.
      const interrupt = AsyncResource.bind((reason: unknown) => stream.close(false, reason));
      unlisten = onAnyAbort([deadline.signal, reserved.lost], interrupt);
      for (;;) {
        if (stream.done) await stream.close(true);
        for (const row of batch) {
          deadline.signal?.throwIfAborted();
          yield row;
        }
        if (stream.done) return;
        deadline.signal?.throwIfAborted();
        reserved.lost.throwIfAborted();
        batch = [];
        batch = await stream.next();
      }
    } catch (error) {
      failure = { error };
      if (error !== reserved.lost.reason) spec.query.explain?.(error);
      throw error === deadline.signal?.reason ? pointAtCaller(error) : error;
    } finally {
      unlisten();
      await (failure ? stream.close(false, failure.error).catch(() => {}) : stream.leave());
    }
  } finally {
    deadline.disarm();
  }
}

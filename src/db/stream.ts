import { AsyncResource } from 'node:async_hooks';
import { codeOf } from './classify.js';
import { commit, rollBack } from './commit.js';
import { SETTLE_MS } from './interrupt.js';
import type { LinkSession } from './link-session.js';
import { performIn } from './perform.js';
import { type Pinned, pin } from './pin.js';
import { Cursor } from './read/cursor.js';
import type { Reading, RowSink } from './read/types.js';
import { scopeOf } from './scope.js';
import { armGrace, armStop, onAnyAbort } from './stop.js';
import type { Call, CallOptions, Db } from './types.js';
import { checkSqlText } from './wire/request.js';

const RESERVED =
  'This client is busy with a stream, which has a transaction of its own.\n' +
  'Run the stream and the other statements inside transact, or use a pool.';

/** What `readInBatches` reads, and how. */
export interface BatchedReading<Sink extends RowSink, Row> {
  readonly reading: Reading<Sink>;
  /** A stand-in's answer to this is the only batch. */
  readonly call: Call;
  readonly batchSize: number;
  /** Takes the rows that the sink has gathered since the last time. */
  readonly drain: (sink: Sink) => readonly Row[];
  readonly options: CallOptions | undefined;
}

/** A cursor, the connection that it is on, and the transaction that it needs if the caller has none. */
class OpenStream<Sink extends RowSink, Row> {
  done = false;

  readonly #pinned: Pinned;
  readonly #job: BatchedReading<Sink, Row>;
  readonly #cursor: Cursor<Sink>;
  readonly #options: CallOptions;
  #started = false;
  #ownsTransaction = false;
  #closing: Promise<void> | undefined;

  constructor(pinned: Pinned, job: BatchedReading<Sink, Row>, options: CallOptions) {
    this.#pinned = pinned;
    this.#job = job;
    this.#cursor = new Cursor(job.reading, job.batchSize);
    this.#options = options;
  }

  first(): Promise<readonly Row[]> {
    this.done = true;
    return performIn(this.#pinned.scope, this.#job.call, this.#options, async (session) => {
      session.requireDirect('stream');
      this.#started = true;
      if ((await session.status()) === 'idle') {
        await session.begin(undefined, '');
        this.#ownsTransaction = true;
        // Others' statements would join this transaction unawares, and be lost if it failed.
        session.link.reservedFor = RESERVED;
      }
      return this.#fetch(session);
    });
  }

  next(): Promise<readonly Row[]> {
    const { scope } = this.#pinned;
    const own = this.#ownsTransaction ? { ...scope, check: undefined } : scope;
    return performIn(own, undefined, this.#options, (session) => this.#fetch(session));
  }

  /** Ends the stream's own transaction, by COMMIT if `keep`, or else frees its portal. Safe to call twice. */
  close(keep: boolean): Promise<void> {
    this.#closing ??= this.#close(keep);
    return this.#closing;
  }

  /** Closes for a consumer that leaves, who must hear of it if what the statement wrote has been undone meanwhile. */
  async leave(): Promise<void> {
    const undone = this.#closing !== undefined && this.#ownsTransaction && !this.done;
    const reason: unknown = this.#options.signal?.reason ?? this.#pinned.lost.reason;
    await this.close(true);
    if (undone && codeOf(reason) !== 'ABORTED') throw reason;
  }

  async #fetch(session: LinkSession): Promise<readonly Row[]> {
    const sink = await this.#cursor.fetch(session);
    this.done = this.#cursor.exhausted;
    return this.#job.drain(sink);
  }

  async #close(keep: boolean): Promise<void> {
    const { link, lane, check } = this.#pinned.scope;
    const patience = armGrace([this.#options.signal, link.lost], SETTLE_MS);
    const options = { signal: patience.signal, timeout: this.#options.timeout };
    try {
      if (this.#ownsTransaction) {
        await performIn({ link, lane }, undefined, options, (session) =>
          keep ? commit(session) : rollBack(link, this.#options.signal ?? session.signal, undefined),
        );
      } else if (this.#started) {
        // If this fails, the caller's transaction has ended or is lost, and the portal with it.
        await performIn({ link, lane, check }, undefined, options, (session) => this.#cursor.close(session)).catch(
          () => {},
        );
      }
    } catch (error) {
      if (link.client.getTransactionStatus?.() !== 'I') link.destroy(error);
      if (keep) throw error;
    } finally {
      patience.disarm();
      if (this.#ownsTransaction) link.reservedFor = undefined;
      await this.#pinned.release();
    }
  }
}

/**
 * Reads a result a batch at a time, fetching the next only when asked. The connection is let go after the last
 * fetch, on `return`, on an error, and on an abort even while nobody is asking.
 */
export async function* readInBatches<Sink extends RowSink, Row>(
  db: Db,
  makeJob: () => BatchedReading<Sink, Row>,
): AsyncGenerator<Row, void, undefined> {
  const job = makeJob();
  const { options = {} } = job;
  checkSqlText(job.reading.text);
  const stop = armStop(options.timeout, options.signal, scopeOf(db)?.signal);
  // A pool's default timeout is for each fetch. One that the caller gives is for the whole stream, and in the signal.
  const each = { signal: stop.signal, timeout: options.timeout === undefined ? undefined : 0 };
  try {
    const pinned = await pin(db, each);
    const stream = new OpenStream(pinned, job, each);
    let unlisten = (): void => {};
    let failed = false;
    try {
      let batch = await stream.first();
      // In the consumer's context, which says whose turn it is on a shared connection.
      const interrupt = AsyncResource.bind(() => stream.close(false));
      unlisten = onAnyAbort([stop.signal, pinned.lost], interrupt);
      for (;;) {
        if (stream.done) await stream.close(true);
        for (const row of batch) {
          stop.signal?.throwIfAborted();
          yield row;
        }
        if (stream.done) return;
        stop.signal?.throwIfAborted();
        pinned.lost.throwIfAborted();
        batch = [];
        batch = await stream.next();
      }
    } catch (error) {
      failed = true;
      throw error;
    } finally {
      unlisten();
      await (failed ? stream.close(false).catch(() => {}) : stream.leave());
    }
  } finally {
    stop.disarm();
  }
}

// Lets calls that are waiting for a pool's connection share the next one that becomes free. A call never joins a
// connection that is already in use. So it never lands behind a statement that is already slow, and every connection
// regularly returns to the pool.
import type { Pool } from 'pg';
import { hasQueryTimeout } from '../wire/index.js';
import type { Connection } from './connection.js';
import { AsyncContext } from './context.js';
import { onAnyAbort } from './deadline.js';
import { checkIn, connect, connectFailure, type Handle } from './handle.js';
import { tracePoolWait } from './trace.js';

/** The most calls that share a connection. */
const MAX_SHARE = 256;
const ALL = Number.POSITIVE_INFINITY;

/** Set for the code that runs inside `transact` on a multiplexed pool. */
const inTransaction = new AsyncContext<true>();

/** A connection that one or more calls have been given. Each must `leave` it. */
export interface Share extends Handle {
  readonly calls: number;
  leave(): void;
}

class Waiter {
  readonly since = process.uptime();
  readonly resolve: (share: Share) => void;
  readonly reject: (error: unknown) => void;

  constructor(resolve: Waiter['resolve'], reject: Waiter['reject']) {
    this.resolve = resolve;
    this.reject = reject;
  }
}

/** A pooler may switch servers between two statements, and pg's `query_timeout` would apply to all of them together. */
const canShare = ({ protocolClient, proxied }: Connection): boolean =>
  protocolClient !== undefined && proxied === false && !hasQueryTimeout(protocolClient);

export class Multiplexer {
  readonly #pool: Pool;
  /** Grouped by signal. A cancel may hit any statement on its connection, so only calls that abort together share. */
  readonly #waiting = new Map<AbortSignal | undefined, Waiter[]>();
  readonly #unwatch = new Map<AbortSignal | undefined, () => void>();
  #waitingCalls = 0;
  /** How many connections the pool has been asked for and has yet to give. */
  #asked = 0;
  /** How many of those requests are in the pool's queue, because no connection was free. */
  #queued = 0;
  #failuresInARow = 0;
  /** Enforces `connectionTimeoutMillis` for waiting calls. The pool itself knows of only a few of them. */
  #timer: NodeJS.Timeout | undefined;
  #shares = 0;
  #runningCalls = 0;
  readonly #watched = new Set<{ readonly connection: Connection }>();

  constructor(pool: Pool) {
    this.#pool = pool;
    // Ask again: our queued request may be tied up in a connection that is slow to open, or the pool may have ended.
    const ask = (): void => this.#ask();
    pool.on('release', ask).on('remove', ask);
  }

  /** The calls that wait, beyond those that the pool counts itself. */
  get waiting(): number {
    return Math.max(0, this.#waitingCalls - this.#asked);
  }

  /**
   * Whether a call that is made now may share a connection. It may not if its caller has a transaction open: the call
   * could be sent behind a statement that waits for that transaction's locks, and then neither would ever end.
   */
  mayShare(): boolean {
    if (inTransaction.value) return false;
    if (this.#watched.size > 0) for (const { connection } of this.#watched) if (connection.inTransaction) return false;
    return true;
  }

  /** Runs a transaction. No call that `work` makes on the pool shares a connection. */
  async withoutSharing<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await inTransaction.enter(true, work);
    } finally {
      inTransaction.leave();
    }
  }

  /**
   * Stops all sharing while this connection is in a transaction. It is for transactions without a callback, whose calls
   * cannot be told from other callers'. Returns the undo, which is safe to call twice.
   */
  pauseDuring(connection: Connection): () => void {
    const entry = { connection };
    this.#watched.add(entry);
    return () => void this.#watched.delete(entry);
  }

  /** Returns a connection, which is not shared if the pool has one to spare. `signal` ends the wait. */
  join(signal: AbortSignal | undefined): Promise<Share> {
    const endTrace = tracePoolWait();
    const joining = new Promise<Share>((resolve, reject) => {
      const waiter = new Waiter(resolve, reject);
      const group = this.#waiting.get(signal);
      if (group) group.push(waiter);
      else this.#waiting.set(signal, [waiter]);
      this.#waitingCalls++;
      if (signal && !group) this.#watch(signal);
      this.#ask();
    });
    if (endTrace)
      joining.then(
        () => endTrace({}),
        (error) => endTrace({ error }),
      );
    return joining;
  }

  #watch(signal: AbortSignal): void {
    const giveUp = (reason: unknown): void => {
      for (const { reject } of this.#take(signal, ALL)) reject(reason);
    };
    this.#unwatch.set(signal, onAnyAbort([signal], giveUp));
  }

  /** Removes a group's first `count` calls. The rest of the group moves behind the other groups. */
  #take(signal: AbortSignal | undefined, count: number): Waiter[] {
    const group = this.#waiting.get(signal) ?? [];
    const taken = group.splice(0, count);
    this.#waitingCalls -= taken.length;
    this.#waiting.delete(signal);
    if (group.length > 0) this.#waiting.set(signal, group);
    else {
      this.#unwatch.get(signal)?.();
      this.#unwatch.delete(signal);
    }
    return taken;
  }

  /** Requests a connection for each call while the pool has some to spare, and after that only one at a time. */
  #ask(): void {
    const pool = this.#pool;
    if (pool.ending) {
      // An ending pool still hands out the connections that it is opening, but no longer serves its queue.
      if (this.#asked <= pool.waitingCount) this.#fail(connectFailure(new Error('the pool has been ended')));
      return;
    }
    while (this.#asked < this.#waitingCalls) {
      const isSpare = pool.options.max - pool.totalCount + pool.idleCount > pool.waitingCount;
      if (!isSpare) this.#limitWaits();
      if (!isSpare && this.#queued > 0 && pool.waitingCount > 0) return;
      const askedAt = process.uptime();
      this.#asked++;
      if (!isSpare) this.#queued++;
      const answered = (settle: () => void): void => {
        this.#asked--;
        if (!isSpare) this.#queued--;
        settle();
        this.#ask();
      };
      connect(pool).then(
        (handle) => answered(() => this.#deal(handle, isSpare)),
        (error) => answered(() => this.#refused(connectFailure(error), askedAt)),
      );
    }
  }

  #deal(handle: Handle, alone: boolean): void {
    this.#failuresInARow = 0;
    // Take an even part of the work, and leave the rest for connections that may become free a moment later.
    const even = Math.ceil((this.#runningCalls + this.#waitingCalls) / (this.#shares + this.#asked + 1));
    const count = alone || !canShare(handle.connection) ? 1 : Math.min(even, MAX_SHARE);
    const waiters = this.#take(this.#waiting.keys().next().value, count);
    if (waiters.length === 0) {
      checkIn(handle);
      return;
    }

    const giveBack = (): void => {
      this.#shares--;
      checkIn(handle);
    };
    const calls = waiters.length;
    let left = calls;
    const leave = (): void => {
      this.#runningCalls--;
      if (--left > 0) return;
      // Wait until the callers have received their results and made their next calls, which can then share too.
      if (calls > 1) process.nextTick(giveBack);
      else giveBack();
    };
    this.#shares++;
    this.#runningCalls += calls;
    const share = { connection: handle.connection, queue: handle.queue, pool: handle.pool, calls, leave };
    for (const { resolve } of waiters) resolve(share);
  }

  /** A failure to connect rejects one waiting call. After `max` failures in a row, all waiting calls are rejected. */
  #refused(error: unknown, askedAt: number): void {
    this.#fail(error, askedAt, ++this.#failuresInARow < this.#pool.options.max ? 1 : ALL);
  }

  #limitWaits(): void {
    const limit = this.#pool.options.connectionTimeoutMillis;
    if (this.#timer || !limit) return;
    let oldest = process.uptime();
    for (const [first] of this.#waiting.values()) oldest = Math.min(oldest, (first as Waiter).since);
    const left = limit - (process.uptime() - oldest) * 1000;
    this.#timer = setTimeout(this.#endLongWaits, Math.max(left, limit / 100), limit).unref();
  }

  readonly #endLongWaits = (limit: number): void => {
    this.#timer = undefined;
    this.#fail(connectFailure(new Error('timeout exceeded when trying to connect')), process.uptime() - limit / 1000);
    if (this.#waitingCalls > 0) this.#limitWaits();
  };

  /** Rejects up to `most` of the calls that began to wait no later than `until`, a `process.uptime()`. */
  #fail(error: unknown, until = Number.POSITIVE_INFINITY, most = ALL): void {
    let left = most;
    for (const [signal, group] of [...this.#waiting]) {
      const count = Math.min(left, group.findLastIndex(({ since }) => since <= until) + 1);
      if (count > 0) for (const { reject } of this.#take(signal, count)) reject(error);
      left -= count;
    }
  }
}

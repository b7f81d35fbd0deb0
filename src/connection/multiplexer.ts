// Lets calls that wait for a pool's connection share the next one that comes free. No call ever joins a connection that
// is at work, so none lands behind a statement that is already slow, and every connection keeps going back to its pool.
import type { Pool } from 'pg';
import { hasQueryTimeout } from '../wire/index.js';
import type { Connection } from './connection.js';
import { onAnyAbort } from './deadline.js';
import { checkIn, connect, connectFailure, type Handle } from './handle.js';
import { tracePoolWait } from './trace.js';

/** The most calls that share a connection. */
const MAX_SHARE = 256;
const ALL = Number.POSITIVE_INFINITY;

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

/** A pooler may take a server away between two statements, and pg's `query_timeout` would count for all of them. */
const canShare = ({ protocolClient, proxied }: Connection): boolean =>
  protocolClient !== undefined && proxied === false && !hasQueryTimeout(protocolClient);

export class Multiplexer {
  readonly #pool: Pool;
  /** By signal: a cancel may hit any statement on its connection, so only calls that are stopped together share one. */
  readonly #waiting = new Map<AbortSignal | undefined, Waiter[]>();
  readonly #unwatch = new Map<AbortSignal | undefined, () => void>();
  #waitingCalls = 0;
  /** How many connections the pool has been asked for and has yet to give. */
  #asked = 0;
  /** How many of those had to get in line. */
  #queued = 0;
  #failuresInARow = 0;
  /** Ends the waits that pass `connectionTimeoutMillis`. The pool sees only the few that it was asked for. */
  #timer: NodeJS.Timeout | undefined;
  #shares = 0;
  #runningCalls = 0;

  constructor(pool: Pool) {
    this.#pool = pool;
    // The place in the queue may have gone to a connection that is slow to open, or the pool may have ended.
    const ask = (): void => this.#ask();
    pool.on('release', ask).on('remove', ask);
  }

  /** The calls that wait, beyond those that the pool counts itself. */
  get waiting(): number {
    return Math.max(0, this.#waitingCalls - this.#asked);
  }

  /** Gives a connection: one of the call's own if the pool has one to spare. `signal` ends the wait. */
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

  /** Takes a group's first calls. What is left of it goes behind the other groups. */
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

  /** Asks for a connection for each call while the pool has some to spare. After that, one place in its queue is enough. */
  #ask(): void {
    const pool = this.#pool;
    if (pool.ending) {
      // It still hands out the connections that it is opening, but no longer serves its queue.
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
    // An even part of all the work, so that one connection does not take what the others could start on a moment later.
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
      // Once the callers have had their answers, and have made the calls that follow from them.
      if (calls > 1) process.nextTick(giveBack);
      else giveBack();
    };
    this.#shares++;
    this.#runningCalls += calls;
    const share = { connection: handle.connection, queue: handle.queue, pool: handle.pool, calls, leave };
    for (const { resolve } of waiters) resolve(share);
  }

  /** One failure to connect costs one call. As many in a row as the pool has connections cost all that were waiting. */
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

  /** Fails the calls that came no later than `until`, a `process.uptime()`, or the first `most` of them. */
  #fail(error: unknown, until = Number.POSITIVE_INFINITY, most = ALL): void {
    let left = most;
    for (const [signal, group] of [...this.#waiting]) {
      const count = Math.min(left, group.findLastIndex(({ since }) => since <= until) + 1);
      if (count > 0) for (const { reject } of this.#take(signal, count)) reject(error);
      left -= count;
    }
  }
}

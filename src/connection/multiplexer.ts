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

/** A connection that one or more calls have been given. Each must `leave` it. */
export interface Share extends Handle {
  readonly calls: number;
  leave(): void;
}

class Waiter {
  /** Counts the calls in the order they came. */
  readonly ticket: number;
  readonly resolve: (share: Share) => void;
  readonly reject: (error: unknown) => void;

  constructor(ticket: number, resolve: Waiter['resolve'], reject: Waiter['reject']) {
    this.ticket = ticket;
    this.resolve = resolve;
    this.reject = reject;
  }
}

/** A pooler may take a server away between two statements, and pg's `query_timeout` would count for all of them. */
const canShare = ({ direct, proxied }: Connection): boolean =>
  direct !== undefined && proxied === false && !hasQueryTimeout(direct);

export class Multiplexer {
  readonly #pool: Pool;
  /** By signal: a cancel may hit any statement on its connection, so only calls that are stopped together share one. */
  readonly #waiting = new Map<AbortSignal | undefined, Waiter[]>();
  readonly #unwatch = new Map<AbortSignal | undefined, () => void>();
  #waitingCalls = 0;
  #tickets = 0;
  /** How many connections the pool has been asked for and has yet to give. */
  #asked = 0;
  /** Whether one of those had to get in line. */
  #inQueue = false;
  #shares = 0;
  #runningCalls = 0;

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  /** The calls that wait, beyond those that the pool counts itself. */
  get waiting(): number {
    return Math.max(0, this.#waitingCalls - this.#asked);
  }

  /** Gives a connection: one of the call's own if the pool has one to spare. `signal` ends the wait. */
  join(signal: AbortSignal | undefined): Promise<Share> {
    const endTrace = tracePoolWait();
    const joining = new Promise<Share>((resolve, reject) => {
      const waiter = new Waiter(++this.#tickets, resolve, reject);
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
      for (const { reject } of this.#take(signal, Number.POSITIVE_INFINITY)) reject(reason);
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
    while (this.#asked < this.#waitingCalls) {
      const isSpare = pool.options.max - pool.totalCount + pool.idleCount > pool.waitingCount;
      if (!isSpare && this.#inQueue) return;
      const lastTicket = this.#tickets;
      this.#asked++;
      if (!isSpare) this.#inQueue = true;
      const answered = (settle: () => void): void => {
        this.#asked--;
        if (!isSpare) this.#inQueue = false;
        settle();
        this.#ask();
      };
      connect(pool).then(
        (handle) => answered(() => this.#deal(handle, isSpare)),
        (error) => answered(() => this.#fail(connectFailure(error), lastTicket)),
      );
    }
  }

  #deal(handle: Handle, alone: boolean): void {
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

  /** Fails the calls that were waiting when the pool was asked. */
  #fail(error: unknown, lastTicket: number): void {
    for (const [signal, group] of [...this.#waiting]) {
      const count = group.findLastIndex(({ ticket }) => ticket <= lastTicket) + 1;
      for (const { reject } of this.#take(signal, count)) reject(error);
    }
  }
}

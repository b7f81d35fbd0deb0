import { AsyncContext } from './context.js';
import { onAnyAbort } from './deadline.js';

/** The inner queues that the running code was started in. */
const context = new AsyncContext<readonly Queue[]>();

interface Waiter {
  readonly group: object | undefined;
  admit(): void;
}

/**
 * Runs the calls on one connection one at a time, in the order they were made. Without it, a statement could run
 * between another call's savepoint and its rollback, and be silently undone. Adjacent calls of one group share a slot.
 */
export class Queue {
  #holders = 0;
  #group: object | undefined;
  #inner: Queue | undefined;
  /** Called when the queue next falls empty. */
  #onEmpty: (() => void) | undefined;
  readonly #waiting: Waiter[] = [];

  get hasWaiters(): boolean {
    return this.#waiting.length > 0;
  }

  /** The queue for the running code: this one, or the inner one if the code runs inside `nest`. */
  current(): Queue {
    const inner = this.#inner;
    return inner !== undefined && context.value?.includes(inner) ? inner.current() : this;
  }

  /** Takes a slot, which the caller must `leave`. Returns a promise if it has to wait; `signal` ends the wait. */
  enter(signal: AbortSignal | undefined, group?: object): Promise<void> | undefined {
    if (this.#holders === 0 || (group && group === this.#group && !this.hasWaiters)) {
      this.#group = group;
      // Return a promise, so that this call does not overtake one that has just been admitted.
      return this.#holders++ === 0 ? undefined : Promise.resolve();
    }
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        unlisten();
        resolve();
      };
      const waiter = { group, admit };
      this.#waiting.push(waiter);
      const unlisten = onAnyAbort([signal], (reason) => {
        this.#waiting.splice(this.#waiting.indexOf(waiter), 1);
        reject(reason);
      });
    });
  }

  leave(): void {
    if (--this.#holders > 0) return;
    const group = this.#waiting[0]?.group;
    this.#group = group;
    while (this.hasWaiters && (this.#holders === 0 || (group && group === this.#waiting[0]?.group))) {
      this.#holders++;
      this.#waiting.shift()?.admit();
    }
    if (this.#holders === 0) this.#onEmpty?.();
  }

  /**
   * Holds this queue while `work` runs in a new one. Calls that `work` makes on this queue go to the new one, so a
   * callback that uses the outer handle joins its own transaction instead of waiting for itself.
   */
  async nest<T>(signal: AbortSignal | undefined, work: (inner: Queue) => Promise<T>): Promise<T> {
    await this.enter(signal);
    const inner = new Queue();
    this.#inner = inner;
    try {
      return await context.enter([...(context.value ?? []), inner], () => work(inner));
    } finally {
      // Calls that `work` did not wait for keep their places, ahead of those that wait for this queue.
      if (inner.#holders > 0) inner.#onEmpty = () => this.#unnest(inner);
      else this.#unnest(inner);
    }
  }

  #unnest(inner: Queue): void {
    inner.#onEmpty = undefined;
    this.#inner = undefined;
    context.leave();
    this.leave();
  }
}

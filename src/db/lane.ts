import { AsyncLocalStorage } from 'node:async_hooks';

/** The inner lanes that the running code was started in. */
const context = new AsyncLocalStorage<readonly Lane[]>();
let contextUsers = 0;

/**
 * Lets calls on one connection run one at a time, in the order they came. Without it, a statement could land
 * between another call's savepoint and its rollback, and be undone in silence.
 */
export class Lane {
  #held = false;
  #inner: Lane | undefined;
  readonly #waiting: (() => void)[] = [];

  get hasWaiters(): boolean {
    return this.#waiting.length > 0;
  }

  /** The lane for the running code: this one, or the inner one if the code runs inside `nest`. */
  current(): Lane {
    const inner = this.#inner;
    return inner !== undefined && context.getStore()?.includes(inner) ? inner.current() : this;
  }

  /** Takes the lane. Gives a promise only if there is a wait, which `signal` ends. */
  enter(signal: AbortSignal | undefined): Promise<void> | undefined {
    if (!this.#held) {
      this.#held = true;
      return undefined;
    }
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const admit = (): void => {
        signal?.removeEventListener('abort', giveUp);
        resolve();
      };
      const giveUp = (): void => {
        this.#waiting.splice(this.#waiting.indexOf(admit), 1);
        reject(signal?.reason);
      };
      signal?.addEventListener('abort', giveUp, { once: true });
      this.#waiting.push(admit);
    });
  }

  leave(): void {
    const admit = this.#waiting.shift();
    if (admit) admit();
    else this.#held = false;
  }

  /**
   * Holds this lane while `work` runs in a new one. Calls that `work` makes on this lane go to the new one, so a
   * callback that uses the outer handle joins its own transaction instead of waiting for itself.
   */
  async nest<T>(signal: AbortSignal | undefined, work: (inner: Lane) => Promise<T>): Promise<T> {
    await this.enter(signal);
    const inner = new Lane();
    this.#inner = inner;
    contextUsers++;
    try {
      return await context.run([...(context.getStore() ?? []), inner], work, inner);
    } finally {
      // An enabled AsyncLocalStorage slows every promise in the process.
      if (--contextUsers === 0) context.disable();
      this.#inner = undefined;
      this.leave();
    }
  }
}

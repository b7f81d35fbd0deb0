import { AsyncLocalStorage } from 'node:async_hooks';
import { onAnyAbort } from './stop.js';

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
  /** Called when the lane next falls empty. */
  #onEmpty: (() => void) | undefined;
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
      const admit = (): void => {
        unlisten();
        resolve();
      };
      this.#waiting.push(admit);
      const unlisten = onAnyAbort([signal], (reason) => {
        this.#waiting.splice(this.#waiting.indexOf(admit), 1);
        reject(reason);
      });
    });
  }

  leave(): void {
    const admit = this.#waiting.shift();
    if (admit) {
      admit();
    } else {
      this.#held = false;
      this.#onEmpty?.();
    }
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
      // Calls that `work` did not wait for keep their places, ahead of those that wait for this lane.
      if (inner.#held) inner.#onEmpty = () => this.#unnest(inner);
      else this.#unnest(inner);
    }
  }

  #unnest(inner: Lane): void {
    inner.#onEmpty = undefined;
    this.#inner = undefined;
    // An enabled AsyncLocalStorage slows every promise in the process.
    if (--contextUsers === 0) context.disable();
    this.leave();
  }
}

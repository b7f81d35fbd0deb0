import { AsyncLocalStorage } from 'node:async_hooks';

/** An `AsyncLocalStorage` that is enabled only while it is in use, because it slows every promise in the process. */
export class AsyncContext<Value> {
  readonly #storage = new AsyncLocalStorage<Value>();
  #users = 0;

  /** The value of the innermost `enter` that the running code was started in. */
  get value(): Value | undefined {
    return this.#users === 0 ? undefined : this.#storage.getStore();
  }

  /** Runs `work` with a value. Call `leave` once nothing needs that value any more. */
  enter<T>(value: Value, work: () => T): T {
    this.#users++;
    return this.#storage.run(value, work);
  }

  leave(): void {
    if (--this.#users > 0) return;
    try {
      this.#storage.disable();
    } catch {
      // Cloudflare Workers does not implement `disable`.
    }
  }
}

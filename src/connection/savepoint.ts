import { type Exchange, type Execution, isBusy, type Request } from '../wire/index.js';
import { cleanUp, runUncancelled } from './cancel.js';
import type { Connection, SavepointLink } from './connection.js';

/**
 * A savepoint that pgstruct takes in a transaction. It is named by its depth, as `pgstruct_1`, so that
 * pg_stat_statements sees the same few statements however many savepoints there are.
 *
 * It can be created and released in a round trip of its own, or inside another request. Either way it knows whether the
 * server has it, so `rollBack` is always safe to call.
 */
export class Savepoint {
  readonly depth: number;
  readonly name: string;
  readonly outer: SavepointLink | undefined;
  readonly #connection: Connection;
  /** `true` if it was created in a round trip of its own. Otherwise the server's answer, which may be yet to come. */
  #created: Execution | boolean = false;
  #released: Execution | undefined;

  /** Sends nothing yet. */
  constructor(connection: Connection) {
    const latest = connection.latestSavepoint;
    this.outer = latest?.isOpen ? latest : latest?.outer;
    this.#connection = connection;
    this.depth = (this.outer?.depth ?? 0) + 1;
    this.name = `pgstruct_${this.depth}`;
    connection.latestSavepoint = this;
  }

  /** Whether the server has created it, and has not released it. */
  get isOpen(): boolean {
    const created = typeof this.#created === 'boolean' ? this.#created : this.#created.command !== '';
    return created && !this.#released?.command;
  }

  /** Creates the savepoint, and then runs `more` in the same round trip. */
  async create(signal: AbortSignal | undefined, more = ''): Promise<void> {
    await runUncancelled(this.#connection, signal, `SAVEPOINT ${this.name}${more}`);
    this.#created = true;
  }

  /**
   * Adds SAVEPOINT to a request. A cancel that hit that statement would abort the caller's whole transaction. So if the
   * request `mayBeCancelled`, the server is asked to acknowledge it at once, and no cancel is sent before then.
   */
  createIn(request: Request, mayBeCancelled: boolean): void {
    this.#created = request.run(`SAVEPOINT ${this.name}`);
    if (mayBeCancelled) request.delayCancel();
  }

  /** Runs the statements `before`, and releases the savepoint in the same round trip. */
  async release(signal: AbortSignal | undefined, before: readonly string[] = []): Promise<void> {
    await runUncancelled(this.#connection, signal, [...before, `RELEASE ${this.name}`].join('; '));
    this.forget();
  }

  /** Adds RELEASE to a request. Name a `portal` if the unnamed one is bound and has yet to be executed. */
  releaseIn(request: Request, portal?: string): void {
    this.#released = request.run(`RELEASE ${this.name}`, { portal });
    if (portal) request.close('P', portal);
  }

  /** Undoes the work since the savepoint, and releases it. Does nothing if it is not open, and never rejects. */
  async rollBack(signal: AbortSignal | undefined): Promise<void> {
    const connection = this.#connection;
    if (!this.isOpen) return;
    const hasEnded = connection.client.getTransactionStatus?.() === 'I' && !isBusy(connection.js);
    if (!hasEnded) await cleanUp(connection, signal, `ROLLBACK TO ${this.name}; RELEASE ${this.name}`);
    connection.lastFailure = undefined;
    this.forget();
  }

  /** The same as `rollBack`, for a caller that is in the middle of an exchange. */
  async rollBackIn(wire: Exchange): Promise<void> {
    await wire.undo(`ROLLBACK TO ${this.name}`, `RELEASE ${this.name}`);
    this.forget();
  }

  /** Notes that the server no longer has this savepoint, nor any that was taken inside it. */
  forget(): void {
    if (this.#created) this.#connection.latestSavepoint = this.outer;
    this.#created = false;
  }
}

/**
 * The statements that run `text` and undo it at once, for a batch. If it fails, its savepoint is left for an outer one
 * to undo, so it must not share a name with that.
 */
export function tryAndUndo(text: string): { readonly text: string }[] {
  return ['SAVEPOINT pgstruct_try', text, 'ROLLBACK TO pgstruct_try', 'RELEASE pgstruct_try'].map((text) => ({ text }));
}

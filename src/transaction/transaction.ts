import type { QueryConfig } from 'pg';
import {
  armDeadline,
  armGrace,
  type Deadline,
  type Handle,
  passQuery,
  performIn,
  type Queries,
  type Queue,
  type Reserved,
  rollBack,
  Savepoint,
  SETTLE_MS,
  type Session,
  setHandle,
  sqlState,
  transactionAborted,
} from '../connection/index.js';
import { invalidArgument, PgStructError } from '../errors.js';
import { quoteIdentifier } from '../sql/index.js';
import { runAfterCommit } from './after-commit.js';
import { modesSql, requireIsolation } from './modes.js';
import { type CheckedOptions, warnIfLeftOpen } from './options.js';
import { finished, type Level, stackOf } from './stack.js';

/** An open transaction or savepoint, usable wherever `db` is. Once finished, it refuses work. */
export interface Transaction extends Queries, AsyncDisposable {
  /** Commits. Rejects, and has rolled back, unless the work is stored; `COMMIT_UNKNOWN` is the one case of doubt. */
  commit(): Promise<void>;
  /** Rolls back. Does nothing once the transaction is finished, so it is safe in `finally`. */
  rollback(): Promise<void>;
  /** Marks a point to come back to, and gives its name. */
  savepoint(name?: string): Promise<string>;
  /** Undoes the work since a savepoint of this handle, also after an error. The savepoint stays. */
  rollbackTo(name: string): Promise<void>;
}

const STANDBY_HINT =
  '\nThis server is a standby, and readOnly: false asks for READ WRITE. Leave the option out, or connect to the primary.';

function endedBySql(): PgStructError {
  return new PgStructError(
    'TRANSACTION_FINISHED',
    'The transaction was ended by SQL run inside it. Leave COMMIT and ROLLBACK to transact or to the handle.',
  );
}

/** What a transaction is begun on and with. */
export interface Opening {
  /** Released when the transaction ends. */
  readonly reserved: Reserved;
  readonly queue: Queue;
  /** Disarmed when the transaction ends. */
  readonly deadline: Deadline;
  readonly checked: CheckedOptions;
  /** Nobody can reach the connection but through this transaction, so its BEGIN can go with its first statement. */
  readonly beginsLate?: boolean;
}

/** The handle behind `begin` and `transact`. */
export class OpenTransaction implements Transaction {
  readonly #reserved: Reserved;
  readonly #deadline: Deadline;
  /** For the user's calls. */
  readonly #handle: Handle;
  /** For the transaction's own statements, which go on when the user's are refused. */
  readonly #control: Handle;
  readonly #stack: Level[];
  /** This transaction's entry in `#stack`. */
  readonly #level: Level;
  readonly #since = performance.now();
  /** The user's savepoints, each with the number of `afterCommit` callbacks that were registered before it. */
  readonly #savepoints: { readonly name: string; readonly callbacks: number }[] = [];
  /** The savepoint that stands for this transaction, if it is nested. */
  #savepoint: Savepoint | undefined;
  /** Releases that savepoint, if its `settings` have to be undone first. */
  #release: ((session: Session) => Promise<void>) | undefined;
  #namesMade = 0;
  #readOnly = false;
  #afterCommit: Promise<void> | undefined;
  #ended = false;
  #committed = false;
  /** What had interrupted the transaction when it ended. Its connection's later fate is none of its business. */
  #endedBy: unknown;
  #warning: NodeJS.Timeout | undefined;

  /** Begins. If that fails, all that `opening` holds is let go. */
  static async open(opening: Opening): Promise<OpenTransaction> {
    const transaction = new OpenTransaction(opening);
    try {
      await transaction.#begin(opening);
    } catch (error) {
      transaction.#close();
      throw error;
    }
    return transaction;
  }

  private constructor({ reserved, queue, deadline, checked: { options } }: Opening) {
    const { connection, pool, prepare, savepoints, ends } = reserved.handle;
    this.#reserved = reserved;
    this.#deadline = deadline;
    this.#stack = stackOf(connection);
    const nested = this.#stack.length > 0 || connection.inTransaction;
    this.#level = { queue, callbacks: [], nested, ending: undefined, close: () => this.#close() };
    this.#control = { connection, queue, pool };
    this.#handle = {
      connection,
      queue,
      pool,
      signal: deadline.signal,
      ends: reserved.pooled ? [deadline.signal, connection.lost] : ends,
      prepare: options.prepare ?? prepare,
      savepoints: options.savepoints ?? savepoints,
      check: (when) => this.#check(when),
    };
    setHandle(this, this.#handle);
  }

  /** Whether running the same work again could succeed, and would not store it twice. */
  get repeatable(): boolean {
    return !this.#level.nested && !this.#committed;
  }

  /** The signals after which no handle can reach the connection, so that nobody need wait for a callback. */
  get ends(): readonly (AbortSignal | undefined)[] {
    return this.#handle.ends ?? [];
  }

  /** Whether `commit` or `rollback` has been called on this handle. */
  get endedByHand(): boolean {
    return this.#level.ending !== undefined;
  }

  /** Settles as the commit or rollback that has been asked for does. */
  async outcome(): Promise<void> {
    await this.#level.ending;
  }

  readonly query: Queries['query'] = (sql: string | QueryConfig, values?: unknown[]) =>
    passQuery(this.#handle, sql, values);

  async commit(): Promise<void> {
    await this.commitOnly();
    await this.runCallbacks();
  }

  /** Commits, and leaves it to the caller to `runCallbacks`. */
  commitOnly(): Promise<void> {
    if (this.#level.ending || this.#ended) throw this.#interruption() ?? finished();
    this.#level.ending = this.#commit();
    return this.#level.ending;
  }

  /** Runs the `afterCommit` callbacks if this is an outermost transaction that has committed. Safe to call twice. */
  runCallbacks(): Promise<void> | undefined {
    const { callbacks, nested } = this.#level;
    if (this.#committed && !nested && callbacks.length > 0) this.#afterCommit ??= runAfterCommit(callbacks);
    return this.#afterCommit;
  }

  async rollback(): Promise<void> {
    if (this.#level.ending) return this.#level.ending.catch(() => {});
    this.#level.ending = this.#rollback();
    await this.#level.ending;
  }

  async savepoint(name = `pgstruct_${this.#savepoint?.depth ?? 0}_${++this.#namesMade}`): Promise<string> {
    const sql = `SAVEPOINT ${quoteIdentifier(name)}`;
    const callbacks = this.#level.callbacks.length;
    await performIn(this.#handle, { kind: 'savepoint', name }, undefined, (session) => session.script(sql));
    this.#savepoints.push({ name, callbacks });
    return name;
  }

  async rollbackTo(name: string): Promise<void> {
    this.#check('call');
    const position = this.#savepoints.findLastIndex((savepoint) => savepoint.name === name);
    const savepoint = this.#savepoints[position];
    if (!savepoint) throw invalidArgument(`This transaction has no savepoint "${name}". Make one with savepoint().`);
    const sql = `ROLLBACK TO ${quoteIdentifier(name)}`;
    await performIn(this.#handle, { kind: 'rollbackTo', name }, undefined, async (session) => {
      this.#requireInnermost();
      await session.script(sql);
      session.connection.lastFailure = undefined;
    });
    this.#savepoints.length = position + 1;
    this.#level.callbacks.splice(savepoint.callbacks);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.rollback();
  }

  async #begin(opening: Opening): Promise<void> {
    const { options, origin } = opening.checked;
    const call = { kind: 'begin', nested: this.#level.nested } as const;
    await performIn(this.#control, call, { signal: this.#deadline.signal }, (session) => this.#start(session, opening));
    this.#stack.push(this.#level);
    this.#readOnly = options.readOnly === true;
    if (this.#readOnly) this.#control.connection.readOnlyTransactions++;
    if (origin && options.warnAfter) this.#warning = warnIfLeftOpen(options.warnAfter, origin);
  }

  async #start(session: Session, { checked: { options, settings }, beginsLate }: Opening): Promise<void> {
    const nested = (await session.status()) !== 'idle';
    this.#level.nested = nested;
    if (nested) {
      await requireIsolation(session, options);
      this.#savepoint = new Savepoint(session.connection);
    } else {
      // Handles whose transaction was ended by SQL must not come to life in this one.
      this.#stack[0]?.close();
    }
    const savepoint = this.#savepoint;
    // The server gives the outer transaction its own mode back when the savepoint ends.
    const modes = savepoint ? (options.readOnly ? '; SET TRANSACTION READ ONLY' : '') : modesSql(options);
    try {
      if (settings === undefined) await session.begin(savepoint, modes, beginsLate);
      else if (savepoint) this.#release = await settings.beginNested(session, savepoint, options.readOnly);
      else await settings.begin(session, modes, beginsLate);
    } catch (error) {
      if (settings) await rollBack(session.connection, session.signal, savepoint);
      if (options.readOnly === false && sqlState(error) === '0A000') (error as Error).message += STANDBY_HINT;
      throw error;
    }
  }

  #interruption(): unknown {
    if (this.#ended) return this.#endedBy;
    return this.#deadline.signal?.aborted ? this.#deadline.signal.reason : this.#control.connection.lostError;
  }

  #check(when: 'call' | 'start'): void {
    if (this.#ended || (this.#level.ending && when === 'call')) throw this.#interruption() ?? finished();
    // Without this, statements after a hand-written COMMIT or ROLLBACK would each commit by themselves.
    const { client, pendingBegin } = this.#control.connection;
    if (client.getTransactionStatus?.() === 'I' && !pendingBegin) throw endedBySql();
  }

  #requireInnermost(): void {
    if (this.#stack.at(-1) === this.#level) return;
    throw new PgStructError(
      'TRANSACTION_LEFT_OPEN',
      'A transaction begun inside this one is still open. Commit it or roll it back first.',
    );
  }

  async #commit(): Promise<void> {
    const call = { kind: 'commit', nested: this.#level.nested } as const;
    const outer = this.#stack[this.#stack.indexOf(this.#level) - 1];
    try {
      await performIn(this.#control, call, { signal: this.#deadline.signal, since: this.#since }, (session) =>
        this.#finish(session),
      );
      // The mock answers in place of `#finish`.
      this.#committed = true;
      for (const callback of this.#level.callbacks) outer?.callbacks.push(callback);
    } catch (error) {
      // The commit has failed, and only the server's state is left to put right.
      await this.#undo(undefined);
      throw error;
    } finally {
      this.#close();
    }
  }

  async #finish(session: Session): Promise<void> {
    if (this.#ended) throw finished();
    session.assertUsable();
    const status = await session.status();
    if (status === 'idle') throw endedBySql();
    this.#requireInnermost();
    if (status === 'failed') throw transactionAborted(session.connection);
    await (this.#release ? this.#release(session) : session.commit(this.#savepoint));
    this.#committed = true;
    // Before the queue is left, so that a call queued behind this one is refused.
    this.#end();
  }

  async #rollback(): Promise<void> {
    try {
      await this.#undo({ kind: 'rollback', nested: this.#level.nested });
    } finally {
      this.#close();
    }
  }

  async #undo(call: { readonly kind: 'rollback'; readonly nested: boolean } | undefined): Promise<void> {
    if (this.#ended) return;
    const { connection } = this.#control;
    // Work that is still in the queue gets some time after an abort or a loss, and then the connection goes.
    const patience = armGrace([this.#deadline.signal, connection.lost], SETTLE_MS);
    try {
      const options = { signal: patience.signal, timeout: 0, since: this.#since, undoes: true };
      await performIn(this.#control, call, options, async () => {
        // The pool's time limit is for the ROLLBACK alone: the work ahead of it may have a longer one.
        const { signal } = this.#deadline;
        const limit = signal?.aborted ? undefined : armDeadline(connection.defaults?.timeout, signal);
        if (!this.#ended) await rollBack(connection, limit?.signal ?? signal, this.#savepoint);
        limit?.disarm();
        this.#end();
      });
    } catch (error) {
      if (!patience.signal?.aborted) throw error;
      connection.destroy(error);
    } finally {
      patience.disarm();
    }
  }

  /** Marks this transaction and those inside it as over on the server. */
  #end(): void {
    this.#endedBy = this.#committed ? undefined : this.#interruption();
    if (this.#readOnly && !this.#ended) this.#control.connection.readOnlyTransactions--;
    this.#ended = true;
    this.#savepoint?.forget();
    const position = this.#stack.indexOf(this.#level);
    if (position < 0) return;
    for (const inner of this.#stack.splice(position).slice(1)) inner.close();
  }

  #close(): void {
    this.#end();
    clearTimeout(this.#warning);
    this.#deadline.disarm();
    void this.#reserved.release();
  }
}

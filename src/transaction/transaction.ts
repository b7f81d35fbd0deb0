import type { QueryConfig } from 'pg';
import {
  armDeadline,
  armGrace,
  type Connection,
  checkMilliseconds,
  type Deadline,
  type Handle,
  MAX_TIMEOUT,
  passQuery,
  performIn,
  type Queries,
  type Queue,
  type Reserved,
  rollBack,
  SETTLE_MS,
  type Session,
  setHandle,
  transactionAborted,
} from '../connection/index.js';
import { invalidArgument, PgStructError } from '../errors.js';
import { checkOptionNames } from '../options.js';
import { sharedMap } from '../shared.js';
import { quoteIdentifier } from '../sql/index.js';
import { uniqueName } from '../wire/index.js';
import { modesSql, requireIsolation, type TransactionModes } from './modes.js';

/** Options of `begin`. */
export interface BeginOptions extends TransactionModes {
  /** Stops whatever runs in the transaction, and rolls it back. */
  readonly signal?: AbortSignal | undefined;
  /** In milliseconds, for the whole transaction. */
  readonly timeout?: number | undefined;
  /** The default of `prepare` for calls in the transaction. */
  readonly prepare?: boolean | undefined;
  /** Emits a process warning, with where the transaction began, if it is open for longer than this many milliseconds. */
  readonly warnAfter?: number | undefined;
}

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

const OPTIONS = ['isolation', 'readOnly', 'deferrable', 'signal', 'timeout', 'prepare', 'warnAfter', 'retries'];

/** The open transactions of each connection, the outermost first. */
const stacks = sharedMap<Connection, { close(): void }[]>('transactions');

function finished(): PgStructError {
  return new PgStructError(
    'TRANSACTION_FINISHED',
    'This transaction is finished and takes no more work. Is an await missing on a call inside it?',
  );
}

function endedBySql(): PgStructError {
  return new PgStructError(
    'TRANSACTION_FINISHED',
    'The transaction was ended by SQL run inside it. Leave COMMIT and ROLLBACK to transact or to the handle.',
  );
}

function warnIfLeftOpen(milliseconds: number, origin: Error): NodeJS.Timeout {
  const detail = `It began\n${origin.stack?.split('\n').slice(1).join('\n')}`;
  const warning = { type: 'PgStructWarning', code: 'PGSTRUCT_LONG_TRANSACTION', detail };
  const warn = (): void =>
    process.emitWarning(`A transaction has been open for more than ${milliseconds} ms.`, warning);
  return setTimeout(warn, Math.min(milliseconds, MAX_TIMEOUT)).unref();
}

/** Checks the options before anything is sent, and notes the caller's place while it is still on the stack. */
export function prepareToBegin(options: BeginOptions, caller: (...args: never[]) => unknown): Error | undefined {
  // A misspelt `isolationLevel` or `readonly` would leave the transaction weaker than its author believes.
  checkOptionNames('A transaction', options, OPTIONS, { otherwise: false });
  modesSql(options);
  checkMilliseconds('warnAfter', options.warnAfter);
  if (!options.warnAfter) return undefined;
  const origin = new Error();
  Error.captureStackTrace(origin, caller);
  return origin;
}

/** What a transaction is begun on and with. */
export interface Opening {
  /** Released when the transaction ends. */
  readonly reserved: Reserved;
  readonly queue: Queue;
  /** Disarmed when the transaction ends. */
  readonly deadline: Deadline;
  readonly options: BeginOptions;
  readonly origin: Error | undefined;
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
  readonly #stack: { close(): void }[];
  /** This one on the stack, where another copy of pgstruct can reach it. */
  readonly #entry = { close: (): void => this.#close() };
  readonly #since = performance.now();
  readonly #savepoints: string[] = [];
  /** The savepoint that stands for this transaction, if it is nested. */
  #savepoint: string | undefined;
  #nested: boolean;
  #readOnly = false;
  #ending: Promise<void> | undefined;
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

  private constructor({ reserved, queue, deadline, options }: Opening) {
    const { connection, pool, prepare, ends } = reserved.handle;
    this.#reserved = reserved;
    this.#deadline = deadline;
    if (!stacks.has(connection)) stacks.set(connection, []);
    this.#stack = stacks.get(connection) as { close(): void }[];
    this.#nested = this.#stack.length > 0 || connection.inTransaction;
    this.#control = { connection, queue, pool };
    this.#handle = {
      connection,
      queue,
      pool,
      signal: deadline.signal,
      ends: reserved.pooled ? [deadline.signal, connection.lost] : ends,
      prepare: options.prepare ?? prepare,
      check: (when) => this.#check(when),
    };
    setHandle(this, this.#handle);
  }

  /** Whether running the same work again could succeed, and would not store it twice. */
  get repeatable(): boolean {
    return !this.#nested && !this.#committed;
  }

  /** The signals after which no handle can reach the connection, so that nobody need wait for a callback. */
  get ends(): readonly (AbortSignal | undefined)[] {
    return this.#handle.ends ?? [];
  }

  /** Whether `commit` or `rollback` has been called on this handle. */
  get endedByHand(): boolean {
    return this.#ending !== undefined;
  }

  /** Settles as the commit or rollback that has been asked for does. */
  async outcome(): Promise<void> {
    await this.#ending;
  }

  readonly query: Queries['query'] = (sql: string | QueryConfig, values?: unknown[]) =>
    passQuery(this.#handle, sql, values);

  async commit(): Promise<void> {
    if (this.#ending || this.#ended) throw this.#interruption() ?? finished();
    this.#ending = this.#commit();
    await this.#ending;
  }

  async rollback(): Promise<void> {
    if (this.#ending) return this.#ending.catch(() => {});
    this.#ending = this.#rollback();
    await this.#ending;
  }

  async savepoint(name: string = uniqueName()): Promise<string> {
    const sql = `SAVEPOINT ${quoteIdentifier(name)}`;
    await performIn(this.#handle, { kind: 'savepoint', name }, undefined, (session) => session.script(sql));
    this.#savepoints.push(name);
    return name;
  }

  async rollbackTo(name: string): Promise<void> {
    this.#check('call');
    const position = this.#savepoints.lastIndexOf(name);
    if (position < 0) throw invalidArgument(`This transaction has no savepoint "${name}". Make one with savepoint().`);
    const sql = `ROLLBACK TO ${quoteIdentifier(name)}`;
    await performIn(this.#handle, { kind: 'rollbackTo', name }, undefined, async (session) => {
      this.#requireInnermost();
      await session.script(sql);
      session.connection.lastFailure = undefined;
    });
    this.#savepoints.length = position + 1;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.rollback();
  }

  async #begin({ options, origin, beginsLate }: Opening): Promise<void> {
    const call = { kind: 'begin', nested: this.#nested } as const;
    await performIn(this.#control, call, { signal: this.#deadline.signal }, async (session) => {
      this.#nested = (await session.status()) !== 'idle';
      if (!this.#nested) {
        // Handles whose transaction was ended by SQL must not come to life in this one.
        this.#stack[0]?.close();
        return session.begin(undefined, modesSql(options), beginsLate);
      }
      await requireIsolation(session, options);
      this.#savepoint = uniqueName();
      // The server gives the outer transaction its own mode back when the savepoint ends.
      await session.begin(this.#savepoint, options.readOnly ? '; SET TRANSACTION READ ONLY' : '');
    });
    this.#stack.push(this.#entry);
    this.#readOnly = options.readOnly === true;
    if (this.#readOnly) this.#control.connection.readOnlyTransactions++;
    if (origin && options.warnAfter) this.#warning = warnIfLeftOpen(options.warnAfter, origin);
  }

  #interruption(): unknown {
    if (this.#ended) return this.#endedBy;
    return this.#deadline.signal?.aborted ? this.#deadline.signal.reason : this.#control.connection.lostError;
  }

  #check(when: 'call' | 'start'): void {
    if (this.#ended || (this.#ending && when === 'call')) throw this.#interruption() ?? finished();
    // Without this, statements after a hand-written COMMIT or ROLLBACK would each commit by themselves.
    const { client, pendingBegin } = this.#control.connection;
    if (client.getTransactionStatus?.() === 'I' && !pendingBegin) throw endedBySql();
  }

  #requireInnermost(): void {
    if (this.#stack.at(-1) === this.#entry) return;
    throw new PgStructError(
      'TRANSACTION_LEFT_OPEN',
      'A transaction begun inside this one is still open. Commit it or roll it back first.',
    );
  }

  async #commit(): Promise<void> {
    const call = { kind: 'commit', nested: this.#nested } as const;
    try {
      await performIn(this.#control, call, { signal: this.#deadline.signal, since: this.#since }, (session) =>
        this.#finish(session),
      );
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
    await session.commit(this.#savepoint);
    this.#committed = true;
    // Before the queue is left, so that a call queued behind this one is refused.
    this.#end();
  }

  async #rollback(): Promise<void> {
    try {
      await this.#undo({ kind: 'rollback', nested: this.#nested });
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
    const position = this.#stack.indexOf(this.#entry);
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

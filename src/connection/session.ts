import { PgStructError } from '../errors.js';
import {
  type AnyClient,
  checkParameterCount,
  checkSqlText,
  Exchange,
  hasQueued,
  isBusy,
  type JsClient,
  notPgError,
  plainQuery,
  Request,
  refuseOldPg,
  startSpan,
  type TextResult,
  type WireValue,
} from '../wire/index.js';
import { cleanUp, interruptible } from './cancel.js';
import { committing, rollBack, transactionAborted } from './commit.js';
import type { Connection } from './connection.js';
import { sqlState } from './error-kinds.js';
import type { Handle } from './handle.js';
import type { Queue } from './queue.js';
import { Savepoint } from './savepoint.js';
import { checkSetting, isAscii, type Setting } from './settings.js';
import type { Statement } from './types.js';

export type TransactionStatus = 'idle' | 'open' | 'failed';

/** Describes the transaction or savepoint in which the work of `atomically` runs. */
export interface Atomic {
  /** Whether the transaction is its own, and not the caller's. */
  readonly ownsTransaction: boolean;
  /** The results of the opening statements. */
  readonly opened: readonly TextResult[];
  /** Add short clean-up statements for the caller's transaction here. They are sent with the savepoint's RELEASE. */
  readonly closing: string[];
}

/** A savepoint, and whether to create it ahead of some statements and to release it behind them. */
interface UnderSavepoint {
  readonly savepoint: Savepoint;
  readonly creates: boolean;
  readonly releases: boolean;
}

const STATUSES: Readonly<Record<string, TransactionStatus>> = { I: 'idle', T: 'open', E: 'failed' };

function unsupported(what: string, because: string): PgStructError {
  return new PgStructError(
    'UNSUPPORTED_CLIENT',
    `${what} cannot run on this client: ${because}.\nUse a pg.Pool or pg.Client without the pipeline option.`,
  );
}

/**
 * One call's use of a connection, while it holds a queue slot. Run one method at a time. When the call's signal or
 * timeout fires, each method cancels its statement on the server and rejects with an `AbortError`.
 */
export class Session {
  readonly connection: Connection;
  readonly handle: Handle;
  /** Aborted, with the `AbortError` as reason, when the call is stopped. Absent when nothing can stop it. */
  readonly signal: AbortSignal | undefined;
  prepare = false;
  /** Whether a direct write in the caller's transaction takes a savepoint. */
  savepoints = true;
  /** Set if other calls share this queue slot, so that their statements are pipelined with this one. */
  shared: 'in order' | 'in any order' | undefined;
  /** The rows that the user's statement gave or affected, for traces. */
  rowCount: number | undefined;
  readonly #queue: Queue;
  #hasSlot = true;

  constructor(handle: Handle, queue: Queue, signal: AbortSignal | undefined) {
    this.connection = handle.connection;
    this.handle = handle;
    this.signal = signal;
    this.#queue = queue;
  }

  /** Gives up a shared queue slot, and waits for one of its own. */
  async goAlone(): Promise<void> {
    if (this.shared === undefined) return;
    this.shared = undefined;
    this.leave();
    await this.#queue.enter(this.signal);
    this.#hasSlot = true;
  }

  /** Frees the queue slot. Safe to call twice. */
  leave(): void {
    if (this.#hasSlot) this.#queue.leave();
    this.#hasSlot = false;
  }

  /** Whether this is a client of pg's own, not pipelined: COPY, cursors and `batch` need one. */
  get speaksProtocol(): boolean {
    return this.connection.protocolClient !== undefined;
  }

  /** Whether another call is waiting for this connection. If a COPY's source made that call, it would never end. */
  hasWaiters(): boolean {
    const { pool } = this.handle;
    return (
      (pool?.options?.max === 1 && pool.waitingCount > 0) || this.#queue.hasWaiters || hasQueued(this.connection.js)
    );
  }

  /** Throws if the call was stopped or the connection is gone. */
  assertUsable(): void {
    this.signal?.throwIfAborted();
    if (this.connection.lostError) throw this.connection.lostError;
  }

  requireProtocol(what: string): JsClient {
    const { protocolClient, js } = this.connection;
    if (protocolClient) return protocolClient;
    refuseOldPg(what, this.connection.client);
    throw unsupported(what, js ? 'it is pipelined' : "it is not pg's own JavaScript client");
  }

  /** Rejects, naming the setting, if its value would make text wrong. */
  async requireSetting(name: Setting): Promise<void> {
    const { connection } = this;
    const isKept = name === 'client_encoding' && connection.js !== undefined;
    if (isKept && connection.encoding) return checkSetting(name, connection.encoding);
    // SHOW fails in an aborted transaction, but nothing can be stored there either.
    const shown = await this.#send(`SHOW ${name}`).catch((error) =>
      sqlState(error) === '25P02' ? [] : Promise.reject(error),
    );
    const value = shown[0]?.rows[0]?.[0] ?? undefined;
    if (isKept) connection.encoding = value;
    checkSetting(name, value);
  }

  /** The transaction status, if it is known without asking the server. */
  knownStatus(): TransactionStatus | undefined {
    const { client, js } = this.connection;
    return isBusy(js) ? undefined : STATUSES[client.getTransactionStatus?.() ?? ''];
  }

  async status(): Promise<TransactionStatus> {
    const { client, js } = this.connection;
    // Statements that others have queued may yet begin or end a transaction.
    if (isBusy(js)) await this.#send('');
    const status = STATUSES[client.getTransactionStatus?.() ?? ''];
    if (status) return status;
    try {
      await this.#send('SAVEPOINT pgstruct_probe; RELEASE pgstruct_probe');
      return 'open';
    } catch (error) {
      if (sqlState(error) === '25P01') return 'idle';
      if (sqlState(error) === '25P02') return 'failed';
      throw error;
    }
  }

  /** Runs any number of statements without parameters, in one round trip; gives a result for each. */
  async script(text: string): Promise<TextResult[]> {
    checkSqlText(text);
    if (this.connection.encoding !== 'UTF8' && !isAscii(text)) await this.requireSetting('client_encoding');
    const results = await this.#send(text);
    for (const { command } of results) this.connection.noteCommand(command, text);
    return results;
  }

  /** Runs one statement. Binary values need `protocolClient`. */
  async query(text: string, values: readonly WireValue[] = []): Promise<TextResult> {
    return (await this.#run([{ text, values }]))[0] as TextResult;
  }

  /**
   * Runs statements and stops at the first error. With `speaksProtocol` that takes one round trip, and outside a
   * transaction they are one implicit transaction. Any other client must already be in a transaction.
   */
  async batch(statements: readonly Statement[]): Promise<TextResult[]> {
    if (!this.speaksProtocol) {
      const results: TextResult[] = [];
      for (const statement of statements) results.push(...(await this.#run([statement])));
      return results;
    }
    if (this.connection.inTransaction) return this.#run(statements);
    this.assertUsable();
    return committing(this.connection, this.#run(statements));
  }

  /** As `batch`, but in a transaction it runs under a savepoint. It needs `speaksProtocol`, and is one round trip. */
  async batchAtomically(statements: readonly Statement[]): Promise<TextResult[]> {
    if ((await this.status()) === 'idle') return this.batch(statements);
    const savepoint = new Savepoint(this.connection);
    try {
      return await this.#run(statements, { savepoint, creates: true, releases: true });
    } finally {
      await savepoint.rollBack(this.signal);
    }
  }

  /**
   * Runs `work` all or nothing: in a transaction of its own, or under a savepoint of the caller's, which a failure
   * leaves usable. It does not retry. `opening` is a `batch` to run first, which can share a round trip with BEGIN.
   */
  async atomically<T>(work: (unit: Atomic) => Promise<T>, opening: readonly Statement[] = []): Promise<T> {
    const savepoint = (await this.status()) === 'idle' ? undefined : new Savepoint(this.connection);
    const ownsTransaction = savepoint === undefined;
    try {
      const closing: string[] = [];
      const result = await work({ ownsTransaction, opened: await this.beginWith(savepoint, opening), closing });
      if (ownsTransaction) await this.#requireOneConnection();
      await this.commit(savepoint, closing);
      return result;
    } catch (error) {
      await rollBack(this.connection, this.signal, savepoint);
      throw error;
    }
  }

  /**
   * Opens a transaction or a savepoint and runs statements in it, in one round trip where the client can. `modes` is for
   * a transaction only. After a failure, the caller must roll back.
   */
  async beginWith(
    savepoint: Savepoint | undefined,
    statements: readonly Statement[],
    modes = '',
  ): Promise<TextResult[]> {
    if (statements.length === 0 || !this.speaksProtocol) {
      await this.begin(savepoint, modes);
      return statements.length === 0 ? [] : this.batch(statements);
    }
    if (savepoint) return this.#run(statements, { savepoint, creates: true, releases: false });
    return (await this.#run([{ text: `BEGIN${modes}` }, ...statements])).slice(1);
  }

  /**
   * Opens a transaction or a savepoint, followed by the SQL in `modes`. A BEGIN that fails half-way is rolled back.
   * With `late` and no modes, nothing is sent yet and `pendingBegin` is set.
   */
  async begin(savepoint: Savepoint | undefined, modes: string, late = false): Promise<void> {
    this.assertUsable();
    if (savepoint) return savepoint.create(this.signal, modes);
    this.connection.lastFailure = undefined;
    this.connection.pendingBegin = late && modes === '' && this.speaksProtocol;
    this.connection.pendingSettings = undefined;
    if (this.connection.pendingBegin) return;
    try {
      await this.#send(`BEGIN${modes}`);
      await this.#requireOneConnection();
    } catch (error) {
      await rollBack(this.connection, this.signal, undefined);
      throw error;
    }
  }

  /** Sends the pending BEGIN in a round trip of its own. If that fails, it stays pending. */
  async sendPendingBegin(): Promise<void> {
    const { pendingSettings } = this.connection;
    try {
      await (pendingSettings ? this.beginWith(undefined, [pendingSettings]) : this.#send('BEGIN'));
    } finally {
      this.connection.noteBegun();
    }
  }

  /** Commits, or runs `closing` and releases a savepoint. Rejects unless the server says that it did. */
  async commit(savepoint?: Savepoint, closing?: readonly string[]): Promise<void> {
    this.assertUsable();
    if (savepoint) return savepoint.release(this.signal, closing);
    const [result] = await committing(this.connection, this.#send('COMMIT'));
    if (result?.command === 'ROLLBACK') throw transactionAborted(this.connection);
  }

  /** Runs a statement and then releases a savepoint, in one round trip where the client can. */
  async releaseAfter(statement: Statement, savepoint: Savepoint): Promise<void> {
    await this.#run([statement], { savepoint, creates: false, releases: true });
    if (!this.speaksProtocol) await this.commit(savepoint);
  }

  /** Runs a statement that tidies up, even after an abort. If it fails, the connection is not used again. */
  cleanUp(text: string): Promise<void> {
    return cleanUp(this.connection, this.signal, text);
  }

  /** For code that uses the client directly. `start` submits one query; afterwards the connection is ready again. */
  withClient<T>(start: (client: AnyClient) => Promise<T>): Promise<T> {
    return interruptible(this.connection, this.signal, () => start(this.connection.client));
  }

  /** Lets `talk` speak the protocol, with nobody else's statement in between. Needs `protocolClient`. */
  exchange<T>(talk: (wire: Exchange) => Promise<T>): Promise<T> {
    return this.withClient((client) => Exchange.run(client as JsClient, this.signal, talk));
  }

  #send(text: string, values?: readonly WireValue[]): Promise<TextResult[]> {
    if (!this.connection.answersAsPg) return this.#requirePgAnswers().then(() => this.#send(text, values));
    return this.withClient((client) => plainQuery(client, text, values));
  }

  /** Refuses an object whose `query` is not pg's, before it has run anything. */
  async #requirePgAnswers(): Promise<void> {
    // A config object would leave PGlite's own encoder broken.
    if ('execProtocol' in this.connection.client) throw notPgError();
    const asking = this.withClient((client) => plainQuery(client, ''));
    await asking.catch((error) => Promise.reject(error instanceof TypeError ? notPgError(error) : error));
    this.connection.answersAsPg = true;
  }

  /** A client that does not report its status may be a wrapper around a pool, where each statement commits alone. */
  async #requireOneConnection(): Promise<void> {
    if (this.connection.client.getTransactionStatus || (await this.status()) !== 'idle') return;
    throw unsupported('A transaction', 'its queries do not all go to one connection');
  }

  /** More than one statement needs `speaksProtocol`. */
  async #run(statements: readonly Statement[], under?: UnderSavepoint): Promise<TextResult[]> {
    const inDoubt = this.connection.encoding !== 'UTF8';
    const asksFirst = inDoubt && !statements.every(({ text, values = [] }) => isAscii(text) && values.every(isAscii));
    for (const { text, values = [] } of statements) {
      checkSqlText(text);
      checkParameterCount(values.length);
    }
    if (asksFirst) await this.requireSetting('client_encoding');
    const [{ text, values = [] }] = statements as [Statement];
    const results = await (this.speaksProtocol ? this.#pipeline(statements, under) : this.#send(text, values));
    const isPlain = ({ columns, rows }: TextResult): boolean =>
      columns.every(({ name }) => isAscii(name)) && rows.every((row) => row.every(isAscii));
    if (inDoubt && !asksFirst && !results.every(isPlain)) await this.requireSetting('client_encoding');
    return results;
  }

  async #pipeline(statements: readonly Statement[], under?: UnderSavepoint): Promise<TextResult[]> {
    const request = new Request();
    if (under?.creates) under.savepoint.createIn(request, this.signal !== undefined);
    const answers = statements.map(
      ({ text, values }) => [request.parse(text).bind({ values }).describe('P'), request.execute()] as const,
    );
    if (under?.releases) under.savepoint.releaseIn(request);
    const spans = statements.map(({ text, values }) => startSpan(this.connection.protocolClient, text, values));
    try {
      await this.exchange((wire) => wire.send(request.sync()));
    } catch (error) {
      // The server skips what follows a statement that fails.
      for (const [at, end] of spans.entries()) end?.(answers[at]?.[1].command ? null : error, answers[at]?.[1]);
      throw error;
    }
    for (const [at, end] of spans.entries()) end?.(null, answers[at]?.[1]);
    return answers.map(([{ columns }, { command, rowCount, rows }]) => ({ command, rowCount, columns, rows }));
  }
}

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
  uniqueName,
  type WireValue,
} from '../wire/index.js';
import { cleanUp, interruptible, runUncancelled } from './cancel.js';
import { committing, rollBack, transactionAborted } from './commit.js';
import type { Connection } from './connection.js';
import { sqlState } from './error-kinds.js';
import type { Handle } from './handle.js';
import type { Queue } from './queue.js';
import { checkSetting, isAscii, type Setting } from './settings.js';

export type TransactionStatus = 'idle' | 'open' | 'failed';

/** One of pgstruct's own statements. */
export interface Statement {
  readonly text: string;
  readonly values?: readonly WireValue[] | undefined;
  /** Gives the name to prepare it under, and has the request close those that are let go. Without it, it has none. */
  readonly prepareIn?: ((request: Request) => { readonly name: string; readonly isParsed: boolean }) | undefined;
}

/** What the work of `atomically` runs in. */
export interface Atomic {
  /** Whether the transaction is its own, and not the caller's. */
  readonly ownsTransaction: boolean;
  /** The results of the opening statements. */
  readonly opened: readonly TextResult[];
  /** Takes short statements that tidy the caller's transaction. They go out with the savepoint's release. */
  readonly closing: string[];
}

const STATUSES: Readonly<Record<string, TransactionStatus>> = { I: 'idle', T: 'open', E: 'failed' };

function unsupported(what: string, because: string): PgStructError {
  return new PgStructError(
    'UNSUPPORTED_CLIENT',
    `${what} cannot run on this client: ${because}.\nUse a pg.Pool or pg.Client without the pipeline option.`,
  );
}

/**
 * One call's turn on a connection. Run one thing at a time on it. Every method honours the call's signal and timeout
 * by cancelling on the server and rejecting with an `AbortError`.
 */
export class Session {
  readonly connection: Connection;
  readonly handle: Handle;
  /** Aborted, with the `AbortError` as reason, when the call is stopped. Absent when nothing can stop it. */
  readonly signal: AbortSignal | undefined;
  prepare = false;
  /** Set if other calls may have their turn at the same time, to be pipelined with this one. */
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

  /** Gives up a shared turn for one of its own, behind the calls that it was shared with. */
  async goAlone(): Promise<void> {
    if (this.shared === undefined) return;
    this.shared = undefined;
    this.leave();
    await this.#queue.enter(this.signal);
    this.#hasSlot = true;
  }

  /** Ends the turn. */
  leave(): void {
    if (this.#hasSlot) this.#queue.leave();
    this.#hasSlot = false;
  }

  /** Whether this is a client of pg's own, not pipelined: COPY, cursors and `batch` need one. */
  get speaksProtocol(): boolean {
    return this.connection.protocolClient !== undefined;
  }

  /** Whether somebody is waiting for this very connection, which a COPY's source must not do. */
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
    // In a failed transaction nothing can be asked, and nothing stored either.
    const shown = await this.#send(`SHOW ${name}`).catch((error) =>
      sqlState(error) === '25P02' ? [] : Promise.reject(error),
    );
    const value = shown[0]?.rows[0]?.[0] ?? undefined;
    if (isKept) connection.encoding = value;
    checkSetting(name, value);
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
   * Runs statements and stops at the first error. On a `protocolClient` client that takes one round trip, and outside a
   * transaction they are one implicit transaction, all or nothing. Any other client must be in a transaction.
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

  /**
   * Runs `work` all or nothing: in a transaction of its own, or under a savepoint of the caller's, which a failure
   * leaves usable. It does not retry. `opening` is a `batch` to run first, which can share a round trip with BEGIN.
   */
  async atomically<T>(work: (unit: Atomic) => Promise<T>, opening: readonly Statement[] = []): Promise<T> {
    const status = await this.status();
    const savepoint = status === 'idle' ? undefined : uniqueName();
    const ownsTransaction = savepoint === undefined;
    // A cancel that hit the SAVEPOINT would spoil the caller's transaction.
    const leads =
      opening.length > 0 &&
      this.speaksProtocol &&
      (ownsTransaction || (status === 'open' && !this.signal && this.canPipeline(opening)));
    if (!leads) await this.begin(savepoint, '');
    try {
      const closing: string[] = [];
      let opened: TextResult[] = [];
      if (leads)
        opened = (await this.#run([{ text: ownsTransaction ? 'BEGIN' : `SAVEPOINT ${savepoint}` }, ...opening])).slice(
          1,
        );
      else if (opening.length > 0) opened = await this.batch(opening);
      const result = await work({ ownsTransaction, opened, closing });
      if (ownsTransaction) await this.#requireOneConnection();
      if (ownsTransaction || closing.length === 0) await this.commit(savepoint);
      else {
        this.assertUsable();
        await runUncancelled(this.connection, this.signal, [...closing, `RELEASE ${savepoint}`].join('; '));
      }
      return result;
    } catch (error) {
      await rollBack(this.connection, this.signal, savepoint);
      throw error;
    }
  }

  /** Whether a batch is sure not to be refused unsent, so that a SAVEPOINT that leads it is sure to be made. */
  canPipeline(statements: readonly Statement[]): boolean {
    const size = ({ text, values = [] }: Statement) =>
      values.reduce((sum, value) => sum + (value?.length ?? 0), text.length);
    const isSendable = (statement: Statement) => size(statement) < 2 ** 24 && !/[\0\p{Cs}]/u.test(statement.text);
    return this.connection.encoding === 'UTF8' && statements.every(isSendable);
  }

  /**
   * Opens a transaction or a savepoint; `modes` is SQL to follow that. A BEGIN that fails half-way is rolled back. If it
   * may be `late`, one without modes is only noted as owed.
   */
  async begin(savepoint: string | undefined, modes: string, late = false): Promise<void> {
    this.assertUsable();
    if (savepoint !== undefined) return runUncancelled(this.connection, this.signal, `SAVEPOINT ${savepoint}${modes}`);
    this.connection.lastFailure = undefined;
    this.connection.pendingBegin = late && modes === '' && this.speaksProtocol;
    if (this.connection.pendingBegin) return;
    try {
      await this.#send(`BEGIN${modes}`);
      await this.#requireOneConnection();
    } catch (error) {
      await rollBack(this.connection, this.signal, undefined);
      throw error;
    }
  }

  /** Sends the BEGIN that the connection owes. If that fails, it is still owed. */
  async sendPendingBegin(): Promise<void> {
    try {
      await this.#send('BEGIN');
    } finally {
      this.connection.noteBegun();
    }
  }

  /** Commits, or releases a savepoint. Rejects unless the server says that it did. */
  async commit(savepoint?: string): Promise<void> {
    this.assertUsable();
    if (savepoint !== undefined) return runUncancelled(this.connection, this.signal, `RELEASE ${savepoint}`);
    const [result] = await committing(this.connection, this.#send('COMMIT'));
    if (result?.command === 'ROLLBACK') throw transactionAborted(this.connection);
  }

  /** Runs a statement that tidies up, even after an abort. If it fails, the connection is not used again. */
  cleanUp(text: string): Promise<void> {
    return cleanUp(this.connection, this.signal, text);
  }

  /** For what talks to the client itself. `start` submits one query; afterwards the connection is ready again. */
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

  /** A client that does not tell its status may be a pool in disguise, on which each statement commits by itself. */
  async #requireOneConnection(): Promise<void> {
    if (this.connection.client.getTransactionStatus || (await this.status()) !== 'idle') return;
    throw unsupported('A transaction', 'its queries do not all go to one connection');
  }

  /** Only a direct client takes more than one statement. */
  async #run(statements: readonly Statement[]): Promise<TextResult[]> {
    const inDoubt = this.connection.encoding !== 'UTF8';
    const asksFirst = inDoubt && !statements.every(({ text, values = [] }) => isAscii(text) && values.every(isAscii));
    for (const { text, values = [] } of statements) {
      checkSqlText(text);
      checkParameterCount(values.length);
    }
    if (asksFirst) await this.requireSetting('client_encoding');
    const [{ text, values = [] }] = statements as [Statement];
    const results = await (this.speaksProtocol ? this.#pipeline(statements) : this.#send(text, values));
    const isPlain = ({ columns, rows }: TextResult): boolean =>
      columns.every(({ name }) => isAscii(name)) && rows.every((row) => row.every(isAscii));
    if (inDoubt && !asksFirst && !results.every(isPlain)) await this.requireSetting('client_encoding');
    return results;
  }

  async #pipeline(statements: readonly Statement[]): Promise<TextResult[]> {
    const request = new Request();
    // First of all, since the server would skip a Close behind a statement that fails.
    const prepared = statements.map(({ prepareIn }) => prepareIn?.(request));
    const answers = statements.map(({ text, values }, at) => {
      const statement = prepared[at]?.name;
      if (!prepared[at]?.isParsed) request.parse(text, statement);
      return [request.bind({ statement, values }).describe('P'), request.execute()] as const;
    });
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

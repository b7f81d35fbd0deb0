// Keeps whatever is sent on a client from ending the transaction that the client is in.

import { sqlState } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { outline, splitStatements } from '../sql/index.js';
import { type AnyClient, uniqueName } from '../wire/index.js';
import { type QueryConfig, queryArguments } from './query-arguments.js';
import { type Control, controlOf } from './transaction-control.js';

const WORTH_LEXING = /\b(?:begin|start|commit|end|rollback|abort|prepare|close)\b/i;
const UNSAFE = /^(?:prepare transaction '|close all$)/;
/** The command tags after which the transaction, or the trap in it, may be gone. */
const ENDING_TAG = /^(?:COMMIT|ROLLBACK|PREPARE TRANSACTION|CLOSE CURSOR ALL)/;

type Query = (...args: unknown[]) => unknown;

interface Submittable {
  handleCommandComplete?(message: { readonly text?: string }, connection: unknown): void;
}

function refusal(message: string): PgStructError {
  return new PgStructError('NOT_REVERSIBLE', message);
}

/**
 * SQL that makes the server fail any COMMIT of this transaction, by whatever route it comes. A cursor WITH HOLD is run
 * at COMMIT, and this one cannot succeed. Unlike a deferred constraint, it needs no privilege and no write.
 */
export function commitTrapSql(): string {
  return `DECLARE ${uniqueName()} CURSOR WITH HOLD FOR
    SELECT ('withRollback refuses this COMMIT' || pg_catalog.left(pg_catalog.random()::text, 0))::pg_catalog.int4`;
}

/** With `standard_conforming_strings` off, the server ends such a string elsewhere than the lexer does. */
const hasDoubtfulQuote = (sql: string): boolean => sql.includes("\\'");

/** The statements of a script, if any of them may touch the transaction. */
function statementsToScreen({ text, values, submit }: QueryConfig): string[] | undefined {
  if (typeof text !== 'string' || !WORTH_LEXING.test(text)) return undefined;
  const statements = splitStatements(text).map((statement) => statement.text);
  if (hasDoubtfulQuote(text) && /\b(?:rollback|abort|close)\b/i.test(text) && !values?.length && !submit)
    return statements;
  return statements.some((each) => controlOf(each) || UNSAFE.test(outline(each, 3))) ? statements : undefined;
}

/** Stands before a client's `query` until `remove`, and turns BEGIN, COMMIT and ROLLBACK into savepoint statements. */
export class CommitGuard {
  readonly #client: AnyClient;
  readonly #query: Query;
  readonly #ownQuery: PropertyDescriptor | undefined;
  readonly #savepoint = uniqueName();
  /** What a ROLLBACK goes back to. After a COMMIT or ROLLBACK there is nothing, until the next BEGIN. */
  #undoTo: string | undefined;
  #ended = false;
  /** Settles when the scripts that are being run piecemeal, and what was sent behind them, have been passed on. */
  #backlog: Promise<unknown> | undefined;

  /** `start` is a savepoint that the caller has made. */
  constructor(client: AnyClient, start: string) {
    this.#client = client;
    this.#undoTo = start;
    this.#query = (client.query as Query).bind(client);
    this.#ownQuery = Object.getOwnPropertyDescriptor(client, 'query');
    const value: Query = (...args) => this.#screen(args);
    Object.defineProperty(client, 'query', { value, configurable: true, writable: true });
  }

  /** Gives the client its own `query` back, once all that was sent before is with it. */
  async remove(): Promise<void> {
    while (this.#backlog) await this.#backlog;
    if (this.#ownQuery) Object.defineProperty(this.#client, 'query', this.#ownQuery);
    else Reflect.deleteProperty(this.#client, 'query');
  }

  #screen(args: unknown[]): unknown {
    const { config, deliver } = queryArguments(args);
    const statements = statementsToScreen(config);
    if (typeof config.submit === 'function') return this.#submit(args, statements !== undefined);
    if (statements) return deliver(this.#inTurn(() => this.#runScript(statements, config)));
    if (this.#backlog) return deliver(this.#inTurn(() => this.#send(config)));
    return this.#isOver() ? deliver(this.#send(config)) : this.#query(...args);
  }

  /** A submittable speaks the protocol itself, so its SQL cannot be replaced, and often not even read. */
  #submit(args: unknown[], hasControl: boolean): unknown {
    if (hasControl) throw refusal('Inside withRollback, send BEGIN, COMMIT and ROLLBACK with exec or query.');
    this.#requireOpen();
    const submittable = args[0] as Submittable;
    const { handleCommandComplete } = submittable;
    submittable.handleCommandComplete = (message, connection) => {
      if (ENDING_TAG.test(message.text ?? '')) this.#ended = true;
      handleCommandComplete?.call(submittable, message, connection);
    };
    if (!this.#backlog) return this.#query(...args);
    void this.#inTurn(async () => this.#query(...args));
    return submittable;
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const running = this.#backlog ? this.#backlog.then(work) : work();
    const clear = (): void => {
      if (this.#backlog === backlog) this.#backlog = undefined;
    };
    const backlog: Promise<void> = running.then(clear, clear);
    this.#backlog = backlog;
    return running;
  }

  #isOver(): boolean {
    return this.#ended || this.#client.getTransactionStatus?.() === 'I';
  }

  #requireOpen(): void {
    if (!this.#isOver()) return;
    throw refusal(
      'The transaction of withRollback was ended by SQL that a reading call ran. Nothing was committed.\n' +
        'Send BEGIN, COMMIT and ROLLBACK with exec or query.',
    );
  }

  async #send(config: QueryConfig): Promise<unknown> {
    this.#requireOpen();
    return this.#query(config);
  }

  async #runScript(statements: readonly string[], config: QueryConfig): Promise<unknown> {
    if (statements.some((each) => UNSAFE.test(outline(each, 3)))) {
      throw refusal('PREPARE TRANSACTION and CLOSE ALL cannot run inside withRollback. Use createTestDatabase.');
    }
    if (config.values?.length) throw refusal('SQL with BEGIN, COMMIT or ROLLBACK in it cannot take parameters.');
    const results: unknown[] = [];
    for (const text of statements) {
      const control = controlOf(text);
      // In the extended protocol, the server refuses what turns out to be several statements.
      const queryMode = hasDoubtfulQuote(text) ? 'extended' : undefined;
      if (control === undefined) results.push(await this.#send({ ...config, text, name: undefined, queryMode }));
      else results.push({ command: await this.#imitate(control), rowCount: null, oid: null, rows: [], fields: [] });
    }
    return results.length === 1 ? results[0] : results;
  }

  /** Gives the command tag that the server would. */
  async #imitate(control: Control): Promise<string> {
    if (control.kind === 'begin') {
      if (this.#undoTo !== this.#savepoint) await this.#send({ text: `SAVEPOINT ${this.#savepoint}` });
      this.#undoTo = this.#savepoint;
      if (control.readOnly) await this.#send({ text: 'SET TRANSACTION READ ONLY' });
      return 'BEGIN';
    }
    const tag = control.kind === 'commit' && (await this.#keep()) ? 'COMMIT' : await this.#undo();
    this.#undoTo = undefined;
    if (control.chain) await this.#imitate({ kind: 'begin', readOnly: false });
    return tag;
  }

  /** False if a statement has failed, where the server answers COMMIT by rolling back. */
  async #keep(): Promise<boolean> {
    try {
      // Releasing the first savepoint would take those of open `transact` calls with it.
      await this.#send({ text: this.#undoTo === this.#savepoint ? `RELEASE ${this.#savepoint}` : 'SELECT' });
      return true;
    } catch (error) {
      if (sqlState(error) !== '25P02' || this.#undoTo === undefined) throw error;
      return false;
    }
  }

  async #undo(): Promise<string> {
    const name = this.#undoTo;
    if (name !== undefined) await this.#send({ text: `ROLLBACK TO ${name}; RELEASE ${name}` });
    return 'ROLLBACK';
  }
}

import { PgStructError } from '../errors.js';
import { sharedMap } from '../shared.js';
import {
  type AnyClient,
  closeSocket,
  isClosed,
  isGreetedBy,
  isJsClient,
  isNativeClient,
  type JsClient,
  onMessage,
} from '../wire/index.js';
import { sqlState } from './error-kinds.js';
import { Queue } from './queue.js';
import type { CallOptions } from './types.js';

/** What `createPool` sets for every call on its connections. */
export interface CallDefaults extends Pick<CallOptions, 'timeout' | 'prepare'> {
  /** Present with `multiplex`. */
  multiplexer?: { join(signal: AbortSignal | undefined): Promise<object> } | undefined;
}

const CHANGES_STATEMENTS = new Set(['ALTER', 'DROP', 'DISCARD', 'DEALLOCATE']);

/** The tags, of statements sent by pg's own `query`, that count as a SET does. */
const MOVES = /^(?:ALTER TABLE|DISCARD ALL)$/;

/** What the server has said of types is asked again after this long, even where a change could do no harm to a value. */
const TRUST_SECONDS = 0.5;

const connections = sharedMap<object, Connection>('connections');

/** The one `Connection` of a client. */
export function connectionOf(client: AnyClient): Connection {
  return connections.get(client) ?? new Connection(client);
}

/**
 * What pgstruct knows of one client. Caches are keyed by this and not by database, because nothing on a client says
 * for sure which database it reaches.
 */
export class Connection {
  readonly client: AnyClient;
  /** The same client, if it is pg's JavaScript one. */
  readonly js: JsClient | undefined;
  readonly queue = new Queue();
  defaults: CallDefaults | undefined;
  /** Set while the connection is given over to one use, and says why others are refused. */
  reservedFor: string | undefined;
  /** The server error that last spoiled a transaction here. */
  lastFailure: unknown;
  /** Set when a pool must not keep the connection. */
  dirty = false;
  /** Set while a transaction is open of which the client does not know: its BEGIN goes with or before its first statement. */
  pendingBegin = false;
  /** How many of the open transactions are read-only by the caller's wish. */
  readOnlyTransactions = 0;
  /** Whether the client is known to answer as pg does. */
  answersAsPg: boolean;
  /** The `client_encoding`, once asked for. It is kept only where the server's reports of a change can be heard. */
  encoding: string | undefined;
  /** Whether a pooler stands before the server, once asked for. Behind one, the server can change between calls. */
  proxied: boolean | undefined;
  /** Counts the commands after which what is remembered of statements is worthless. */
  schemaVersion = 0;
  /** The session's `TimeZone`, once asked for. */
  timeZone: string | undefined;

  readonly #lost = new AbortController();
  #lostError: Error | undefined;
  #watchers = 0;
  /** When the same SQL may last have come to name other tables. */
  #movedAt = 0;
  /** Whether the end of a transaction may undo such a change. Only newer servers report that of the search path. */
  #mayMoveBack: boolean;

  constructor(client: AnyClient) {
    connections.set(client, this);
    this.client = client;
    this.js = isJsClient(client) ? client : undefined;
    this.answersAsPg = this.js !== undefined || isNativeClient(client);
    this.#mayMoveBack = this.inTransaction;
    if (this.js === undefined) return;
    // A client that its owner ends, or that fails to connect, emits no error.
    this.js.on?.('end', this.#onError);
    onMessage(this.js, 'parameterStatus', ({ parameterName, parameterValue }) => {
      if (parameterName === 'client_encoding') this.encoding = parameterValue;
      else if (parameterName === 'TimeZone') this.timeZone = parameterValue;
      else if (parameterName === 'search_path') this.noteCommand('SET');
    });
    onMessage(this.js, 'commandComplete', ({ text }) => this.noteCommand(MOVES.test(text) ? 'SET' : text));
  }

  /** The client, if pgstruct may speak the protocol on it. */
  get protocolClient(): JsClient | undefined {
    return this.js?.pipeline ? undefined : this.js;
  }

  /** Whether a transaction is open, as far as the client can tell without asking. */
  get inTransaction(): boolean {
    const status = this.client.getTransactionStatus?.();
    return status === 'T' || status === 'E' || this.pendingBegin;
  }

  /** Aborted once the connection is known to be gone, with `lostError` as the reason. */
  get lost(): AbortSignal {
    return this.#lost.signal;
  }

  get lostError(): Error | undefined {
    if (this.js && isClosed(this.js)) this.#onError(undefined);
    return this.#lostError;
  }

  /** Hears the first word of a command's tag, and its SQL where that is known. */
  noteCommand(command: string, sql = ''): void {
    const isEnd = this.#mayMoveBack && (command === 'COMMIT' || command === 'ROLLBACK');
    if (CHANGES_STATEMENTS.has(command)) this.schemaVersion++;
    else if (!isEnd && command !== 'SET' && command !== 'RESET' && !sql.includes('search_path')) return;
    this.#movedAt = process.uptime();
    // A ROLLBACK may have been to a savepoint.
    this.#mayMoveBack = command !== 'COMMIT';
  }

  /** Ends `pendingBegin` if the client has heard of the transaction, which it does only when an exchange is over. */
  noteBegun(): void {
    this.pendingBegin &&= this.client.getTransactionStatus?.() === 'I';
  }

  /** Hears the process id that the server gives for the session. */
  noteBackend(pid: string | null | undefined): void {
    if (pid) this.proxied = !isGreetedBy(this.js, Number(pid));
  }

  /** Whether what the server said at `checkedAt`, a `process.uptime()`, is recent and of the same search path. */
  trusts(checkedAt: number): boolean {
    return checkedAt > this.#movedAt && process.uptime() - checkedAt <= TRUST_SECONDS;
  }

  /** Listens for the client's end until `unwatch`. An `error` event that nobody hears ends the process. */
  watch(): void {
    if (this.#watchers++ === 0) this.client.on?.('error', this.#onError);
  }

  unwatch(): void {
    // pg reports one loss up to three times, the last when the socket closes: on a dead client the listener stays.
    if (this.#lostError === undefined && --this.#watchers === 0) this.client.removeListener?.('error', this.#onError);
  }

  /** Closes the connection at once; the server then rolls back and frees its locks. */
  destroy(cause?: unknown): void {
    this.dirty = true;
    this.#onError(cause);
    if (this.js) closeSocket(this.js);
    else this.client.end?.().catch(() => {});
  }

  readonly #onError = (cause: unknown): void => {
    if (this.#lostError !== undefined) return;
    const fatal = sqlState(cause) !== undefined && (cause as { severity?: string }).severity !== 'ERROR';
    this.#lostError = fatal
      ? (cause as Error)
      : new PgStructError('CONNECTION_LOST', 'The connection to the server is closed or was lost.', { cause });
    this.#lost.abort(this.#lostError);
  };
}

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
  type Request,
  runningQuery,
} from '../wire/index.js';
import { sqlState } from './error-kinds.js';
import { Queue } from './queue.js';
import { SchemaChanges } from './schema-changes.js';
import type { CallOptions, Statement } from './types.js';

/** What `createPool` sets for every call on its connections. */
export interface CallDefaults extends Pick<CallOptions, 'timeout' | 'prepare'> {
  readonly savepoints?: boolean | undefined;
  /** Present with `multiplex`. */
  multiplexer?: PoolSharing | undefined;
}

/** What calls and transactions need of a pool's `Multiplexer`, which describes each method. */
export interface PoolSharing {
  join(signal: AbortSignal | undefined): Promise<object>;
  mayShare(): boolean;
  withoutSharing<T>(work: () => Promise<T>): Promise<T>;
  pauseDuring(connection: Connection): () => void;
}

/** A savepoint, and the one that it was taken inside. */
export interface SavepointLink {
  readonly depth: number;
  readonly isOpen: boolean;
  readonly outer: SavepointLink | undefined;
}

const CHANGES_STATEMENTS = new Set(['ALTER', 'DROP', 'DISCARD', 'DEALLOCATE']);

/** Command tags that can change what a name refers to, as SET can. This covers statements sent by pg's `query`. */
const MOVES = /^(?:ALTER TABLE|DISCARD ALL)$/;

/** Cached types are checked again after this long, even where a change of type could not alter a value. */
const RECENT_SECONDS = 0.5;

const connections = sharedMap<object, Connection>('connections');

/** Returns the client's `Connection`, which is created on first use. */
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
  readonly changes: SchemaChanges;
  defaults: CallDefaults | undefined;
  /** The pool that the client belongs to, where that is known. */
  pool: object | undefined;
  /** The savepoint that pgstruct took last. Only `Savepoint` uses it. */
  latestSavepoint: SavepointLink | undefined;
  /** Set while a stream has the connection to itself. It is the message with which other calls are refused. */
  reservedFor: string | undefined;
  /** The server error that last aborted a transaction on this connection. */
  lastFailure: unknown;
  /** Set when a pool must not keep the connection. */
  dirty = false;
  /** Set while a transaction has been started whose BEGIN is unsent. It goes with or before the first statement. */
  pendingBegin = false;
  /** The statement that applies the transaction's `settings`. It counts only while `pendingBegin` is set. */
  pendingSettings: Statement | undefined;
  /** How many of the open transactions were begun with `readOnly: true`. */
  readOnlyTransactions = 0;
  /** Whether the client's `query` is known to return results in pg's shape. */
  answersAsPg: boolean;
  /** The `client_encoding`, once it has been read. It is cached only on clients that report a change of it. */
  encoding: string | undefined;
  /** Whether the connection goes through a pooler, once known. A pooler can switch servers between calls. */
  proxied: boolean | undefined;
  /** Counts the commands, such as ALTER and DEALLOCATE, that invalidate the statement cache. */
  schemaVersion = 0;
  /** The session's `TimeZone`, once it has been read. */
  timeZone: string | undefined;

  readonly #lost = new AbortController();
  #lostError: Error | undefined;
  #watchers = 0;
  /** When the search path or the role may last have changed, so that the same SQL could name other tables. */
  #movedAt = 0;
  /** Whether COMMIT or ROLLBACK may undo such a change. Only newer servers report changes of the search path. */
  #mayMoveBack: boolean;

  constructor(client: AnyClient) {
    connections.set(client, this);
    this.client = client;
    this.js = isJsClient(client) ? client : undefined;
    this.answersAsPg = this.js !== undefined || isNativeClient(client);
    this.#mayMoveBack = this.inTransaction;
    this.changes = new SchemaChanges(this.inTransaction);
    const { js } = this;
    if (js === undefined) return;
    // A client that its owner ends, or that fails to connect, emits no error.
    js.on?.('end', this.#onError);
    onMessage(js, 'parameterStatus', ({ parameterName, parameterValue }) => {
      if (parameterName === 'client_encoding') this.encoding = parameterValue;
      else if (parameterName === 'TimeZone') this.timeZone = parameterValue;
      else if (parameterName === 'search_path') this.noteCommand('SET');
    });
    onMessage(js, 'commandComplete', ({ text }) => {
      if (text === 'BEGIN' && !this.inTransaction) this.latestSavepoint = undefined;
      this.changes.note(text, runningQuery(js)?.text ?? '');
      this.#noteForStatements(MOVES.test(text) ? 'SET' : text, '');
    });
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

  /** Records a finished command by the first word of its tag, and by its SQL if that is known. */
  noteCommand(command: string, sql = ''): void {
    this.changes.note(command, sql);
    this.#noteForStatements(command, sql);
  }

  #noteForStatements(command: string, sql: string): void {
    const isEnd = this.#mayMoveBack && (command === 'COMMIT' || command === 'ROLLBACK');
    if (CHANGES_STATEMENTS.has(command)) this.schemaVersion++;
    else if (!isEnd && command !== 'SET' && command !== 'RESET' && !sql.includes('search_path')) return;
    this.#movedAt = process.uptime();
    // A ROLLBACK may have been to a savepoint.
    this.#mayMoveBack = command !== 'COMMIT';
  }

  /** Adds BEGIN to a request, followed by the settings of a pending transaction. */
  beginIn(request: Request): void {
    request.run('BEGIN');
    const settings = this.pendingBegin ? this.pendingSettings : undefined;
    if (settings) request.run(settings.text, { values: settings.values });
  }

  /** Clears `pendingBegin` once the client reports an open transaction, which happens when an exchange ends. */
  noteBegun(): void {
    this.pendingBegin &&= this.client.getTransactionStatus?.() === 'I';
  }

  /** Records the result of `pg_backend_pid()`. Behind a pooler it differs from the id that the client was given. */
  noteBackend(pid: string | null | undefined): void {
    if (pid) this.proxied = !isGreetedBy(this.js, Number(pid));
  }

  /** Whether a check made at `checkedAt`, a `process.uptime()`, is recent and used the current search path. */
  isRecent(checkedAt: number): boolean {
    return checkedAt > this.#movedAt && process.uptime() - checkedAt <= RECENT_SECONDS;
  }

  /** Listens for the client's errors until `unwatch`, because an unhandled `error` event ends the process. */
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

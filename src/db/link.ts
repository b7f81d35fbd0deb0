import { PgStructError } from '../errors.js';
import { sqlState } from './classify.js';
import { type AnyClient, isJsClient, type JsClient } from './driver.js';
import { Lane } from './lane.js';
import { StatementCache } from './read/statement-cache.js';
import { TypeCatalog } from './type-catalog.js';
import type { CallOptions } from './types.js';

/** What `createPool` sets for every call on its connections. */
export type CallDefaults = Pick<CallOptions, 'timeout' | 'prepare'>;

const links = new WeakMap<object, Link>();

/** The one link of a client. */
export function linkOf(client: AnyClient): Link {
  let link = links.get(client);
  if (link === undefined) {
    link = new Link(client);
    links.set(client, link);
  }
  return link;
}

/**
 * What pgstruct keeps about one connection. Caches live here and not per database, because nothing on a client
 * says for sure which database it reaches.
 */
export class Link {
  readonly client: AnyClient;
  /** The same client, if it is pg's JavaScript one. */
  readonly js: JsClient | undefined;
  readonly lane = new Lane();
  readonly catalog = new TypeCatalog();
  readonly statements = new StatementCache();
  defaults: CallDefaults | undefined;
  /** Set while the connection is given over to one use, and says why others are refused. */
  reservedFor: string | undefined;
  /** The server error that last spoiled a transaction here. */
  lastFailure: unknown;
  /** Set when the connection may not be clean, so that a pool must not keep it. */
  tainted = false;

  readonly #lost = new AbortController();
  #lostError: Error | undefined;
  #watchers = 0;

  constructor(client: AnyClient) {
    this.client = client;
    this.js = isJsClient(client) ? client : undefined;
    // A client that its owner ends, or that fails to connect, emits no error.
    if (this.js?._ended) this.#onError(undefined);
    else this.js?.on?.('end', this.#onError);
  }

  /** The client, if pgstruct may speak the protocol on it. */
  get direct(): JsClient | undefined {
    return this.js?.pipeline ? undefined : this.js;
  }

  /** Aborted once the connection is known to be gone, with `lostError` as the reason. */
  get lost(): AbortSignal {
    return this.#lost.signal;
  }

  get lostError(): Error | undefined {
    if (this.#lostError === undefined && this.js !== undefined && (!this.js._queryable || this.js._ending)) {
      this.#onError(undefined);
    }
    return this.#lostError;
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
    this.tainted = true;
    this.#onError(cause);
    if (this.js) this.js.connection.stream.destroy();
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

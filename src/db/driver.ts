// What pgstruct knows of pg's objects. Members that pg does not document are named here and nowhere else typed.
import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { Client, Pool } from 'pg';
import { invalidArgument } from '../errors.js';

/** A query as pg's client holds it. */
export interface QueuedQuery {
  readonly text?: string;
  handleError(error: unknown, connection: unknown): void;
}

/** pg's protocol connection: it emits one event per message from the server. */
export interface DriverConnection extends EventEmitter {
  readonly stream: Duplex;
  sendCopyFail(message: string): void;
}

/** The least that any client has. The rest is there on pg's own, and is tested for before use. */
export interface AnyClient {
  query(config: object | string, values?: unknown): Promise<unknown>;
  getTransactionStatus?(): string | null;
  on?(event: string, listener: (error: unknown) => void): unknown;
  removeListener?(event: string, listener: (error: unknown) => void): unknown;
  end?(): Promise<void>;
}

/** pg's JavaScript client, pipelined or not. */
export interface JsClient extends AnyClient {
  readonly connection: DriverConnection;
  readonly host: string;
  readonly port: number;
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  readonly processID: number | null;
  readonly secretKey: number | null;
  readonly pipeline?: boolean;
  readonly readyForQuery?: boolean;
  readonly _connected: boolean;
  readonly _connecting: boolean;
  readonly _queryable: boolean;
  readonly _ending: boolean;
  readonly _ended: boolean;
  readonly _activeQuery: QueuedQuery | null | undefined;
  readonly _queryQueue: QueuedQuery[];
  readonly _sentQueryQueue?: QueuedQuery[];
  getTransactionStatus(): string | null;
}

/** pg's client on libpq. It has no type parsers per query, only the client's. */
export interface NativeClient extends AnyClient {
  readonly native: { cancel(done: (error?: unknown) => void): void };
  readonly _activeQuery: QueuedQuery | null | undefined;
  readonly _types: { getTypeParser(oid: number, format?: string): (text: string) => unknown };
}

/** Checks the `db` argument, whose most common fault is to stand in another's place. */
export function assertDb(db: unknown): asserts db is AnyClient {
  if (typeof (db as AnyClient | null | undefined)?.query === 'function') return;
  const got = db instanceof Promise ? 'a promise (is an await missing?)' : db === null ? 'null' : typeof db;
  throw invalidArgument(
    `Expected a database (a pg Pool, a Client or a Transaction), but got ${got}. Check the order of the arguments.`,
  );
}

/** By shape, because the pool may come from another copy of pg. */
export function isPool(db: object): db is Pool {
  const pool = db as Partial<Pool>;
  return typeof pool.connect === 'function' && typeof pool.totalCount === 'number';
}

/** Whether the client is pg's JavaScript one, from whichever copy of pg. */
export function isJsClient(client: AnyClient): client is JsClient & Client {
  const { connection, getTransactionStatus, _queryQueue } = client as Partial<JsClient>;
  return (
    typeof getTransactionStatus === 'function' &&
    Array.isArray(_queryQueue) &&
    typeof connection?.sendCopyFail === 'function' &&
    typeof connection.stream?.listeners === 'function'
  );
}

/** Whether the client is pg's one on libpq. */
export function isNativeClient(client: AnyClient): client is NativeClient {
  const { native, _types } = client as Partial<NativeClient>;
  return typeof native?.cancel === 'function' && typeof _types?.getTypeParser === 'function';
}

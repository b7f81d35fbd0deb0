// What pgstruct knows of pg's client. The members that pg does not document are used in this folder alone.
import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';

/** A query as pg's client holds it. */
export interface QueuedQuery {
  readonly text?: string;
  // Only an `Exchange` knows these three.
  onNextRequest?: (() => void) | undefined;
  cancelling?: Promise<void> | undefined;
  readonly isSpared?: boolean;
  handleError(error: unknown, connection: unknown): void;
}

/** pg's protocol connection: it emits one event per message from the server. */
export interface Protocol extends EventEmitter {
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
  readonly connection: Protocol;
  readonly connectionParameters?: { readonly query_timeout?: unknown };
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
  _activeQuery: QueuedQuery | null | undefined;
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

/** Whether the client is pg's JavaScript one, from whichever copy of pg. */
export function isJsClient(client: AnyClient): client is JsClient {
  const { connection, getTransactionStatus, _queryQueue } = client as Partial<JsClient>;
  return (
    typeof getTransactionStatus === 'function' &&
    Array.isArray(_queryQueue) &&
    typeof connection?.sendCopyFail === 'function' &&
    typeof connection.stream?.rawListeners === 'function'
  );
}

/** Whether the client is pg's one on libpq. */
export function isNativeClient(client: AnyClient): client is NativeClient {
  const { native, _types } = client as Partial<NativeClient>;
  return typeof native?.cancel === 'function' && typeof _types?.getTypeParser === 'function';
}

/** Whether `connect` has yet to be called, so that pg would queue a statement for ever. */
export const isUnconnected = (client: JsClient): boolean =>
  !(client._connected || client._connecting || client._ending);
export const isClosed = (client: JsClient): boolean => !client._queryable || client._ending || client._ended;
/** Whether the server has yet to say that it is ready. */
export const isBusy = (client: JsClient | undefined): boolean => client !== undefined && client.readyForQuery !== true;
export const hasQueued = (client: JsClient | undefined): boolean => (client?._queryQueue.length ?? 0) > 0;
export const hasQueryTimeout = (client: JsClient): boolean => Boolean(client.connectionParameters?.query_timeout);
/** Whether the client was greeted by this backend, and not by a pooler. */
export const isGreetedBy = (client: JsClient | undefined, pid: number): boolean => client?.processID === pid;
export const runningQuery = (client: JsClient): QueuedQuery | undefined => client._activeQuery ?? undefined;
export const newestQuery = (client: JsClient): QueuedQuery | undefined =>
  client._queryQueue.at(-1) ?? client._sentQueryQueue?.at(-1) ?? runningQuery(client);

/** Fails a query with `reason` if it is still unsent, and tells whether it was. */
export function withdraw(client: JsClient, query: QueuedQuery | undefined, reason: unknown): boolean {
  const position = query ? client._queryQueue.indexOf(query) : -1;
  if (position >= 0) client._queryQueue.splice(position, 1)[0]?.handleError(reason, client.connection);
  return position >= 0;
}

interface Messages {
  readyForQuery: unknown;
  commandComplete: { readonly text: string };
  errorMessage: { readonly code?: string };
  parameterStatus: { readonly parameterName: string; readonly parameterValue: string };
}

/** Listens for one kind of message from the server. Gives the undo. */
export function onMessage<Name extends keyof Messages>(
  { connection }: JsClient,
  name: Name,
  listener: (message: Messages[Name]) => void,
): () => void {
  connection.on(name, listener);
  return () => void connection.removeListener(name, listener);
}

export const failCopy = (client: JsClient, why: string): void => client.connection.sendCopyFail(why);
export const closeSocket = (client: JsClient): void => void client.connection.stream.destroy();
export const cancelNative = (client: NativeClient): Promise<unknown> =>
  new Promise((done) => client.native.cancel(done));

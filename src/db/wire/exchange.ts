import { sqlState } from '../classify.js';
import type { DriverConnection, JsClient } from '../driver.js';
import type { ResultColumn, TextRow } from '../types.js';
import { type Description, type Execution, Request } from './request.js';
import { RowTap } from './row-tap.js';

/** A column as pg describes it. */
export interface DriverField {
  readonly name: string;
  readonly dataTypeID: number;
  readonly dataTypeModifier?: number;
  readonly format?: string;
}

export function toResultColumn(field: DriverField): ResultColumn {
  return { name: field.name, typeOid: field.dataTypeID, typmod: field.dataTypeModifier ?? -1 };
}

/** The requests of one turn on the connection. */
export interface Wire {
  /** Resolves when every answer is in, and after a Sync when the server is ready. An error ends the exchange. */
  send(request: Request): Promise<void>;
}

interface Waiter {
  resolve(): void;
  reject(error: unknown): void;
}

const SYNC = new Request().sync().bytes;

/** One turn on a connection, from the first message to ReadyForQuery. To pg it is one query. */
class Exchange implements Wire {
  /** pg replaces this with a function that clears its `query_timeout`. */
  callback: () => void = () => {};
  connection: DriverConnection | undefined;

  readonly #signal: AbortSignal | undefined;
  #waiter: Waiter | undefined;
  #request: Request | undefined;
  #answers: Request['answers'] = [];
  #next = 0;
  #tap: RowTap | undefined;
  #synced = false;
  #failure: { readonly error: unknown } | undefined;

  constructor(signal: AbortSignal | undefined) {
    this.#signal = signal;
  }

  /** Resolves when pg has got round to this query. */
  turn(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiter = { resolve, reject };
    });
  }

  send(request: Request): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure.error);
    if (this.#signal?.aborted) return Promise.reject(this.#signal.reason);
    const connection = this.connection as DriverConnection;
    this.#request = request;
    this.#answers = request.answers;
    this.#next = 0;
    this.#synced = request.synced;
    this.#tap = request.tap && new RowTap(connection, request.tap);
    connection.stream.write(request.bytes);
    return this.turn();
  }

  /** Ends the exchange if no request has. Gives a promise only if there is something to wait for. */
  finish(): Promise<void> | undefined {
    if (this.#synced || this.#failure) return undefined;
    this.#sync();
    return this.turn();
  }

  // What follows is called by pg.

  submit(connection: DriverConnection): void {
    this.connection = connection;
    connection
      .on('parameterDescription', this.#onParameters)
      .on('noData', this.#advance)
      .on('bindComplete', this.#onBound);
    this.#wake();
  }

  handleRowDescription(message: { readonly fields: readonly DriverField[] }): void {
    (this.#answers[this.#next] as Description).columns = message.fields.map(toResultColumn);
    this.#advance();
  }

  handleDataRow(message: { readonly fields: TextRow; readonly length: number }): void {
    if (this.#failure) return;
    const execution = this.#answers[this.#next] as Execution;
    execution.rows.push(message.fields);
    execution.byteCount += message.length;
  }

  handleCommandComplete({ text }: { readonly text: string }): void {
    const execution = this.#answers[this.#next] as Execution;
    const space = text.indexOf(' ');
    execution.command = space < 0 ? text : text.slice(0, space);
    execution.rowCount = Number(text.slice(text.lastIndexOf(' ') + 1)) || 0;
    if (this.#tap) execution.byteCount += this.#tap.byteCount;
    this.#advance();
  }

  handlePortalSuspended(): void {
    (this.#answers[this.#next] as Execution).suspended = true;
    this.#advance();
  }

  handleEmptyQuery(): void {
    this.#advance();
  }

  handleCopyInResponse(connection: DriverConnection): void {
    connection.sendCopyFail('use copyInsert to load rows by COPY');
    // The server ignores a Sync that comes while it waits for COPY data.
    this.#sync();
  }

  handleCopyData(): void {}

  handleError(error: unknown): void {
    // A query that pg has given up on still gets its answers. After a server error it gets no more.
    if (sqlState(error) !== undefined) {
      this.#tap?.detach();
      this.#unlisten();
    }
    if (this.#failure) return;
    this.#failure = { error };
    if (!this.#synced) this.#sync();
    this.callback();
    this.#waiter?.reject(error);
  }

  handleReadyForQuery(): void {
    this.#unlisten();
    this.callback();
    this.#wake();
  }

  readonly #onParameters = (message: { readonly dataTypeIDs: readonly number[] }): void => {
    (this.#answers[this.#next] as Description).parameterOids = message.dataTypeIDs;
  };

  readonly #onBound = (): void => {
    (this.#request as Request).boundCount++;
  };

  readonly #advance = (): void => {
    (this.#answers[this.#next++] as Description | Execution).done = true;
    const followUp = this.#next === 1 && !this.#synced ? this.#request?.followUp?.() : undefined;
    if (followUp) {
      this.#answers.push(...followUp.answers);
      this.#synced = followUp.synced;
      this.connection?.stream.write(followUp.bytes);
    }
    if (this.#next === this.#answers.length && !this.#synced) this.#wake();
  };

  #sync(): void {
    this.#synced = true;
    if (this.connection?.stream.writable) this.connection.stream.write(SYNC);
  }

  #unlisten(): void {
    this.connection
      ?.removeListener('parameterDescription', this.#onParameters)
      .removeListener('noData', this.#advance)
      .removeListener('bindComplete', this.#onBound);
  }

  #wake(): void {
    const waiter = this.#waiter;
    this.#waiter = undefined;
    waiter?.resolve();
  }
}

/**
 * Takes a turn in the client's queue and lets `talk` send requests in it. Nobody else's statement comes between
 * them, and a transaction pooler keeps them on one server. The exchange is ended however `talk` ends.
 */
export async function converse<T>(
  client: JsClient,
  signal: AbortSignal | undefined,
  talk: (wire: Wire) => Promise<T>,
): Promise<T> {
  const exchange = new Exchange(signal);
  client.query(exchange);
  if (exchange.connection === undefined) await exchange.turn();
  try {
    return await talk(exchange);
  } finally {
    const finishing = exchange.finish();
    if (finishing) await finishing;
  }
}

import { PgStructError } from '../errors.js';
import { cellsOf, Description, Execution, type RowListener } from './answers.js';
import { closeSocket, type JsClient } from './client.js';
import { Request } from './request.js';
import { HEADER, SocketTap } from './socket-tap.js';
import { submit } from './spans.js';

const SYNC = new Request().sync().bytes(false);

function settle(request: Request): void {
  const { onSettled } = request;
  request.onSettled = undefined;
  onSettled?.(request);
}

/**
 * One turn in the queue of pg's client, to which it is a single query however many requests it sends. Nobody else's
 * statement comes between them. It reads the answers itself; pg gets errors, notices and notifications, and at the
 * end one ReadyForQuery.
 */
export class Exchange {
  /** The transaction status, `I`, `T` or `E`, as of the last Sync. */
  status: string | undefined;
  /** Set by pg. It clears its `query_timeout`. */
  callback: (() => void) | undefined;
  /** Called when a request has failed outside a transaction, and the server goes on to the next that was sent. */
  onNextRequest: (() => void) | undefined;
  /** Set while a cancel is on its way to the server. */
  cancelling: Promise<void> | undefined;

  readonly #client: JsClient;
  readonly #signal: AbortSignal | undefined;
  readonly #pending: Request[] = [];
  #tap: SocketTap | undefined;
  #waiting: { resolve(): void; reject(error: unknown): void } | undefined;
  #synced = true;
  /** Called once nothing is pending. */
  #onIdle: (() => void) | undefined;
  /** Why no more can be sent: pg's `query_timeout`, or the connection's end. */
  #failure: unknown;
  #hearsServer = false;
  /** The last request that was sent `evenAfterAbort`. */
  #spared: Request | undefined;

  private constructor(client: JsClient, signal: AbortSignal | undefined) {
    this.#client = client;
    this.#signal = signal;
  }

  /** Takes a turn and lets `talk` use it. However that ends, the client then has its socket back as it was. */
  static async run<T>(client: JsClient, signal: AbortSignal | undefined, talk: (wire: Exchange) => Promise<T>) {
    const wire = new Exchange(client, signal);
    submit(client, wire);
    if (wire.status === undefined) {
      await new Promise<void>((resolve, reject) => {
        wire.#waiting = { resolve, reject };
      });
    }
    try {
      return await talk(wire);
    } finally {
      if (!wire.#synced) wire.#sync();
      if (wire.#pending.length === 0) wire.#end();
      else {
        const ending = new Promise<void>((idle) => {
          wire.#onIdle = idle;
        }).then(() => wire.#end());
        // A query that pg has given up on may run for long. Its answers are still ours to read, but nobody waits.
        if (wire.#failure === undefined) await ending;
      }
    }
  }

  /** Whether the server is at a request that no cancel may hit. */
  get isSpared(): boolean {
    const request = this.#pending[0];
    return request !== undefined && (request === this.#spared || request.answered < request.cancellableFrom);
  }

  /**
   * Resolves when all is answered. Rejects with the server's error once the server is ready again. `evenAfterAbort` is
   * for what follows a statement that has run: were that cancelled, the call would seem to have had no effect.
   */
  send(request: Request, evenAfterAbort = false): Promise<void> {
    if (evenAfterAbort && this.cancelling) return this.cancelling.then(() => this.send(request, true));
    if (evenAfterAbort) this.#spared = request;
    return new Promise((resolve, reject) => {
      request.onSettled = ({ error }) => (error === undefined ? resolve() : reject(error));
      this.#post(request, evenAfterAbort ? this.#failure : this.#refusal);
    });
  }

  /**
   * Sends requests that each end in a Sync, in one write, and resolves when all are answered. It never rejects: see each
   * request's `error`. `onAnswer` hears of each in turn, while the socket is being read, and must not throw.
   */
  sendAll(requests: readonly Request[], onAnswer?: (at: number) => void): Promise<void> {
    return new Promise((resolve) => {
      if (requests.length === 0) return resolve();
      let answered = 0;
      const onSettled = (): void => {
        onAnswer?.(answered);
        if (++answered === requests.length) resolve();
      };
      const { stream } = this.#client.connection;
      const refusal = this.#refusal;
      if (requests.length > 1) stream.cork?.();
      for (const request of requests) {
        request.onSettled = onSettled;
        this.#post(request, refusal);
      }
      if (requests.length > 1) stream.uncork?.();
    });
  }

  /** Runs statements that put a transaction right, even after an abort. */
  undo(...statements: readonly string[]): Promise<void> {
    const request = new Request();
    for (const text of statements) request.run(text);
    return this.send(request.sync(), true);
  }

  // pg calls the next four.

  submit(): void {
    this.status = this.#client.getTransactionStatus() ?? 'I';
    this.#waiting?.resolve();
  }

  handleError(error: unknown): void {
    const client = this.#client;
    const request = this.#pending[0];
    if (this.#hearsServer && request) {
      // pg takes an error for the end of its query, and this one has the rest of the answers to read.
      client._activeQuery = this;
      request.error ??= error;
      if (!request.synced) this.#sync();
      return;
    }
    this.#failure ??= error;
    this.callback?.();
    this.#waiting?.reject(error);
    for (const request of this.#pending) {
      request.error ??= error;
      settle(request);
    }
    if (this.status === undefined || client._activeQuery === this) return;
    // pg has dropped this query, so the connection is lost, or in a state that nobody knows.
    this.#pending.length = 0;
    this.#onIdle?.();
    if (this.#hearsServer) client.connection.emit('errorMessage', error);
    closeSocket(client);
  }

  /** Hears the tag of each statement whose rows have a listener: those are the user's. */
  handleCommandComplete(_message: { readonly text: string }): void {}

  handleReadyForQuery(): void {
    this.callback?.();
  }

  get #refusal(): unknown {
    return this.#signal?.aborted ? this.#signal.reason : this.#failure;
  }

  #post(request: Request, refusal: unknown): void {
    request.error = refusal;
    if (refusal !== undefined) {
      settle(request);
      return;
    }
    const { connection } = this.#client;
    const first = this.#tap === undefined;
    this.#tap ??= new SocketTap(connection, this.#onMessage);
    this.#synced = request.synced;
    if (this.#pending.push(request) === 1) this.#await();
    if (connection.stream.writable) connection.stream.write(request.bytes(first));
  }

  #sync(): void {
    const request = this.#pending.at(-1);
    const { stream } = this.#client.connection;
    this.#synced = true;
    if (request) request.synced = true;
    else if (this.#client._activeQuery === this) this.#post(new Request().sync(), undefined);
    if (request && stream.writable) stream.write(SYNC);
  }

  #end(): void {
    this.#tap?.detach();
    if (this.#client._activeQuery !== this) return;
    this.#client.connection.emit('readyForQuery', { name: 'readyForQuery', length: HEADER, status: this.status });
  }

  /** Gets ready for the next answer. */
  #await(): void {
    const request = this.#pending[0];
    const step = request?.steps[request.answered];
    if (step instanceof Execution)
      (this.#tap as SocketTap).onRow = step.reader?.listen() ?? keepAsText(step, request as Request);
    else if (request && !request.synced && request.answered === request.steps.length) this.#settle();
  }

  #settle(): void {
    settle(this.#pending.shift() as Request);
    if (this.#pending.length > 0) this.#await();
    else this.#onIdle?.();
  }

  readonly #onMessage = (bytes: Buffer, start: number, end: number): void => {
    const code = String.fromCharCode(bytes[start] as number);
    const request = this.#pending[0];
    const step = request?.steps[request.answered];
    const body = start + HEADER;
    if (code === 'E' || code === 'N' || code === 'A' || code === 'S') {
      this.#hearsServer = code === 'E';
      this.#tap?.passOn(bytes.subarray(start, end));
      this.#hearsServer = false;
    } else if (code === 'Z' && request) {
      this.status = request.status = String.fromCharCode(bytes[body] as number);
      if (request.error !== undefined && this.status === 'I' && this.#pending.length > 1) this.onNextRequest?.();
      this.#settle();
    } else if (code === 't' && step instanceof Description) {
      for (let at = body + 2; at < end; at += 4) step.parameterOids.push(bytes.readUInt32BE(at));
    } else if (request && '123nTCsI'.includes(code)) {
      if (step instanceof Description) step.raw = bytes.toString('latin1', body, end);
      else if (step && code === 's') step.suspended = true;
      else if (step && code === 'C') this.#complete(step, bytes.toString('latin1', body, end - 1));
      request.answered++;
      this.#await();
    } else {
      const message = `The server sent a message ("${code}") that no request had asked for.`;
      this.#client.connection.emit('error', new PgStructError('CONNECTION_LOST', message));
    }
  };

  #complete(execution: Execution, text: string): void {
    if (execution.reader) this.handleCommandComplete({ text });
    execution.complete(text);
  }
}

function keepAsText({ rows }: Execution, request: Request): RowListener {
  return (bytes, start) => {
    try {
      rows.push(cellsOf(bytes, start).map((cell) => cell?.toString() ?? null));
    } catch (tooLong) {
      request.error ??= tooLong;
    }
  };
}

// One connection of `listen`. Every wait on it has a time limit, and after any failure it is thrown away.
import type { Client, PoolConfig } from 'pg';
import { armDeadline, type Connection, connectFailure, connectionOf, raceSignal } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { quoteIdentifier } from '../sql/index.js';
import { type AnyClient, plainQuery, type TextResult, uniqueName } from '../wire/index.js';

/** For a pool that sets no `connectionTimeoutMillis`. */
const CONNECT_MS = 30_000;
const ANSWER_MS = 5000;
/** How long a test notification may take to come through a pooler. */
const DELIVERY_MS = 2000;
const END_MS = 1000;

const ignore = (): void => {};

/** Settles as `promise` does, or rejects with what `late` makes once the time is up. */
async function within<T>(milliseconds: number, promise: Promise<T>, late: () => unknown): Promise<T> {
  const limit = armDeadline(milliseconds);
  try {
    return await raceSignal(promise, limit.signal);
  } catch (error) {
    throw limit.signal?.aborted ? late() : error;
  } finally {
    limit.disarm();
  }
}

const silent = (): Error => new PgStructError('CONNECTION_LOST', 'The server has stopped answering.');

function behindPooler(): Error {
  return new PgStructError(
    'UNSUPPORTED_CLIENT',
    'Notifications do not arrive on this connection, which goes through a pooler in transaction mode.\n' +
      'Give listen a pool that connects to the server itself, or through a pooler in session mode.',
  );
}

export class ListeningClient {
  readonly #newClient: () => Client;
  readonly #client: Client;
  readonly #connection: Connection;
  #channels: ReadonlySet<string> = new Set();
  #isConnected = false;

  constructor(newClient: () => Client, onMessage: (channel: string, payload: string) => void) {
    this.#newClient = newClient;
    this.#client = newClient();
    this.#client.on('notification', ({ channel, payload = '' }) => onMessage(channel, payload));
    this.#connection = connectionOf(this.#client as unknown as AnyClient);
    this.#connection.watch();
  }

  /** Aborted once the connection is gone. */
  get lost(): AbortSignal {
    return this.#connection.lost;
  }

  /** Connects as the pool would, and rejects if notifications would not arrive. */
  async connect(config: PoolConfig): Promise<void> {
    await this.#open(config);
    const [result] = await this.#run('SELECT pg_catalog.pg_backend_pid()');
    this.#connection.noteBackend(result?.rows[0]?.[0]);
    if (this.#connection.proxied) await this.#requireDelivery(config);
  }

  /** Listens on exactly these channels. It takes a round trip even if they are unchanged, which checks the connection. */
  async listenOn(channels: ReadonlySet<string>): Promise<void> {
    const added = [...channels].filter((channel) => !this.#channels.has(channel));
    const removed = [...this.#channels].filter((channel) => !channels.has(channel));
    await this.#run(
      [
        ...added.map((channel) => `LISTEN ${quoteIdentifier(channel)}`),
        ...removed.map((channel) => `UNLISTEN ${quoteIdentifier(channel)}`),
      ].join('; '),
    );
    this.#channels = channels;
  }

  /** Closes the connection in an orderly way, or by force if the server does not answer. Never rejects. */
  async end(): Promise<void> {
    if (this.#isConnected) await within(END_MS, this.#client.end(), silent).catch(ignore);
    this.destroy();
  }

  destroy(): void {
    this.#connection.destroy();
  }

  async #open({ connectionTimeoutMillis, onConnect }: PoolConfig): Promise<void> {
    const opening = this.#client.connect().then(
      () => onConnect?.(this.#client),
      (error) => Promise.reject(connectFailure(error)),
    );
    await within(connectionTimeoutMillis || CONNECT_MS, opening, () => connectFailure(new Error('timeout expired')));
    this.#isConnected = true;
  }

  #run(text: string): Promise<TextResult[]> {
    return within(ANSWER_MS, raceSignal(plainQuery(this.#connection.client, text), this.lost), silent);
  }

  /**
   * A pooler does not say which mode it is in, and in transaction mode LISTEN succeeds and hears nothing. So this sends a
   * notification from a second connection, while this one is idle.
   */
  async #requireDelivery(config: PoolConfig): Promise<void> {
    const name = uniqueName();
    const heard = new Promise<void>((resolve) => {
      this.#client.on('notification', ({ channel }) => channel === name && resolve());
    });
    const sender = new ListeningClient(this.#newClient, ignore);
    try {
      await raceSignal(sender.#open(config), this.lost);
      await this.#run(`LISTEN ${name}`);
      await sender.#run(`NOTIFY ${name}`);
      await within(DELIVERY_MS, raceSignal(heard, this.lost), behindPooler);
    } finally {
      await sender.end();
      await this.#run(`UNLISTEN ${name}`).catch(ignore);
    }
  }
}

// Keeps one connection listening on all the channels that a pool's listeners have asked for.
import type { Client, Pool } from 'pg';
import { connectFailure, onAnyAbort } from '../connection/index.js';
import { sharedMap } from '../shared.js';
import { ListeningClient } from './listening-client.js';

/** How often the connection is checked. It sends nothing otherwise, so a dead network would go unnoticed. */
const CHECK_EVERY_MS = 5000;
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 5000;

/** One call of `listen`. Its callbacks never throw. */
export interface Subscription {
  readonly channel: string;
  state: 'starting' | 'listening' | 'interrupted';
  onMessage(payload: string): void;
  onReconnect(): void;
  onError(error: unknown): void;
}

const byPool = sharedMap<Pool, Subscriptions>('subscriptions');

const ignore = (): void => {};
const poolEnded = (): unknown => connectFailure(new Error('the pool has been ended'));

/** Has the pool's `end` also wait for `close`, since pg's pool has no event for its end. Returns the undo. */
function closeWithPool(pool: Pool, close: () => Promise<void>): () => void {
  const own = Object.getOwnPropertyDescriptor(pool, 'end');
  const endPool = pool.end.bind(pool) as () => Promise<void>;
  const end = (callback?: (error?: unknown) => void): Promise<void> | undefined => {
    const ending = Promise.all([endPool(), close()]).then(ignore);
    if (callback === undefined) return ending;
    ending.then(() => callback(), callback);
    return undefined;
  };
  Object.defineProperty(pool, 'end', { value: end, configurable: true, writable: true });
  return () => {
    if (pool.end !== end) return;
    if (own) Object.defineProperty(pool, 'end', own);
    else Reflect.deleteProperty(pool, 'end');
  };
}

/** The subscriptions of one pool. It lives from the first one's start to the last one's end. */
export class Subscriptions {
  readonly #pool: Pool;
  readonly #newClient: () => Client;
  readonly #all = new Set<Subscription>();
  readonly #leavePool: () => void;
  #client: ListeningClient | undefined;
  /** Settles when the updates that have been asked for are done. They run one at a time. */
  #updating = Promise.resolve();
  /** For the next check, or the next try to connect. */
  #timer: NodeJS.Timeout | undefined;
  #failuresInARow = 0;
  #closing: Promise<void> | undefined;

  static of(pool: Pool, newClient: () => Client): Subscriptions {
    return byPool.get(pool) ?? new Subscriptions(pool, newClient);
  }

  private constructor(pool: Pool, newClient: () => Client) {
    this.#pool = pool;
    this.#newClient = newClient;
    this.#leavePool = closeWithPool(pool, () => this.#close());
    byPool.set(pool, this);
  }

  /** Resolves once the server listens on the channel. Whether or not it does, the caller must `remove` it later. */
  add(subscription: Subscription): Promise<void> {
    this.#all.add(subscription);
    return this.#update();
  }

  /** Never rejects. */
  async remove(subscription: Subscription): Promise<void> {
    this.#all.delete(subscription);
    if (this.#all.size === 0) await this.#close();
    else if (subscription.state === 'listening') await this.#update().catch(ignore);
  }

  #update(): Promise<void> {
    const updating = this.#updating.then(() => this.#listenOnAll());
    this.#updating = updating.catch(ignore);
    return updating;
  }

  /** Connects if need be, and brings the server's channels in line with ours. This is also the connection's check. */
  async #listenOnAll(): Promise<void> {
    // A caller may have reached the pool's own `end`, through a reference from before the first `listen`.
    if (this.#pool.ending) void this.#close();
    if (this.#closing) throw poolEnded();
    clearTimeout(this.#timer);
    const isNew = this.#client === undefined;
    const client = this.#client ?? new ListeningClient(this.#newClient, this.#deliver);
    this.#client = client;
    let subscriptions: Subscription[];
    try {
      if (isNew) await client.connect(this.#pool.options);
      subscriptions = [...this.#all];
      await client.listenOn(new Set(subscriptions.map(({ channel }) => channel)));
    } catch (error) {
      this.#fail(client, error);
      throw this.#closing ? poolEnded() : error;
    }
    if (isNew) onAnyAbort([client.lost], (reason) => this.#fail(client, reason));
    if (this.#client !== client) throw this.#closing ? poolEnded() : client.lost.reason;
    this.#failuresInARow = 0;
    this.#updateIn(CHECK_EVERY_MS);
    for (const subscription of subscriptions) {
      const wasInterrupted = subscription.state === 'interrupted';
      subscription.state = 'listening';
      if (wasInterrupted && this.#all.has(subscription)) subscription.onReconnect();
    }
  }

  #updateIn(milliseconds: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#update().catch(ignore), milliseconds);
  }

  readonly #deliver = (channel: string, payload: string): void => {
    for (const subscription of this.#all) if (subscription.channel === channel) subscription.onMessage(payload);
  };

  /** Gives up a connection, and tries again after a random wait that doubles with each failure. */
  #fail(client: ListeningClient, error: unknown): void {
    if (this.#client !== client) return;
    this.#client = undefined;
    client.destroy();
    const ceiling = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** this.#failuresInARow++);
    this.#updateIn(ceiling * (0.5 + Math.random() / 2));
    for (const subscription of this.#all) {
      // One that is starting gets the error from `listen`.
      if (subscription.state === 'starting') continue;
      subscription.state = 'interrupted';
      subscription.onError(error);
    }
  }

  #close(): Promise<void> {
    if (this.#closing) return this.#closing;
    const client = this.#client;
    this.#client = undefined;
    this.#all.clear();
    clearTimeout(this.#timer);
    byPool.delete(this.#pool);
    this.#leavePool();
    this.#closing = client?.end() ?? Promise.resolve();
    return this.#closing;
  }
}

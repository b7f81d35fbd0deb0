import pg, { type Pool, type PoolClient, type PoolConfig } from 'pg';
import {
  armDeadline,
  backOff,
  type CallDefaults,
  type CallOptions,
  type Connection,
  checkMilliseconds,
  checkRetries,
  connectFailure,
  connectionOf,
  isConnectionError,
  isError,
  Multiplexer,
  perform,
  raceSignal,
  setPoolDefaults,
} from '../connection/index.js';
import { AbortError } from '../errors.js';
import { checkOptionNames } from '../options.js';
import { type AnyClient, onMessage, plainQuery, refuseOldPg } from '../wire/index.js';
import { type ResolvedPoolConfig, resolvePoolConfig } from './config.js';

/** How long an idle connection has to answer its check. */
const CHECK_TIMEOUT_MS = 5000;

/** What `createPool` adds to pg's config. */
export interface PoolOptions {
  /** The default `timeout` of pgstruct's calls on this pool and its connections, in milliseconds. */
  readonly timeout?: number | undefined;
  /** The default of `prepare`. */
  readonly prepare?: boolean | undefined;
  /** The default of `savepoints` for transactions on this pool and its connections. */
  readonly savepoints?: boolean | undefined;
  /**
   * When every connection is busy, calls that are one statement outside a transaction share the next that comes free,
   * and each still commits or fails alone. A call can then wait behind a slow one. Default: `false`.
   */
  readonly multiplex?: boolean | undefined;
  /** A connection idle for longer than this many milliseconds is checked before use. Default: 1000. */
  readonly checkAfter?: number | undefined;
  /** How often to try again, with back-off, when the server cannot be reached. Default: 3. */
  readonly retries?: number | undefined;
  /** Runs on each new connection before its first use. If it throws, the connection is closed and the call fails. */
  readonly onConnect?: ((client: PoolClient) => unknown) | undefined;
  /** Hears of each failed try to connect, failed check and error of an idle connection. What it throws is ignored. */
  readonly onFailure?: ((error: unknown) => unknown) | undefined;
}

const OPTIONS = ['timeout', 'prepare', 'savepoints', 'multiplex', 'checkAfter', 'retries', 'onConnect', 'onFailure'];

/** A pool's state now, and its counts since it was made. */
export interface PoolStats {
  readonly max: number;
  readonly total: number;
  readonly idle: number;
  readonly waiting: number;
  /** Connections made. */
  readonly opened: number;
  /** Connections handed out. */
  readonly acquired: number;
  /** The time that callers have waited for them, all together. */
  readonly waitMs: number;
  /** What `onFailure` hears of. */
  readonly failures: number;
}

/** A `pg.Pool` with three more methods. */
export interface ManagedPool extends Pool {
  /** Resolves if the server answers on one of the pool's connections. */
  ping(options?: CallOptions): Promise<void>;
  /** Closes the idle connections now, and the others when they come back. The pool stays open. */
  reset(): Promise<void>;
  stats(): PoolStats;
}

interface Age {
  readonly generation: number;
  readonly expiresAt: number;
  idleSince: number | undefined;
}

type ConnectCallback = (error: Error | undefined, client: PoolClient | undefined, done: PoolClient['release']) => void;

/** What an `onConnect` has thrown. Having no code does not make such an error a failure to reach the server. */
const hookErrors = new WeakSet<object>();

function isUnreachable(error: unknown): boolean {
  return isConnectionError(hookErrors.has(error as object) ? error : connectFailure(error));
}

/** After a failover the old primary may live on as a standby, while a new connection would reach the new one. */
function retireWhenReadOnly(connection: Connection): void {
  if (connection.js === undefined) return;
  onMessage(connection.js, 'errorMessage', ({ code }) => {
    if (code === '25006' && connection.readOnlyTransactions === 0) connection.dirty = true;
  });
}

class CheckedPool extends pg.Pool implements ManagedPool {
  readonly #options: PoolOptions;
  readonly #ages = new WeakMap<PoolClient, Age>();
  readonly #counts = { opened: 0, acquired: 0, waitMs: 0, failures: 0 };
  readonly #multiplexer: Multiplexer | undefined;
  #generation = 0;

  constructor({ config, jitterMs }: ResolvedPoolConfig, options: PoolOptions) {
    const defaults: CallDefaults = {
      timeout: options.timeout,
      prepare: options.prepare,
      savepoints: options.savepoints,
    };
    const onConnect = async (client: PoolClient): Promise<void> => {
      const connection = connectionOf(client as unknown as AnyClient);
      connection.defaults = defaults;
      retireWhenReadOnly(connection);
      // pg-pool listens only while a connection is idle; a loss under the caller's hands must not end the process.
      client.on('error', () => {});
      try {
        await config.onConnect?.(client);
        await options.onConnect?.(client);
      } catch (thrown) {
        const error = isError(thrown) ? thrown : new Error('onConnect failed.', { cause: thrown });
        hookErrors.add(error);
        throw error;
      }
    };
    super({ ...config, onConnect: (client) => onConnect(client as PoolClient) });
    this.#options = options;
    this.#multiplexer = options.multiplex ? new Multiplexer(this) : undefined;
    defaults.multiplexer = this.#multiplexer;
    setPoolDefaults(this, defaults);

    const lifetimeMs = (config.maxLifetimeSeconds || Infinity) * 1000;
    this.on('error', (error) => this.#report(error));
    this.on('connect', (client) => {
      this.#counts.opened++;
      connectionOf(client as unknown as AnyClient).pool = this;
      const expiresAt = performance.now() + lifetimeMs - Math.random() * jitterMs;
      this.#ages.set(client, { generation: this.#generation, expiresAt, idleSince: undefined });
    });
    this.on('release', (_error, client) => {
      (this.#ages.get(client) as Age).idleSince = performance.now();
    });
  }

  override connect(): Promise<PoolClient>;
  override connect(callback: ConnectCallback): void;
  override connect(callback?: ConnectCallback): Promise<PoolClient> | undefined {
    if (callback === undefined) {
      return new Promise((resolve, reject) =>
        this.connect((error, client) => (error ? reject(error) : resolve(this.#lend(client as PoolClient)))),
      );
    }
    this.#acquire(callback, performance.now(), 0);
    return undefined;
  }

  async ping(options?: CallOptions): Promise<void> {
    await perform(this, { kind: 'other', name: 'ping' }, options, (session) => session.script(''));
  }

  async reset(): Promise<void> {
    this.#generation++;
    const idle = Array.from({ length: Math.max(0, this.idleCount - this.waitingCount) }, () => super.connect());
    await Promise.allSettled(idle.map(async (connecting) => (await connecting).release(true)));
  }

  stats(): PoolStats {
    const { totalCount: total, idleCount: idle } = this;
    const waiting = this.waitingCount + (this.#multiplexer?.waiting ?? 0);
    return { max: this.options.max, total, idle, waiting, ...this.#counts };
  }

  /** The caller may begin a transaction on the client by hand, which the multiplexer has to know of. */
  #lend(client: PoolClient): PoolClient {
    const resumeSharing = this.#multiplexer?.pauseDuring(connectionOf(client as unknown as AnyClient));
    if (resumeSharing === undefined) return client;
    const { release } = client;
    client.release = (error) => {
      resumeSharing();
      release(error);
    };
    return client;
  }

  /** By callbacks, as it is on the way of every call and promises are a good part of a small query's cost. */
  #acquire(callback: ConnectCallback, start: number, tried: number): void {
    const { options } = this;
    const limit = options.connectionTimeoutMillis;
    const taken = (error: Error | undefined, client: PoolClient | undefined): void => {
      if (client && !error) this.#offer(client, callback, start, tried);
      else if (this.#mayRetry(error, start, tried, limit))
        void backOff(3 + tried).then(() => this.#acquire(callback, start, tried + 1));
      else callback(error, undefined, () => {});
    };
    // pg-pool sets a timer for every wait, and an idle connection needs none.
    if (this.idleCount > this.waitingCount && !this.ending) options.connectionTimeoutMillis = 0;
    super.connect(taken);
    options.connectionTimeoutMillis = limit;
  }

  #mayRetry(error: unknown, start: number, tried: number, limit: number | undefined): boolean {
    // An AbortError means that the caller has stopped waiting, which is no failure of the pool's.
    if (this.ending || (error instanceof AbortError && !hookErrors.has(error))) return false;
    this.#report(error);
    // After pg-pool's own time limit, the caller has waited as long as they were willing to.
    const waitedOut = performance.now() - start >= (limit || Infinity) - 5;
    return tried < (this.#options.retries ?? 3) && !waitedOut && isUnreachable(error);
  }

  /** Hands the connection out if it is fit. A new one always is, so each refusal shrinks the pool towards an end. */
  #offer(client: PoolClient, callback: ConnectCallback, start: number, tried: number): void {
    const age = this.#ages.get(client) as Age;
    const decide = (fit: boolean, now: number): void => {
      const { release } = client;
      if (!fit) {
        release(true);
        this.#acquire(callback, start, tried);
        return;
      }
      this.#counts.acquired++;
      this.#counts.waitMs += now - start;
      const connection = connectionOf(client as unknown as AnyClient);
      client.release = (error) =>
        release(error || connection.dirty || this.#isOld(age, performance.now()) || undefined);
      callback(undefined, client, client.release);
    };
    const now = performance.now();
    if (age.idleSince === undefined) decide(true, now);
    else if (this.#isOld(age, now)) decide(false, now);
    else if (now - age.idleSince <= (this.#options.checkAfter ?? 1000)) decide(true, now);
    else void this.#answers(client).then((fit) => decide(fit, performance.now()));
  }

  #isOld(age: Age, now: number): boolean {
    return age.generation !== this.#generation || now >= age.expiresAt;
  }

  async #answers(client: PoolClient): Promise<boolean> {
    const connection = connectionOf(client as unknown as AnyClient);
    const limit = armDeadline(CHECK_TIMEOUT_MS);
    try {
      await raceSignal(plainQuery(connection.client, ''), limit.signal);
      return true;
    } catch (error) {
      // What silenced this connection has most likely silenced the others, and each would take as long to find out.
      if (limit.signal?.aborted) this.#generation++;
      connection.destroy(error);
      this.#report(error);
      return false;
    } finally {
      limit.disarm();
    }
  }

  #report(error: unknown): void {
    this.#counts.failures++;
    (async () => this.#options.onFailure?.(error))().catch(() => {});
  }
}

/**
 * Makes a `pg.Pool` with safe defaults: an idle connection's error never ends the process, a long-idle connection
 * is checked before use, and connections are renewed over time. With no server named, it takes `DATABASE_URL`, and
 * then the `PG*` variables. It connects on first use; the caller ends it with `end()`.
 */
export function createPool(urlOrConfig?: string | PoolConfig, options: PoolOptions = {}): ManagedPool {
  const otherwise = "pg's own settings go in the first argument, beside connectionString.";
  checkOptionNames('createPool', options, OPTIONS, { otherwise });
  checkMilliseconds('timeout', options.timeout);
  checkMilliseconds('checkAfter', options.checkAfter);
  checkRetries(options.retries ?? 0);
  // An older pool would pass over onConnect in silence.
  refuseOldPg('createPool', pg.Client?.prototype);
  return new CheckedPool(resolvePoolConfig(urlOrConfig), options);
}

import type { Pool, QueryArrayConfig, QueryArrayResult, QueryConfig, QueryResult, QueryResultRow } from 'pg';
import { invalidArgument, PgStructError } from '../errors.js';
import { isBusy } from '../wire/index.js';
import { armDeadline, pointAtCaller } from './deadline.js';
import { checkIn, checkOut, defaultsOf, type Handle, handleOf, leftOpen, setHandle } from './handle.js';
import { performIn } from './perform.js';
import type { CallOptions, Db } from './types.js';

/** pg's own `query`, with pg's parsers, in its promise form. */
export interface Queries {
  query<Row extends unknown[] = unknown[]>(
    config: QueryArrayConfig,
    values?: unknown[],
  ): Promise<QueryArrayResult<Row>>;
  query<Row extends QueryResultRow = Record<string, unknown>>(
    sql: string | QueryConfig,
    values?: unknown[],
  ): Promise<QueryResult<Row>>;
}

/** Runs a statement through pg's `query`, after the calls that are already queued on the connection. */
export async function passQuery(handle: Handle, sql: string | QueryConfig, values: unknown): Promise<never> {
  const config = typeof sql === 'string' ? { text: sql } : sql;
  const { submit, callback } = (config ?? {}) as { submit?: unknown; callback?: unknown };
  if (!config || submit || callback || typeof values === 'function') {
    throw invalidArgument('This query method takes SQL or a config object and gives a promise: no callback or cursor.');
  }
  const parameters = (values ?? config.values ?? []) as readonly unknown[];
  const call = { kind: 'query', text: config.text, values: parameters, answer: (result: unknown) => result } as const;
  const result = await performIn(handle, call, undefined, async (session) => {
    const answer = await session.withClient(() => handle.connection.client.query(sql, values));
    for (const { command, rowCount } of [answer].flat() as QueryResult[]) {
      handle.connection.noteCommand(command, config.text);
      session.rowCount = rowCount ?? 0;
    }
    return answer;
  });
  return result as never;
}

/** One connection, kept across calls. On a client or transaction it is that same connection, still shared. */
export class Reserved implements Queries {
  readonly handle: Handle;
  /** Whether the connection came from a pool for this use alone. */
  readonly pooled: boolean;
  #released = false;

  constructor(source: Handle, pooled: boolean) {
    this.pooled = pooled;
    this.handle = source;
    setHandle(this, {
      ...source,
      check: (when) => {
        if (this.#released) throw new PgStructError('CONNECTION_RELEASED', 'This connection was given back already.');
        source.check?.(when);
      },
    });
  }

  /** Aborted once the connection is gone. */
  get lost(): AbortSignal {
    return this.handle.connection.lost;
  }

  readonly query: Queries['query'] = (sql: string | QueryConfig, values?: unknown[]) =>
    passQuery(handleOf(this) as Handle, sql, values);

  /** Lets go of the connection; `destroy` closes it, whoever it belongs to. Safe to call twice. */
  async release(options?: { readonly destroy?: boolean | undefined }): Promise<void> {
    if (this.#released) return;
    this.#released = true;
    if (options?.destroy) this.handle.connection.destroy();
    if (this.pooled) checkIn(this.handle);
    else this.handle.connection.unwatch();
  }
}

/**
 * Refuses a connection that its last user left in a transaction. Ours would become a savepoint in that one, and its
 * work would never be committed.
 */
async function checkOutIdle(pool: Pool, signal: AbortSignal | undefined): Promise<Handle> {
  const handle = await checkOut(pool, signal);
  if (!handle.connection.inTransaction && !isBusy(handle.connection.js)) return handle;
  try {
    await performIn(handle, undefined, { signal, timeout: 0 }, async (session) => {
      if ((await session.status()) !== 'idle') throw leftOpen();
    });
    return handle;
  } catch (error) {
    handle.connection.dirty = true;
    checkIn(handle);
    throw error;
  }
}

/** Keeps one connection until `release`. The options cover the wait for it. */
export async function reserve(db: Db, options?: CallOptions): Promise<Reserved> {
  const handle = handleOf(db);
  handle?.check?.('call');
  const deadline = armDeadline(options?.timeout ?? defaultsOf(db, handle)?.timeout, options?.signal);
  try {
    if (handle === undefined) return new Reserved(await checkOutIdle(db as Pool, deadline.signal), true);
    handle.connection.watch();
    return new Reserved(handle, false);
  } catch (error) {
    throw pointAtCaller(error);
  } finally {
    deadline.disarm();
  }
}

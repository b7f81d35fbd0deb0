import type { Pool, QueryArrayConfig, QueryArrayResult, QueryConfig, QueryResult, QueryResultRow } from 'pg';
import { invalidArgument, PgStructError } from '../errors.js';
import { performIn } from './perform.js';
import { checkIn, checkOut, defaultsOf, inTransaction, leftOpen, type Scope, scopeOf, setScope } from './scope.js';
import { armStop } from './stop.js';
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

/** Runs a statement by pg's `query`, in its turn. */
export async function passQuery(scope: Scope, sql: string | QueryConfig, values: unknown): Promise<never> {
  const config = typeof sql === 'string' ? { text: sql } : sql;
  const { submit, callback } = (config ?? {}) as { submit?: unknown; callback?: unknown };
  if (!config || submit || callback || typeof values === 'function') {
    throw invalidArgument('This query method takes SQL or a config object and gives a promise: no callback or cursor.');
  }
  const parameters = (values ?? config.values ?? []) as readonly unknown[];
  const call = { kind: 'query', text: config.text, values: parameters, answer: (result: unknown) => result } as const;
  const result = await performIn(scope, call, undefined, async (session) => {
    const answer = await session.withClient(() => scope.link.client.query(sql, values));
    for (const { command, rowCount } of [answer].flat() as QueryResult[]) {
      scope.link.statements.noteCommand(command);
      session.rowCount = rowCount ?? 0;
    }
    return answer;
  });
  return result as never;
}

/** One connection, kept across calls. On a client or transaction it is that same connection, still shared. */
export class Pinned implements Queries {
  readonly scope: Scope;
  /** Whether the connection came from a pool for this pin alone. */
  readonly pooled: boolean;
  #released = false;

  constructor(source: Scope, pooled: boolean) {
    this.pooled = pooled;
    this.scope = source;
    setScope(this, {
      ...source,
      check: (when) => {
        if (this.#released) throw new PgStructError('CONNECTION_RELEASED', 'This connection was given back already.');
        source.check?.(when);
      },
    });
  }

  /** Aborted once the connection is gone. */
  get lost(): AbortSignal {
    return this.scope.link.lost;
  }

  readonly query: Queries['query'] = (sql: string | QueryConfig, values?: unknown[]) =>
    passQuery(scopeOf(this) as Scope, sql, values);

  /** Lets go of the connection; `destroy` closes it, whoever it belongs to. Safe to call twice. */
  async release(options?: { readonly destroy?: boolean | undefined }): Promise<void> {
    if (this.#released) return;
    this.#released = true;
    if (options?.destroy) this.scope.link.destroy();
    if (this.pooled) checkIn(this.scope);
    else this.scope.link.unwatch();
  }
}

/** In a transaction that its last user left open, ours would be a savepoint, and its work would never be committed. */
async function checkOutIdle(pool: Pool, signal: AbortSignal | undefined): Promise<Scope> {
  const scope = await checkOut(pool, signal);
  if (!inTransaction(scope.link) && scope.link.js?.readyForQuery !== false) return scope;
  try {
    await performIn(scope, undefined, { signal, timeout: 0 }, async (session) => {
      if ((await session.status()) !== 'idle') throw leftOpen();
    });
    return scope;
  } catch (error) {
    scope.link.tainted = true;
    checkIn(scope);
    throw error;
  }
}

/** Keeps one connection until `release`. The options cover the wait for it. */
export async function pin(db: Db, options?: CallOptions): Promise<Pinned> {
  const scope = scopeOf(db);
  scope?.check?.('call');
  const stop = armStop(options?.timeout ?? defaultsOf(db, scope)?.timeout, options?.signal);
  try {
    if (scope === undefined) return new Pinned(await checkOutIdle(db as Pool, stop.signal), true);
    scope.link.watch();
    return new Pinned(scope, false);
  } finally {
    stop.disarm();
  }
}

import type { Class } from '../decorators/types.js';
import type { TableName } from '../sql/quote.js';
import type { PgType } from '../values/types.js';

/** A `pg.Pool`, a `pg.Client`, a pooled client, a `Transaction`, the mock, or anything else with pg's `query`. */
export interface Db {
  query(...args: never[]): unknown;
}

/** Options of every call that reaches the database. */
export interface CallOptions {
  /** Stops the call, on the server too. It then rejects with an `AbortError`. */
  readonly signal?: AbortSignal | undefined;
  /** In milliseconds, for the whole call, the wait for a connection included. 0 means no limit. */
  readonly timeout?: number | undefined;
  /** Keeps the statement prepared on its connection. Not for use behind a transaction pooler. */
  readonly prepare?: boolean | undefined;
}

/** A parameter that is already encoded: a string is sent as text, a Buffer in the type's binary form. */
export type WireValue = string | Buffer | null;

/** One of pgstruct's own statements. */
export interface Statement {
  readonly text: string;
  readonly values?: readonly WireValue[] | undefined;
}

export interface ResultColumn {
  readonly name: string;
  readonly typeOid: number;
  readonly typmod: number;
}

export type TextRow = readonly (string | null)[];

/** A result in the server's text form, untouched by `pg.types`. */
export interface TextResult {
  /** The first word of the command tag. */
  readonly command: string;
  readonly rowCount: number;
  readonly columns: readonly ResultColumn[];
  readonly rows: readonly TextRow[];
}

export type TransactionStatus = 'idle' | 'open' | 'failed';

/**
 * One connection, held by one call. Run one thing at a time on it. Every method honours the call's signal and
 * timeout by cancelling on the server and rejecting with an `AbortError`.
 */
export interface Session {
  /** The same object for as long as the connection lives: a key for `WeakMap` caches. */
  readonly connection: object;
  /** Whether this is a client of pg's own, not pipelined: COPY, cursors and `batch` need one. */
  readonly direct: boolean;
  /** Aborted, with the `AbortError` as reason, when the call is stopped. Absent when nothing can stop it. */
  readonly signal: AbortSignal | undefined;
  /** Aborted, with the error to report as reason, once the connection is gone. */
  readonly lost: AbortSignal;
  status(): Promise<TransactionStatus>;
  /** Runs any number of statements without parameters, in one round trip; gives a result for each. */
  script(text: string): Promise<TextResult[]>;
  /** Runs one statement. Binary values need `direct`. */
  query(text: string, values?: readonly WireValue[]): Promise<TextResult>;
  /**
   * Runs statements in one round trip and stops at the first error. Outside a transaction they are one implicit
   * transaction, all or nothing. Needs `direct`.
   */
  batch(statements: readonly Statement[]): Promise<TextResult[]>;
  /** Describes types, in the order asked. The attributes of composite types are always read anew. */
  types(oids: readonly number[]): Promise<PgType[]>;
  /** Rejects, naming the setting, if this session prints floats rounded. Call it before trusting float text. */
  requireExactFloats(): Promise<void>;
  /**
   * Runs `work` all or nothing: in a transaction of its own (`owned`), or under a savepoint of the caller's, which
   * a failure leaves usable. It does not retry. `opening` is a `batch` to run first, which can share a round trip with
   * BEGIN; `work` gets its results.
   */
  atomically<T>(work: (owned: boolean, opened: TextResult[]) => Promise<T>, opening?: readonly Statement[]): Promise<T>;
  /** Runs a statement that tidies up, even after an abort. If it fails, the connection is not used again. */
  cleanUp(text: string): Promise<void>;
  /** Whether somebody is waiting for this very connection, which a COPY's source must not do. */
  hasWaiters(): boolean;
  /**
   * For what talks to pg's client itself. `start` submits the work; an abort meanwhile cancels it on the server.
   * Once its promise settles, this waits until the connection is ready again.
   */
  withClient<T>(start: (client: import('pg').Client) => Promise<T>): Promise<T>;
}

export type WriteOperation =
  'insert' | 'bulkInsert' | 'bulkUpsert' | 'bulkUpdate' | 'bulkDelete' | 'copyInsert' | 'copyUpsert';

/** A result as pg gives it, with values already parsed. */
export interface ParsedResult {
  readonly rows: readonly unknown[];
  readonly fields?: readonly { readonly name: string; readonly dataTypeID?: number }[] | undefined;
  readonly rowCount?: number | null | undefined;
}

/** What the user asked for, free of the SQL that carries it out. Traces report it, and a stand-in answers it. */
export type Call =
  | {
      readonly kind: 'query';
      readonly text: string;
      readonly values: readonly unknown[];
      /** The SQL as it was written, and the name of each value, if it had `@name` placeholders. */
      readonly named?: { readonly sql: string; readonly names: readonly string[] } | undefined;
      /** Makes the call's answer from rows that came from elsewhere. */
      readonly answer: (result: ParsedResult) => unknown;
    }
  | {
      readonly kind: 'write';
      readonly operation: WriteOperation;
      readonly table: TableName;
      readonly target: Class | undefined;
      readonly rows: Iterable<object> | AsyncIterable<object>;
      readonly returning: boolean;
    }
  | { readonly kind: 'begin' | 'commit' | 'rollback'; readonly nested: boolean }
  | { readonly kind: 'savepoint' | 'rollbackTo'; readonly name: string }
  | { readonly kind: 'lock' | 'tryLock' | 'unlock'; readonly key: number | bigint | string }
  /** Work that only a real server can do, such as reading the catalog. `name` is the public function's. */
  | { readonly kind: 'other'; readonly name: string };

import type { Class } from '../decorators/index.js';
import type { TableName } from '../sql/index.js';
import type { WireValue } from '../wire/index.js';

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

/** One of pgstruct's own statements. */
export interface Statement {
  readonly text: string;
  readonly values?: readonly WireValue[] | undefined;
}

export type WriteOperation =
  | 'insert'
  | 'update'
  | 'upsert'
  | 'bulkInsert'
  | 'bulkUpsert'
  | 'bulkUpdate'
  | 'bulkDelete'
  | 'copyInsert'
  | 'copyUpsert';

/** A result as pg gives it, with values already parsed. */
export interface ParsedResult {
  readonly rows: readonly unknown[];
  readonly fields?: readonly { readonly name: string; readonly dataTypeID?: number }[] | undefined;
  readonly rowCount?: number | null | undefined;
}

/** What the user asked for, apart from the SQL that carries it out. Traces report it, and the mock answers it. */
export type Call =
  | {
      readonly kind: 'query';
      readonly text: string;
      readonly values: readonly unknown[];
      /** The SQL as it was written, and the name of each value, if it had `@name` placeholders. */
      readonly named?: { readonly sql: string; readonly names: readonly string[] } | undefined;
      /** Builds the call's result from rows that the mock supplies. */
      readonly answer: (result: ParsedResult) => unknown;
    }
  | {
      readonly kind: 'write';
      readonly operation: WriteOperation;
      readonly table: TableName;
      readonly target: Class | undefined;
      readonly rows: Iterable<object> | AsyncIterable<object>;
      readonly returning: boolean;
      /** The call's `WriteOptions`, checked. */
      readonly options: object;
    }
  | { readonly kind: 'begin' | 'commit' | 'rollback'; readonly nested: boolean }
  | { readonly kind: 'savepoint' | 'rollbackTo'; readonly name: string }
  | { readonly kind: 'lock' | 'tryLock' | 'unlock'; readonly key: number | bigint | string }
  /** Work that only a real server can do, such as reading the catalog. `name` is the public function's. */
  | { readonly kind: 'other'; readonly name: string };

import type { WriteOperation } from '../../connection/index.js';
import type { Class } from '../../decorators/index.js';
import type { ManagedPool } from '../../pool/index.js';
import type { LockKey } from '../../transaction/index.js';

/** Options of `createMock`. */
export interface MockOptions {
  /** Whether calls must come in the order of their expectations. Default: `true`. */
  readonly ordered?: boolean | undefined;
}

/** One expected call. Each method changes it and gives it back. */
export interface Expectation {
  /** Makes the call reject. An object such as `{ code: '23505' }` becomes pg's `DatabaseError` with those fields. */
  throws(error: Error | { readonly code: string; readonly [field: string]: string }): this;
  /** Answers after this many milliseconds, unless the call's signal or timeout comes first. */
  delay(milliseconds: number): this;
  /** Expects exactly this many calls. `Infinity` means one or more. */
  times(count: number): this;
  /** Lets `verify` pass with fewer calls, or none. */
  optional(): this;
}

/** An expected query. Without `returns` it gives no rows. */
export interface QueryExpectation extends Expectation {
  /** Rows keyed by column name, which go through the real mapping, or the number of rows affected. */
  returns(rowsOrCount: readonly object[] | number): this;
  /** The calls that it has answered, with `@name` placeholders numbered. */
  readonly calls: readonly { readonly text: string; readonly values: readonly unknown[] }[];
}

/** An expected write or COPY. Without `returns`, every row counts as written. */
export interface WriteExpectation extends Expectation {
  /**
   * How many rows were written, the others being skipped. Or one entry for each input row: the columns that are
   * stored differently than they came, such as `{ id: 7 }`, `undefined` if the row was skipped, or an `Error` if it is
   * refused. `deleted` is for `deleteMissing`.
   */
  returns(
    countOrRows:
      | number
      | {
          readonly inserted?: number | undefined;
          readonly updated?: number | undefined;
          readonly deleted?: number | undefined;
        }
      | readonly (object | undefined)[],
  ): this;
  /** The rows of all calls that it has answered: plain objects with the mapped fields that each row gave. */
  readonly received: readonly Record<string, unknown>[];
}

/** An expected `lock`, `tryLock` or `withLock`. Without `returns` the lock is granted. */
export interface LockExpectation extends Expectation {
  /** `false` makes `tryLock` find the lock taken. */
  returns(granted: boolean): this;
}

/** What a write must have, beside its table. */
export interface ExpectedWrite {
  /** The function that is called. Default: any. */
  readonly operation?: WriteOperation | undefined;
  /** A matcher for each row, or one for all of them. */
  readonly rows?: readonly unknown[] | ((rows: Record<string, unknown>[]) => boolean) | undefined;
}

/**
 * A pool with no server, which answers only the calls that it was told to expect. Any other call rejects with
 * `UNEXPECTED_CALL`. Where a matcher is taken, it is a value to equal, a RegExp, a predicate, or one of a test
 * runner's asymmetric matchers, at any depth.
 */
export interface MockPool extends ManagedPool {
  /**
   * Expects a reading call, `exec` or pg's `query`. A string must be the same SQL but for white space and comments.
   * `params` is an array of matchers, an object of them for `@name`, or a predicate over all values.
   */
  expectQuery(
    sql: string | RegExp | ((sql: string) => boolean),
    params?: readonly unknown[] | Readonly<Record<string, unknown>> | ((values: unknown[]) => boolean),
  ): QueryExpectation;
  /** Expects `insert`, a bulk call or a COPY on a class's table, or on the table of that name. */
  expectWrite(target: Class | string, expected?: ExpectedWrite): WriteExpectation;
  /** Expects a transaction to begin, nested or not, by `transact`, `begin` or SQL. */
  expectBegin(): Expectation;
  expectCommit(): Expectation;
  expectRollback(): Expectation;
  expectSavepoint(name?: string): Expectation;
  expectRollbackTo(name?: string): Expectation;
  expectLock(key?: LockKey): LockExpectation;
  /** Expects a lock's release. On a mock with no such expectation, locks may be released freely. */
  expectUnlock(key?: LockKey): Expectation;
  expectPing(): Expectation;
  expectReset(): Expectation;
  /** Expects `end`, which closes the pool. */
  expectEnd(): Expectation;
  /** Throws `UNMET_EXPECTATIONS`, listing the expectations that are unmet and the calls that were refused. */
  verify(): void;
}

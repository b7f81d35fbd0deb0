import type { CallOptions } from '../connection/index.js';
import type { Class, FieldName } from '../decorators/index.js';
import type { JSON_NULL } from '../values/index.js';
import type { Fragment } from '../wildcard/index.js';

/** A class, or the name of a table whose rows are keyed by column name. */
export type Target<T extends object> = Class<T> | string;

/** What stands in for the class when a table is given by name. */
export type Columns = Record<string, unknown>;

type Atom = string | number | bigint | boolean | symbol | Date | Uint8Array | null | undefined;

type Cell<V> = unknown extends V
  ? V
  : V extends Buffer
    ? Uint8Array
    : V extends Atom
      ? V
      : V extends readonly (infer Element)[]
        ? readonly Cell<Element>[]
        : V | Part<V>;

// The compiler's messages show these names, as in "not assignable to type 'ValueFor<number>'".
type ValueFor<V> = Cell<V> | Alternative<V> | typeof JSON_NULL | undefined;
type InnerValueFor<V> = Cell<V> | typeof JSON_NULL | undefined;

/** An object inside a row. It may be JSON, which stores a value as the kind that it is. */
type Part<T> = string extends keyof T ? object : { readonly [K in FieldName<T>]?: InnerValueFor<T[K]> };

/** What else a column takes: a field of type `string` may be a `numeric`, and the server reads a timestamp's text. */
type Alternative<V> = string extends V
  ? number | bigint
  : V extends Date
    ? string
    : V extends readonly (infer Element)[]
      ? readonly (Cell<Element> | Alternative<Element>)[]
      : never;

// A name of its own keeps the compiler's messages short.
type RowOf<T> = { readonly [K in FieldName<T>]?: ValueFor<T[K]> };

/** An instance of `T`, or a plain object with any of its fields. A field left out is `undefined`. */
export type Row<T> = string extends keyof T ? object : RowOf<T>;

/** With the array named, the compiler reports a wrong field where it stands. */
export type RowList<T> = readonly Row<T>[] | Iterable<Row<T>>;

/** A field's name, or the dotted path of one that is embedded. */
export type FieldPath<T> = string extends keyof T
  ? string
  : { [K in FieldName<T>]: K | (T[K] extends Atom | readonly unknown[] ? never : `${K}.${string}`) }[FieldName<T>];

/** `true` for every field, or a list of them. */
export type Returning<T> = boolean | readonly FieldPath<T>[] | undefined;

/** What became of one input row. */
export type Outcome = 'inserted' | 'updated' | 'skipped';

/** How far a write has come. */
export interface Progress {
  /** The input rows sent so far. */
  readonly rows: number;
  /** `merging` comes once all rows are in a staging table, and `done` just before the commit. */
  readonly phase: 'sending' | 'merging' | 'done';
}

/** A row that was left out of a write, because its own data was refused. */
export interface Reject<T = Columns> {
  /** Its place in the input, from 0. */
  readonly rowIndex: number;
  /** The row itself. One that the server refused after a stream had moved on is made anew from what was sent. */
  readonly row: Row<T>;
  /** The field at fault, where that is one. */
  readonly field: string | undefined;
  /** A `WriteError`, or pg's `DatabaseError`. */
  readonly error: Error & { readonly code?: string | undefined; readonly field?: string | undefined };
}

/** `true`, or the stored rows that may go and how many of them. */
export type DeleteMissing =
  boolean | { readonly where?: string | Fragment; readonly max?: number | undefined } | undefined;

/** Options of a write. `R` is the type of `returning`, which decides what the result holds. */
export interface WriteOptions<T = Columns, R extends Returning<T> = Returning<T>> extends CallOptions {
  /** The table, instead of the one in `@Table`. */
  readonly table?: string | undefined;
  /** The fields that identify a row. The default is the primary key. */
  readonly key?: readonly NoInfer<FieldPath<T>>[] | undefined;
  /** The predicate of a partial unique index. It is SQL, so keep user input out of it. */
  readonly keyWhere?: string | undefined;
  /** A unique index or constraint, in place of `key` and `keyWhere`. It may be on expressions. */
  readonly index?: string | undefined;
  /** SQL for a field when its row is updated, as in `{ hits: 'stored.hits + excluded.hits' }`. */
  readonly set?: { readonly [Name in NoInfer<FieldPath<T>>]?: string | Fragment | undefined } | undefined;
  /** SQL over `stored` and `excluded`. A row for which it does not hold is not updated. */
  readonly updateWhere?: string | Fragment | undefined;
  /** Moves each serial or identity sequence past the values that the rows give. */
  readonly advanceSequences?: boolean | undefined;
  /** Gets each row whose own data is refused, and the others are stored. It is awaited; a throw undoes the write. */
  readonly onReject?: ((reject: Reject<NoInfer<T>>) => unknown) | undefined;
  /** With `onReject`: more rejects than this fail the call. */
  readonly maxRejected?: number | undefined;
  /** Makes an upsert delete the stored rows whose key is not in the input. */
  readonly deleteMissing?: DeleteMissing;
  /** The fields that an upsert or update sets. The default is all but the key, the primary key and `insertOnly`. */
  readonly update?: readonly NoInfer<FieldPath<T>>[] | undefined;
  /** Makes an insert skip rows that conflict: on `key` if that is given, otherwise on any unique index. */
  readonly onConflict?: 'ignore' | undefined;
  /** Which row wins when one key is in the input twice. The default is `'last'`, and with `set` it is `'error'`. */
  readonly duplicates?: 'last' | 'first' | 'error' | undefined;
  /** Leaves a row alone if its stored values are identical to the new ones. */
  readonly skipUnchanged?: boolean | undefined;
  /** Allows inserting a value into a `GENERATED ALWAYS AS IDENTITY` column. */
  readonly overrideIdentity?: boolean | undefined;
  /** Adds `rows` and `outcomes` to the result. */
  readonly returning?: R;
  /** Called as the work advances. If it throws, the write is undone. */
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

/** The three add up to the number of input rows. */
export interface Counts {
  inserted: number;
  updated: number;
  skipped: number;
}

type Head<Path> = Path extends `${infer First}.${string}` ? First : Path;

/** What `returning` gives for one row. */
export type Returned<T, R> = R extends readonly (infer Path)[] ? Pick<T, Head<Path> & keyof T> : T;

/**
 * What a write gives. With `returning`, index `i` of `rows` and `outcomes` belongs to input row `i`, and a row is
 * `undefined` where nothing is stored for it.
 */
export type WriteResult<T = Columns, R = undefined> = R extends false | undefined
  ? Counts
  : Counts & { rows: (Returned<T, R> | undefined)[]; outcomes: Outcome[] };

/** What `bulkDelete` gives. With `returning`, `rows[i]` is what input row `i` deleted, if anything. */
export type DeleteResult<T = Columns, R = undefined> = R extends false | undefined
  ? { deleted: number }
  : { deleted: number; rows: (Returned<T, R> | undefined)[] };

/** What a write with `onReject` gives. `rejected` and the three other counts add up to the number of input rows. */
export type RejectingResult<T = Columns, R = undefined> = R extends false | undefined
  ? Counts & { rejected: number }
  : Counts & { rejected: number; rows: (Returned<T, R> | undefined)[]; outcomes: (Outcome | 'rejected')[] };

/** An upsert's result, with `deleted` if `D`, the type of `deleteMissing`, asks for that. */
export type Synced<Result, D> = D extends false | undefined ? Result : Result & { deleted: number };

/** Options that are sure to have `onReject`. */
export interface Rejecting<T> {
  readonly onReject: (reject: Reject<T>) => unknown;
}

type Without<T, R extends Returning<T>, Names extends keyof WriteOptions> = Omit<WriteOptions<T, R>, Names>;

type Updating = 'update' | 'skipUnchanged' | 'set' | 'updateWhere';
type Inserting = 'onConflict' | 'overrideIdentity' | 'index' | 'advanceSequences';

/** The options that mean something to an insert. */
export type InsertOptions<T, R extends Returning<T>> = Without<T, R, Updating | 'deleteMissing'>;

/** The options that mean something to an upsert. */
export type UpsertOptions<T, R extends Returning<T>, D extends DeleteMissing = undefined> = Without<
  T,
  R,
  'onConflict' | 'deleteMissing'
> & { readonly deleteMissing?: D };

/** The options that mean something to an update. */
export type UpdateOptions<T, R extends Returning<T>> = Without<T, R, Inserting | 'deleteMissing'>;

type ForMany = 'duplicates' | 'returning' | 'onProgress' | 'onReject' | 'maxRejected' | 'deleteMissing';

/** The options of `insert`. */
export type InsertOneOptions = Pick<
  WriteOptions,
  'table' | 'overrideIdentity' | 'advanceSequences' | 'signal' | 'timeout' | 'prepare'
>;

/** The options of `update`. */
export type UpdateOneOptions<T> = Omit<UpdateOptions<T, undefined>, ForMany>;

/** The options of `upsert`. */
export type UpsertOneOptions<T> = Omit<UpsertOptions<T, undefined>, ForMany>;

/** The options that mean something to a delete. */
export type DeleteOptions<T, R extends Returning<T>> = Omit<UpdateOptions<T, R>, Updating>;

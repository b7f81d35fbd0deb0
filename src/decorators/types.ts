import type { TableName } from '../sql/index.js';
import type { Scanner } from '../values/index.js';

/** A class whose constructor needs no arguments. */
export type Class<T extends object = object> = new () => T;

/** How one class maps to columns. Immutable, and worked out once per class. */
export interface Mapping {
  readonly target: Class;
  /** The class's name, for messages. */
  readonly name: string;
  readonly table: TableName | undefined;
  /** In declaration order, base class first, with embedded classes flattened in place. */
  readonly columns: readonly MappedColumn[];
  /** Every `@Embedded` object at any depth, a parent before its children. */
  readonly embedded: readonly MappedEmbedded[];
  readonly joins: readonly MappedJoin[];
}

export interface MappedColumn {
  /** The column's name, with any embedding prefixes. */
  readonly name: string;
  /** The properties that lead from the instance to the value: `['address', 'city']`. */
  readonly path: readonly string[];
  /** `path` joined with dots, for messages and options. */
  readonly field: string;
  readonly scanner: Scanner<unknown> | undefined;
  /** Set by `@Json`, with or without a class. */
  readonly json: { readonly target: (() => Class) | undefined } | undefined;
  /** Set by `@Composite`. */
  readonly composite: (() => Class) | undefined;
  readonly readOnly: boolean;
  readonly insertOnly: boolean;
  readonly computed: boolean;
}

export interface MappedEmbedded {
  readonly path: readonly string[];
  readonly target: Class;
}

export interface MappedJoin {
  /** What stands before the dot in a result column's name. */
  readonly name: string;
  readonly path: readonly string[];
  /** Lazy, because classes may be joined in a cycle. */
  readonly target: () => Class;
}

/** The names of T's fields, without its methods and other functions. */
export type FieldName<T> = {
  [K in keyof T]-?: 0 extends 1 & T[K]
    ? K
    : [NonNullable<T[K]>] extends [never]
      ? K
      : NonNullable<T[K]> extends (...args: never[]) => unknown
        ? never
        : K;
}[keyof T] &
  string;

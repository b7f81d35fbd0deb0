import type { Scanner } from '../values/index.js';
import type { Naming } from './naming.js';

/** Options of `@Table`. A subclass inherits each one that it does not give itself. */
export interface TableOptions {
  /** The table's schema. With it, a dot in the table's name is part of the name. */
  readonly schema?: string | undefined;
  /** How fields are named as columns. The default is `'snake_case'`. */
  readonly naming?: Naming | undefined;
  /** Maps only the fields that have a decorator. */
  readonly decoratedOnly?: boolean | undefined;
}

/** Options of `@Column`, `@Json` and `@Composite`. */
export interface ColumnOptions {
  /** The column's name, exactly as the database spells it. */
  readonly name?: string | undefined;
  /** Converts between the server's text and the field. */
  readonly scanner?: Scanner<unknown> | undefined;
  /** Never written. */
  readonly readOnly?: boolean | undefined;
  /** Inserted, and never updated. */
  readonly insertOnly?: boolean | undefined;
  /** No column of the table: not in `Wildcard`, never written, and filled when a query has it. */
  readonly computed?: boolean | undefined;
}

import type { TableName } from '../sql/index.js';
import type { PgType } from '../values/index.js';

/** Pieces of SQL in here are as the server prints them, and so hold for the search path that they were read under. */
export interface TableColumn {
  readonly name: string;
  /** `attnum`. */
  readonly number: number;
  readonly type: PgType;
  readonly typmod: number;
  /** The type as declared: `character varying(20)`, or a domain's name. */
  readonly typeSql: string;
  /** The type under any domains, with its modifier and without. */
  readonly base: { readonly sql: string; readonly bareSql: string; readonly typmod: number };
  /** By the column's own constraint or by a domain's. */
  readonly notNull: boolean;
  /** The column's default, or else its domain's. For an identity column, the call that draws from its sequence. */
  readonly defaultSql: string | undefined;
  /** Whether the default may differ from one row to the next. */
  readonly volatileDefault: boolean;
  /** False if the default can be had only by leaving the column out, as when the role may not name its sequence. */
  readonly canCallDefault: boolean;
  readonly identity: 'always' | 'by default' | undefined;
  /** The expression of a generated column. */
  readonly generatedSql: string | undefined;
  /** Quoted; absent for a type that has none. */
  readonly collation: string | undefined;
  /** The type's own `=`, which the search path may not reach. */
  readonly equalsSql: string;
  /** Whether that `=` may go ahead of a row-level policy, as it must to use an index. */
  readonly leakproof: boolean;
  /** Whether the role may use `typeSql`, whose schema may be closed to it. */
  readonly canNameType: boolean;
  readonly canInsert: boolean;
  readonly canUpdate: boolean;
  /** In a view, the column's name in the table at the bottom. */
  readonly origin?: string | undefined;
}

/** A valid unique index, or the index of a unique or primary key constraint. */
export interface UniqueIndex {
  readonly name: string;
  readonly primary: boolean;
  /** Without `INCLUDE` columns. An expression has `sql` and no `name`. */
  readonly columns: readonly {
    readonly name: string | undefined;
    readonly sql?: string | undefined;
    readonly collation: string | undefined;
  }[];
  readonly predicateSql: string | undefined;
  readonly nullsNotDistinct: boolean;
  readonly deferrable: boolean;
  /** Whether it is checked only at the commit, unless the transaction says otherwise. */
  readonly deferred: boolean;
  /** `WITHOUT OVERLAPS`. */
  readonly temporal: boolean;
}

/** A valid B-tree index. */
export interface Btree {
  /** An expression is `null`. */
  readonly columns: readonly (string | null)[];
  readonly predicateSql?: string | undefined;
}

/** A trigger that fires for each row. */
export interface RowTrigger {
  readonly events: readonly ('insert' | 'update' | 'delete')[];
  /** `INSTEAD OF` counts as before. */
  readonly timing: 'before' | 'after' | 'deferred';
  /** Whether its queries see what the statement that fires it has written so far. */
  readonly seesStatement: boolean;
  /** The columns that it may change, if it is sure to keep to its own row. Otherwise it may do anything. */
  readonly assigns: readonly string[] | undefined;
  /** The columns that it may store otherwise than they are given, whatever else it does. Absent if that may be any. */
  readonly rewrites: readonly string[] | undefined;
  /** Whether it may return NULL, which makes the server skip an inserted or updated row. */
  readonly maySkip: boolean;
}

/** A constraint of the table itself. */
export interface NamedConstraint {
  readonly name: string;
  /** Without the columns that an index has only inside expressions. */
  readonly columns: readonly string[];
  /** The definition of a CHECK. */
  readonly checkSql?: string | undefined;
}

/** A table or view as the current role sees it. */
export interface TableInfo extends TableName {
  readonly oid: number;
  /** The OID of its row type, which the server drops with the table. */
  readonly rowType: number;
  readonly schema: string;
  readonly kind: 'table' | 'partitioned table' | 'foreign table' | 'view' | 'materialized view';
  /** In the table's order, without dropped ones. */
  readonly columns: readonly TableColumn[];
  /** The primary key first. */
  readonly uniqueIndexes: readonly UniqueIndex[];
  readonly constraints: readonly NamedConstraint[];
  /** Unique or not. In a view, those of the base table that cover all of its rows. */
  readonly btrees: readonly Btree[];
  /** The columns that decide a row's partition, at any level. */
  readonly partitionColumns: readonly string[];
  /** Whether it has, or once had, partitions or inheriting tables. */
  readonly hasChildren: boolean;
  /** Whether it, or a partition of it, is a foreign table. */
  readonly remote: boolean;
  /** Whether it has, or once had, triggers of its own of any kind. */
  readonly hadTriggers: boolean;
  /** On it or on a table under it, without those that carry out constraints. */
  readonly hasTriggers: boolean;
  /** Whether one of those fires once for an INSERT, UPDATE or DELETE statement. */
  readonly hasStatementTriggers: boolean;
  /** Those among them that fire for each row, and are not disabled. */
  readonly rowTriggers: readonly RowTrigger[];
  /** The functions of those that judge a statement as a whole: its own AFTER triggers, and constraint triggers. */
  readonly closingFunctions: readonly string[];
  /** The columns of each `UPDATE OF` trigger among those. */
  readonly watchedColumns: readonly (readonly string[])[];
  readonly hasRules: boolean;
  readonly referencesItself: boolean;
  /** Whether a default may depend on the table's other rows, as `max(position) + 1` does. */
  readonly defaultsReadTable: boolean;
  /** Whether a unique or exclusion constraint is checked only once a statement has written all its rows. */
  readonly hasDeferrableIndex: boolean;
  /** Whether row-level security applies to the role. */
  readonly rowSecurity: boolean;
  /** Whether the role may read the whole table, and not just some columns. */
  readonly canSelect: boolean;
  /** Whether the role may lock its rows, and they are on this server. */
  readonly canLock: boolean;
  readonly canMakeTemporaryTables: boolean;
  /** Whether the role may run a `DO` block in PL/pgSQL. */
  readonly canRunBlocks: boolean;
  readonly fingerprint: TableFingerprint;
  /** For a view that takes its columns from one table or view, that one. */
  readonly baseTable?: TableInfo | undefined;
  /** The view's columns that an immediate, non-partial unique index of the base table is on. A hidden one is `null`. */
  readonly baseUniqueKeys?: readonly (readonly (string | null)[])[] | undefined;
}

/** One aspect of a table that can change. */
export type FingerprintPart =
  'context' | 'table' | 'columns' | 'indexes' | 'triggers' | 'functions' | 'children' | 'rules' | 'printed';

/** The state of a table's catalog rows, and of the session, when it was described. */
export type TableFingerprint = Readonly<Record<FingerprintPart, string>>;

// A statement, reduced to what decides where its NULLs come from.
import type { CatalogColumn, CatalogTable } from './catalog.js';

/** One mention of a table in the statement. */
export interface Source {
  readonly table: CatalogTable;
  /** The parts that it is in, innermost first. */
  readonly within: Part[];
}

/** A column of one mention of a table. */
export interface Cell {
  readonly kind: 'cell';
  readonly source: Source;
  readonly column: CatalogColumn;
}

/** A part of the statement that may have no share in a row: the outer side of a join, a subquery, a UNION's branch. */
export interface Part {
  readonly kind: 'part';
  /** For people: why its columns can be NULL. */
  readonly reason: string;
  readonly within: Part[];
  /** The tables without whose rows it has none. Empty where its absence is not to be reported. */
  readonly needs: readonly Source[];
  /** The conditions that its rows must meet. */
  readonly conditions: Expr[];
  /** Whether it has a row in any case, as a subquery with only `count(*)` has. */
  always?: boolean | undefined;
  /** Whether a LIMIT or the like may drop rows that meet its conditions. */
  readonly limited?: boolean | undefined;
  /** The other side of a FULL JOIN. */
  opposite?: Part;
  /** For a branch of a UNION, all its branches. Such a part is present only when it is chosen. */
  branches?: readonly Part[];
}

/** `$1`, or another parameter. All mentions of it in a statement are the same object. */
export interface Parameter {
  readonly kind: 'parameter';
  readonly number: number;
}

export interface Column {
  readonly name: string | undefined;
  readonly expr: Expr;
}

export type Expr =
  | Cell
  | Parameter
  | { readonly kind: 'null' | 'false' }
  /** NULL when `part` is absent. */
  | { readonly kind: 'optional'; readonly part: Part; readonly inner: Expr }
  | { readonly kind: 'union'; readonly branches: readonly Part[]; readonly args: readonly Expr[] }
  /** A row value, or with `many` an array of them from a subquery. */
  | { readonly kind: 'row'; readonly columns: readonly Column[]; readonly many?: Part }
  /** `strict` is NULL if any argument is. Of `opaque`, only what it depends on is known. */
  | {
      readonly kind: 'strict' | 'opaque' | 'coalesce' | 'and' | 'or' | 'isNull' | 'isNotNull' | 'distinct';
      readonly args: readonly Expr[];
      /** Whether it is known to be no array. */
      readonly scalar?: boolean;
      readonly operator?: string;
      /** It can be NULL only if one of these is. An `opaque` one without this or `cases` may always be. */
      readonly nullIf?: readonly Expr[] | undefined;
      /** The branches of a CASE, the last of which is its ELSE. */
      readonly cases?: readonly { readonly when: Expr | undefined; readonly result: Expr }[];
      /** For people: why it may be NULL though its arguments are not. */
      readonly doubt?: string | undefined;
      /** For a condition such as `x IN (…)`, the `x`, which is not NULL where the condition is true. */
      readonly tested?: Expr | undefined;
    };

/** A condition that every row meets, unless one of the parts that it is `within` is absent. */
export interface Filter {
  readonly expr: Expr;
  readonly within: Part[];
  /** For the condition of a FULL JOIN: it holds only where both are present. */
  readonly between?: readonly [Part, Part];
}

/** All of a statement, for the search for a NULL. */
export interface Model {
  readonly sources: Source[];
  readonly parts: Part[];
  readonly filters: Filter[];
  /** The tables, by OID, and the names of columns that occur in subqueries that were not followed. */
  readonly unseen: { readonly tables: Map<number, CatalogTable>; readonly names: Set<string> };
  /** The numbers of the parameters for which the call may pass `null`. */
  readonly nullParameters?: ReadonlySet<number>;
}

export const opaque = (args: readonly Expr[] = [], nullIf?: readonly Expr[]): Expr => ({
  kind: 'opaque',
  args,
  nullIf,
});

/** An expression that is never NULL. */
export const never = (args: readonly Expr[] = []): Expr => opaque(args, []);

/** An expression that may be NULL, though no witness shows it. */
export const doubtful = (doubt: string, args: readonly Expr[]): Expr => ({ kind: 'opaque', args, doubt });

export function childrenOf(expr: Expr): readonly Expr[] {
  if (expr.kind === 'optional') return [expr.inner];
  if (expr.kind === 'row') return expr.columns.map((column) => column.expr);
  return 'args' in expr ? expr.args : [];
}

export function cellsIn(expr: Expr): Cell[] {
  return expr.kind === 'cell' ? [expr] : childrenOf(expr).flatMap(cellsIn);
}

/** An expression without the outer joins that it has come through. */
export function bare(expr: Expr): Expr {
  return expr.kind === 'optional' ? bare(expr.inner) : expr;
}

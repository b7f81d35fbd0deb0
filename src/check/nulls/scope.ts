// Finds what a column's name refers to.
import { type Column, type Expr, opaque, type Source } from './model.js';
import type { Fields } from './tree.js';

/** The rows of a FROM item or of a query. */
export interface Rows {
  readonly columns: readonly Column[];
  /** Whether there may be further columns, whose names are not known. */
  readonly open: boolean;
  /** The tables without whose rows there are none of these. */
  readonly needs: readonly Source[];
  /** Whether there is at least one row in any case. */
  readonly always?: boolean | undefined;
  /** Whether a LIMIT or the like may drop rows that meet the conditions. */
  readonly limited?: boolean | undefined;
}

/** A FROM item by its alias. `whole` is its row as one value. */
export interface Range extends Rows {
  readonly alias: string;
  readonly whole: Expr;
}

/** FROM items together: `columns` are those that `*` gives. */
export interface From extends Rows {
  readonly ranges: readonly Range[];
}

export interface Scope {
  readonly from: From;
  readonly outer: Scope | undefined;
  /** A WITH query with the scope that it is read in. Inside a recursive one, its own name has no `query`. */
  readonly ctes: ReadonlyMap<string, { readonly query?: Fields; readonly recursive?: Fields; readonly scope: Scope }>;
}

export const UNKNOWN_ROWS: Rows = { columns: [], open: true, needs: [] };
export const NO_FROM: From = { columns: [], open: false, needs: [], ranges: [] };
export const TOP: Scope = { from: NO_FROM, outer: undefined, ctes: new Map() };

export function combine(left: From, right: From): From {
  return {
    columns: [...left.columns, ...right.columns],
    open: left.open || right.open,
    needs: [...left.needs, ...right.needs],
    limited: left.limited || right.limited,
    ranges: [...left.ranges, ...right.ranges],
  };
}

/** Gives the first columns other names. */
export function renamed(rows: Rows, names: readonly string[]): Rows {
  return { ...rows, columns: rows.columns.map(({ name, expr }, at) => ({ name: names[at] ?? name, expr })) };
}

export function rangeOf(rows: Rows, alias: string): From {
  const whole = rows.open
    ? opaque(rows.columns.map(({ expr }) => expr))
    : { kind: 'row' as const, columns: rows.columns };
  return { ...rows, ranges: [{ ...rows, alias, whole }] };
}

export function findRange(scope: Scope | undefined, alias: string | undefined): Range | undefined {
  return scope && (scope.from.ranges.find((range) => range.alias === alias) ?? findRange(scope.outer, alias));
}

/** What `name` or `alias.name` stands for. Where that is in doubt, it is opaque and depends on all that it may be. */
export function resolve(scope: Scope, names: readonly string[]): Expr {
  const [name, alias] = [names.at(-1), names.at(-2)];
  if (alias !== undefined) {
    const range = findRange(scope, alias);
    if (range === undefined) return opaque();
    return name === '*'
      ? range.whole
      : (range.columns.find((each) => each.name === name)?.expr ?? opaque([range.whole]));
  }
  const doubts: Expr[] = [];
  let open = false;
  for (let level: Scope | undefined = scope; level; level = level.outer) {
    const { columns } = level.from;
    const found = columns.find((column) => column.name === name)?.expr;
    if (found) return open ? opaque([found, ...doubts]) : found;
    const unnamed = columns.filter((column) => column.name === undefined);
    doubts.push(...unnamed.map(({ expr }) => expr));
    open ||= level.from.open;
  }
  const whole = findRange(scope, name)?.whole;
  return whole && !open ? whole : opaque([...doubts, ...(whole ? [whole] : [])]);
}

// Reduces an SQL expression to an `Expr`. What is not understood is opaque, and so is never said to be NULL.
import type { Catalog } from './catalog.js';
import { bare, type Column, childrenOf, type Expr, opaque } from './model.js';
import { findRange, resolve, type Scope } from './scope.js';
import { type Fields, functionName, namesOf, nodesIn, type Tree } from './tree.js';

const STRICT_OPERATORS = new Set('+ - * / % ^ = <> < > <= >= ~ ~* !~ !~* -> ->> #> #>> @> <@ &&'.split(' '));
/** Over a group of one row, these give NULL for NULL. */
const PASSING_AGGREGATES = /^(?:sum|avg|min|max|bool_and|bool_or|every)$/;
const TEXT_FUNCTIONS = /^(?:lower|upper|btrim|initcap)$/;

/** What an expression is read in. */
export interface Context {
  readonly catalog: Catalog;
  readonly scope: Scope;
  /** Whether aggregates see all of their group. With HAVING, a group of one row may be ruled out. */
  readonly everyGroup: boolean;
  subquery(link: Fields): Expr;
}

function isScalar(expr: Expr): boolean {
  const inner = bare(expr);
  return inner.kind === 'cell' ? !inner.column.isArray : 'scalar' in inner && inner.scalar === true;
}

/** Depends on the outermost expressions below `node`, whatever it makes of them. */
function unknown(node: unknown, context: Context): Expr {
  const below = (value: unknown): Expr[] =>
    Object.entries(typeof value === 'object' ? (value ?? {}) : {}).flatMap(([key, child]) =>
      /^[A-Z]/.test(key) ? expression({ [key]: child }, context) : below(child),
    );
  return opaque(below(node));
}

function operation(node: Fields, context: Context): Expr {
  const name = namesOf(node.name).at(-1) as string;
  const isPlain = node.kind === 'AEXPR_OP' || node.kind === 'AEXPR_LIKE' || node.kind === 'AEXPR_ILIKE';
  if (!isPlain) return unknown(node, context);
  const args = [node.lexpr ?? [], node.rexpr].flat().map((each) => expression(each, context));
  // Joined to an array, NULL is an element or nothing.
  const scalar = args.every(isScalar);
  const isStrict = name === '||' ? scalar : STRICT_OPERATORS.has(name) || node.kind !== 'AEXPR_OP';
  return isStrict ? { kind: 'strict', args, scalar } : opaque(args);
}

/** Depends on whether each outer side that `expr` comes through is there, and on none of its values. */
function presence(expr: Expr): Expr {
  return expr.kind === 'optional' ? { ...expr, inner: presence(expr.inner) } : opaque();
}

const hasUnion = (expr: Expr): boolean => expr.kind === 'union' || childrenOf(expr).some(hasUnion);

function call(node: Fields, context: Context): Expr {
  const kind = context.catalog.kindOf(node);
  const name = functionName(node);
  const args = (): Expr[] => node.args?.map((each) => expression(each, context)) ?? [];
  if (kind === 'strict' && !node.over) return { kind: 'strict', args: args(), scalar: TEXT_FUNCTIONS.test(name) };
  if (kind !== 'aggregate' && !node.over) return opaque(args());
  if (PASSING_AGGREGATES.test(name) && !node.over && !node.agg_filter && context.everyGroup) {
    const given = args();
    // Another branch of a UNION may add a row to every group.
    return given.some(hasUnion) ? opaque(given) : { kind: 'strict', args: given };
  }
  // How many rows there are depends on every join.
  return opaque([unknown(node, context), ...context.scope.from.columns.map(({ expr }) => presence(expr))]);
}

export function expression(tree: Tree, context: Context): Expr {
  const [kind, node] = Object.entries(tree)[0] as [string, Fields];
  const args = (): Expr[] => node.args?.map((each) => expression(each, context)) ?? [];
  switch (kind) {
    case 'ColumnRef':
      return resolve(context.scope, namesOf(node.fields));
    case 'A_Const':
      return node.isnull ? { kind: 'null' } : { kind: 'opaque', args: [], scalar: true };
    case 'TypeCast': {
      const inner = expression(node.arg, context);
      if (inner.kind === 'row') return opaque([inner]);
      return { kind: 'strict', args: [inner], scalar: !node.typeName?.arrayBounds && isScalar(inner) };
    }
    case 'CollateClause':
      return expression(node.arg, context);
    case 'A_Expr':
      return operation(node, context);
    case 'FuncCall':
      return call(node, context);
    case 'CoalesceExpr':
      return { kind: 'coalesce', args: args() };
    case 'BoolExpr':
      return { kind: node.boolop === 'AND_EXPR' ? 'and' : node.boolop === 'OR_EXPR' ? 'or' : 'strict', args: args() };
    case 'NullTest':
      return { kind: node.nulltesttype === 'IS_NULL' ? 'isNull' : 'isNotNull', args: [expression(node.arg, context)] };
    case 'RowExpr': {
      const { columns, open } = targets(node.args?.map((val) => ({ ResTarget: { val } as Fields })) ?? [], context);
      return open ? opaque(columns.map(({ expr }) => expr)) : { kind: 'row', columns };
    }
    case 'SubLink':
      return context.subquery(node);
    default:
      return unknown(node, context);
  }
}

/** The name that the server gives a column without AS, in the common cases. */
function nameOf(tree: Tree): string | undefined {
  if (tree.ColumnRef) return namesOf(tree.ColumnRef.fields).at(-1);
  if (tree.FuncCall) return functionName(tree.FuncCall);
  return tree.TypeCast && nameOf(tree.TypeCast.arg);
}

/** The columns of a select list. Behind a `*` that is not known, their places are not either, so they are opaque. */
export function targets(list: readonly Tree[], context: Context): { columns: Column[]; open: boolean } {
  const columns: Column[] = [];
  let open = false;
  for (const { name, val } of list.map((each) => each.ResTarget as Fields)) {
    const names = namesOf(val.ColumnRef?.fields);
    if (val.A_Indirection && nodesIn(val, 'A_Star').length > 0) {
      columns.push({ name: undefined, expr: expression(val, context) });
      open = true;
    } else if (names.at(-1) === '*') {
      const rows = names.length === 1 ? context.scope.from : findRange(context.scope, names.at(-2));
      columns.push(...(rows?.columns ?? []));
      open ||= rows?.open ?? true;
    } else columns.push({ name: name ?? nameOf(val), expr: expression(val, context) });
  }
  return { columns: open ? columns.map(({ name, expr }) => ({ name, expr: opaque([expr]) })) : columns, open };
}

// Reduces an SQL expression to an `Expr`. What is not understood is opaque: no NULL can be shown for it, and none
// can be ruled out.
import type { Catalog, CatalogTable } from './catalog.js';
import {
  COLLECTING_AGGREGATES,
  MAY_GIVE_NULL,
  NEVER_NULL,
  NULL_BY_FIRST,
  PASSING_AGGREGATES,
  SKIPPING_AGGREGATES,
  TEXT_FUNCTIONS,
} from './functions.js';
import { bare, type Column, childrenOf, doubtful, type Expr, never, opaque, type Parameter } from './model.js';
import { findRange, type Rows, rangeOf, resolve, type Scope, TOP } from './scope.js';
import { type Fields, functionName, namesOf, nodesIn, type Tree } from './tree.js';

const STRICT_OPERATORS = new Set('+ - * / % ^ = <> < > <= >= ~ ~* !~ !~* -> ->> #> #>> @> <@ &&'.split(' '));
const LOOKUP_OPERATORS = new Set(['->', '->>', '#>', '#>>']);
const LOOKUP = 'the key or index that it looks up may be missing';
/** The bit of `frameOptions` for a window with a frame of its own, which may hold no row. */
const OWN_FRAME = 1;

const parameters: Parameter[] = [];

/** What an expression is read in. */
export interface Context {
  readonly catalog: Catalog;
  readonly scope: Scope;
  /** Whether aggregates see all of their group. With HAVING, a group of one row may be ruled out. */
  readonly everyGroup: boolean;
  /** Whether aggregates are sure to see a row, as they are under GROUP BY. */
  readonly grouped?: boolean;
  subquery(link: Fields): Expr;
}

function isScalar(expr: Expr): boolean {
  const inner = bare(expr);
  return inner.kind === 'cell' ? !inner.column.isArray : 'scalar' in inner && inner.scalar === true;
}

/** The outermost expressions below `node`. */
function below(node: unknown, context: Context): Expr[] {
  return Object.entries(typeof node === 'object' ? (node ?? {}) : {}).flatMap(([key, child]) =>
    /^[A-Z]/.test(key) ? expression({ [key]: child }, context) : below(child, context),
  );
}

/** `a IS DISTINCT FROM b`, or with `negated`, `a IS NOT DISTINCT FROM b`. */
function distinct(args: readonly Expr[], negated: boolean): Expr {
  const others = args.filter(({ kind }) => kind !== 'null');
  if (others.length === 1) return { kind: negated ? 'isNull' : 'isNotNull', args: others };
  return negated ? never(args) : { kind: 'distinct', args };
}

function operation(node: Fields, context: Context): Expr {
  const name = namesOf(node.name).at(-1) as string;
  const operands = [node.lexpr ?? [], node.rexpr.List?.items ?? node.rexpr].flat();
  const args = operands.map((each) => expression(each, context));
  const kind = node.kind?.replace('AEXPR_', '') ?? '';
  if (kind.endsWith('DISTINCT')) return distinct(args, kind === 'NOT_DISTINCT');
  if (kind === 'NULLIF') return doubtful('nullif gives NULL for equal values', args);
  // `x <> ALL ('{}')` is true even for NULL.
  if (!/^(?:OP|I?LIKE)$/.test(kind))
    return { kind: 'opaque', args, nullIf: args, tested: kind === 'OP_ALL' ? undefined : args[0] };
  // Joined to an array, NULL is an element or nothing.
  const scalar = args.every(isScalar);
  const isStrict = name === '||' ? scalar : STRICT_OPERATORS.has(name) || kind !== 'OP';
  if (!isStrict) return { kind: 'opaque', args, nullIf: args, tested: name === '||' ? undefined : args[0] };
  return { kind: 'strict', args, scalar, operator: name, doubt: LOOKUP_OPERATORS.has(name) ? LOOKUP : undefined };
}

function caseOf(node: Fields, context: Context): Expr {
  const read = (tree: Tree): Expr => expression(tree, context);
  const branches = (node.args ?? [])
    .map((each) => each.CaseWhen as Fields)
    .map((each) => [read(each.expr), read(each.result)] as const);
  const otherwise: Expr = node.defresult ? read(node.defresult) : { kind: 'null' };
  // In `CASE x WHEN 1`, what follows WHEN is a value and no condition.
  const cases = branches.map(([when, result]) => ({ when: node.arg ? undefined : when, result }));
  const args = [node.arg ? read(node.arg) : [], ...branches, node.defresult ? otherwise : []].flat();
  return { kind: 'opaque', args, cases: [...cases, { when: undefined, result: otherwise }] };
}

/** Depends on whether each outer side that `expr` comes through is there, and on none of its values. */
function presence(expr: Expr): Expr {
  return expr.kind === 'optional' ? { ...expr, inner: presence(expr.inner) } : opaque();
}

const hasUnion = (expr: Expr): boolean => expr.kind === 'union' || childrenOf(expr).some(hasUnion);

/** Whether a built-in function can give NULL for these arguments, though none of them is NULL. */
function mayGiveNull(node: Fields, args: readonly Expr[]): boolean {
  const name = functionName(node);
  const [first, second] = node.args ?? [];
  // With a pattern, `substring` gives NULL where that does not match. `lower` and `upper` do for an unbounded range.
  if (name === 'substring') return second?.A_Const?.sval !== undefined || (args.length === 2 && !second?.A_Const);
  if (name === 'current_setting') return args.length > 1;
  const cell = first && bare(args[0] as Expr);
  if (name === 'lower' || name === 'upper') return cell?.kind === 'cell' && cell.column.isRange;
  return MAY_GIVE_NULL.test(name);
}

function plainCall(node: Fields, args: readonly Expr[], { catalog }: Context): Expr {
  const name = functionName(node);
  const kind = catalog.kindOf(node);
  const isBuiltIn = catalog.isBuiltIn(node);
  const doubt = `${name}() may give NULL`;
  if (kind === 'strict') {
    const isTotal = isBuiltIn && !mayGiveNull(node, args);
    return { kind, args, scalar: TEXT_FUNCTIONS.test(name), doubt: isTotal ? undefined : doubt };
  }
  if (isBuiltIn && (NEVER_NULL.test(name) || name === 'generate_series')) return never(args);
  return isBuiltIn && NULL_BY_FIRST.test(name) ? opaque(args, args.slice(0, 1)) : doubtful(doubt, args);
}

function call(node: Fields, context: Context): Expr {
  const name = functionName(node);
  const args = node.args?.map((each) => expression(each, context)) ?? [];
  const { over, agg_filter: filter } = node;
  if (context.catalog.kindOf(node) !== 'aggregate' && !over) return plainCall(node, args, context);
  const hasFrame = over && (over.name || over.refname || (over.frameOptions ?? 0) & OWN_FRAME);
  const seesRows = !filter && (over ? !hasFrame : context.grouped);
  const doubt = seesRows ? undefined : `${name}() gives NULL if it sees no row`;
  // Another branch of a UNION may add a row to every group.
  if (PASSING_AGGREGATES.test(name) && !over && !filter && context.everyGroup) {
    return args.some(hasUnion) ? { kind: 'opaque', args, nullIf: args, doubt } : { kind: 'strict', args, doubt };
  }
  // How many rows there are depends on every join.
  const joins = context.scope.from.columns.map(({ expr }) => presence(expr));
  const all = [...args, ...below({ ...node, args: undefined }, context), ...joins];
  if (NEVER_NULL.test(name)) return never(all);
  if (COLLECTING_AGGREGATES.test(name)) return { kind: 'opaque', args: all, nullIf: [], doubt };
  if (SKIPPING_AGGREGATES.test(name)) return { kind: 'opaque', args: all, nullIf: args.slice(0, 1), doubt };
  const hasFallback = (name === 'lag' || name === 'lead') && args.length === 3;
  return hasFallback ? opaque(all, args) : doubtful(`${name}() may give NULL`, all);
}

export function expression(tree: Tree, context: Context): Expr {
  const [kind, node] = Object.entries(tree)[0] as [string, Fields];
  const args = (): Expr[] => node.args?.map((each) => expression(each, context)) ?? [];
  switch (kind) {
    case 'ColumnRef':
      return resolve(context.scope, namesOf(node.fields));
    case 'A_Const':
      return node.isnull ? { kind: 'null' } : { kind: 'opaque', args: [], nullIf: [], scalar: true };
    case 'ParamRef':
      parameters[node.number] ??= { kind: 'parameter', number: node.number };
      return parameters[node.number] as Parameter;
    case 'FunctionArgument':
    case 'SetToDefault':
    case 'SQLValueFunction':
    case 'GroupingFunc':
    case 'A_ArrayExpr':
    case 'JsonObjectConstructor':
    case 'JsonArrayConstructor':
      return never(below(node, context));
    case 'A_Indirection':
      return doubtful(LOOKUP, below(node, context));
    case 'CaseExpr':
      return caseOf(node, context);
    case 'MinMaxExpr': {
      const given = args();
      return opaque(given, [{ kind: 'coalesce', args: given }]);
    }
    case 'BooleanTest': {
      const arg = expression(node.arg, context);
      if (/^IS_NOT_(?:TRUE|FALSE)$/.test(node.booltesttype ?? '')) return distinct([arg, never()], false);
      return { kind: 'opaque', args: [arg], nullIf: [], tested: node.booltesttype === 'IS_UNKNOWN' ? undefined : arg };
    }
    case 'TypeCast': {
      const inner = expression(node.arg, context);
      if (inner.kind === 'row') return never([inner]);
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
      if (node.boolop === 'NOT_EXPR') return { kind: 'strict', args: args(), operator: 'NOT' };
      return { kind: node.boolop === 'AND_EXPR' ? 'and' : 'or', args: args() };
    case 'NullTest':
      return { kind: node.nulltesttype === 'IS_NULL' ? 'isNull' : 'isNotNull', args: [expression(node.arg, context)] };
    case 'RowExpr': {
      const { columns, open } = targets(node.args?.map((val) => ({ ResTarget: { val } as Fields })) ?? [], context);
      return open ? never(columns.map(({ expr }) => expr)) : { kind: 'row', columns };
    }
    case 'SubLink':
      return context.subquery(node);
    default:
      return opaque(below(node, context));
  }
}

/** A table's columns, with each generated one replaced by the expression that makes it from the others. */
export function withGenerated(rows: Rows, table: CatalogTable, catalog: Catalog): Rows {
  const scope = { ...TOP, from: rangeOf(rows, table.name) };
  const context = { catalog, scope, everyGroup: false, subquery: () => opaque() };
  const columns = rows.columns.map((column, at) => {
    const generated = table.columns[at]?.generated;
    return generated ? { ...column, expr: expression(generated, context) } : column;
  });
  return { ...rows, columns };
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

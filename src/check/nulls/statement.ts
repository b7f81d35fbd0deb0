// Builds the model of a statement, through its joins, subqueries, WITH queries and views.
import { ModelBuilder, type Piece } from './builder.js';
import type { Catalog, CatalogTable } from './catalog.js';
import { blurred, setOperation, unionOf } from './combined.js';
import { type Context, expression, targets, withGenerated } from './expression.js';
import { type Column, type Expr, type Model, never, opaque, type Part } from './model.js';
import { type QueryReader, returnedRows } from './returning.js';
import { combine, type From, NO_FROM, type Rows, rangeOf, renamed, type Scope, TOP, UNKNOWN_ROWS } from './scope.js';
import { conjunctsOf, type Fields, functionName, namesOf, nodesIn, type Tree } from './tree.js';

/** A WITH query is read anew at each mention, so a chain of them could take very long. */
const MAX_QUERIES = 300;
/** A longer VALUES list is not followed. */
const MAX_ROWS = 50;

const optional = (part: Part, columns: readonly Column[]): Column[] =>
  columns.map(({ name, expr }) => ({ name, expr: { kind: 'optional', part, inner: expr } }));

function outerSide(from: From, part: Part): From {
  const ranges = from.ranges.map((range) => ({
    ...range,
    columns: optional(part, range.columns),
    whole: { kind: 'optional', part, inner: range.whole } as const,
  }));
  return { columns: optional(part, from.columns), open: from.open, needs: [], ranges };
}

class Reader implements QueryReader {
  readonly builder: ModelBuilder;
  readonly #catalog: Catalog;
  /** The functions whose queries are being read. One may call itself. */
  readonly #entered = new Set<unknown>();
  #queries: number;

  constructor(catalog: Catalog, queries = 0) {
    this.builder = new ModelBuilder(catalog);
    this.#catalog = catalog;
    this.#queries = queries;
  }

  query(tree: Tree, outer: Scope): Rows {
    const [kind, node] = Object.entries(tree)[0] as [string, Fields];
    if (++this.#queries > MAX_QUERIES) throw new RangeError('The statement is too large to follow.');
    const scope = this.#withQueries(node.withClause, outer);
    if (kind === 'SelectStmt') {
      if (!node.larg) return this.#select(node, scope);
      const side = (SelectStmt: Fields): Piece => this.builder.piece(() => this.query({ SelectStmt }, scope));
      return setOperation(node, side(node.larg), side(node.rarg));
    }
    if (/^(?:Insert|Update|Delete)Stmt$/.test(kind)) return returnedRows(kind, node, scope, this);
    this.builder.skip(tree, scope);
    return UNKNOWN_ROWS;
  }

  #withQueries(clause: Fields | undefined, outer: Scope): Scope {
    let scope: Scope = { from: NO_FROM, outer, ctes: outer.ctes };
    const queries = clause?.ctes?.map((each) => each.CommonTableExpr as Fields) ?? [];
    const add = (name: string, entry: { query: Fields } | { recursive: Fields }): void => {
      scope = { ...scope, ctes: new Map(scope.ctes).set(name, { ...entry, scope }) };
    };
    if (clause?.recursive) for (const query of queries) add(query.ctename, { recursive: query });
    for (const query of queries) add(query.ctename, { query });
    return scope;
  }

  context(scope: Scope, follow: boolean, everyGroup = false): Context {
    return {
      catalog: this.#catalog,
      scope,
      everyGroup,
      subquery: (link) => (follow ? this.#subquery(link, scope) : this.#unfollowed(link, scope)),
    };
  }

  #conditions(condition: Tree | undefined, scope: Scope): Expr[] {
    return conjunctsOf(condition).map((each) => {
      const constant = each.A_Const?.boolval;
      return constant && !constant.boolval ? { kind: 'false' } : expression(each, this.context(scope, false));
    });
  }

  #unfollowed(link: Fields, scope: Scope): Expr {
    const args = [this.builder.skip(link, scope)];
    if (link.subLinkType === 'EXISTS_SUBLINK' || link.subLinkType === 'ARRAY_SUBLINK') return never(args);
    const operand = link.subLinkType === 'ANY_SUBLINK' && link.testexpr?.ColumnRef ? link.testexpr : undefined;
    return { kind: 'opaque', args, tested: operand && expression(operand, this.context(scope, false)) };
  }

  #subquery(link: Fields, scope: Scope): Expr {
    if (link.subLinkType !== 'EXPR_SUBLINK' && link.subLinkType !== 'ARRAY_SUBLINK')
      return this.#unfollowed(link, scope);
    const { rows, enclose } = this.builder.piece(() => this.query(link.subselect, scope));
    const part = enclose('its subquery may give no row');
    part.always = rows.always;
    const inner = rows.columns[0]?.expr ?? opaque();
    if (link.subLinkType === 'EXPR_SUBLINK') return { kind: 'optional', part, inner };
    return inner.kind === 'row' ? { ...inner, many: part } : never([{ kind: 'optional', part, inner }]);
  }

  #select(node: Fields, outer: Scope): Rows {
    if (node.valuesLists) {
      if (node.valuesLists.length <= MAX_ROWS && !node.limitCount) return this.#values(node.valuesLists, outer);
      this.builder.skip(node.valuesLists, outer);
      return UNKNOWN_ROWS;
    }
    const calls = nodesIn(node.targetList, 'FuncCall', 'SubLink').filter(({ over }) => !over);
    const input = this.builder.piece(() => this.input(NO_FROM, node.fromClause, node.whereClause, outer));
    const hasSets = nodesIn(node.groupClause, 'GroupingSet').length > 0;
    // JSON_ARRAYAGG and JSON_OBJECTAGG have syntax of their own.
    const hasJson = ['JsonArrayAgg', 'JsonObjectAgg'].some(
      (kind) => nodesIn(node.targetList, kind, 'SubLink').length > 0,
    );
    const aggregates = node.havingClause || hasJson || calls.some((call) => this.#catalog.kindOf(call) === 'aggregate');
    // Without GROUP BY, aggregates give a row even where the conditions leave none.
    const isTotal = hasSets || (aggregates && !node.groupClause);
    const from = isTotal ? outerSide(input.rows, input.enclose('an aggregate over no rows is NULL', [])) : input.rows;
    const scope = { ...outer, from, outer };
    this.builder.require(this.#conditions(node.havingClause, scope));
    // A function that gives a set may give no row for NULL.
    const sets = calls.filter((call) => this.#catalog.kindOf(call) === 'set');
    this.builder.require(sets.map((FuncCall) => expression({ FuncCall }, this.context(scope, false))));
    const limit = node.limitCount?.A_Const?.ival;
    if (limit && !limit.ival) this.builder.require([{ kind: 'false' }]);
    const context = { ...this.context(scope, true, !node.havingClause), grouped: !isTotal };
    const mayDrop = Boolean(
      node.havingClause || node.limitOffset || sets.length > 0 || (node.limitCount && !limit?.ival),
    );
    const rows = {
      ...targets(node.targetList ?? [], context),
      needs: from.needs,
      always: !mayDrop && !hasSets && Boolean(isTotal || !(node.fromClause || node.whereClause)),
      limited: from.limited || mayDrop || Boolean(node.distinctClause || node.limitCount),
    };
    return hasSets ? blurred(rows) : rows;
  }

  input(first: From, items: readonly Tree[] = [], where: Tree | undefined, outer: Scope): From {
    const from = items.reduce((before, item) => combine(before, this.#fromItem(item, before, outer)), first);
    this.builder.require(this.#conditions(where, { ...outer, from, outer }));
    return from;
  }

  #values(lists: readonly Tree[], scope: Scope): Rows {
    const rowOf = (list: Tree): Rows => {
      const exprs = (list.List?.items ?? []).map((item) => expression(item, this.context(scope, true)));
      return { columns: exprs.map((expr, at) => ({ name: `column${at + 1}`, expr })), open: false, needs: [] };
    };
    return { ...unionOf(lists.map((list) => this.builder.piece(() => rowOf(list)))), always: true };
  }

  #table(table: CatalogTable): Rows {
    return withGenerated(this.builder.table(table), table, this.#catalog);
  }

  /** What a recursive query reads from itself. No NULL is shown for it, and it has none where its first rows have none. */
  #recursion({ ctequery, aliascolnames }: Fields, scope: Scope): Rows {
    const SelectStmt = ctequery.SelectStmt?.larg;
    if (SelectStmt === undefined || this.#entered.has(ctequery)) return UNKNOWN_ROWS;
    const apart = new Reader(this.#catalog, this.#queries);
    apart.#entered.add(ctequery);
    const first = apart.query({ SelectStmt }, scope);
    this.#queries = apart.#queries;
    const columns = first.columns.map(({ name, expr }) => ({ name, expr: opaque([], [expr]) }));
    return renamed({ columns, open: first.open, needs: [] }, namesOf(aliascolnames));
  }

  /** The rows of a function in FROM. */
  #function(range: Fields): Rows {
    const [call, ...more] = (range.functions ?? []).map((each) => each.List?.items?.[0]?.FuncCall);
    if (call === undefined || more.length > 0 || range.ordinality) return UNKNOWN_ROWS;
    if (functionName(call) === 'generate_series') {
      return {
        columns: [{ name: range.alias?.aliasname ?? functionName(call), expr: never() }],
        open: false,
        needs: [],
      };
    }
    const found = this.#catalog.setFunction(call);
    if (found === undefined || this.#entered.has(found)) return UNKNOWN_ROWS;
    const table = found.table && this.#catalog.table(found.table);
    const names = table?.columns.map(({ name }) => name) ?? found.columns;
    if (found.query && names.length > 1) {
      this.#entered.add(found);
      const rows = this.query(found.query, TOP);
      this.#entered.delete(found);
      return rows.columns.length === names.length
        ? { ...renamed(rows, names), always: false, limited: true }
        : UNKNOWN_ROWS;
    }
    const words = new Set(found.source.toLowerCase().match(/\w+/g));
    if (!table?.isLocal || !words.has(table.name.toLowerCase())) return UNKNOWN_ROWS;
    // The function's code is not followed, so it may rule out the NULLs of any column that it names.
    const rows = this.builder.table(table);
    const isNamed = ({ name = '' }: Column): boolean => words.has(name.toLowerCase());
    const columns = rows.columns.map((each) =>
      isNamed(each) ? { ...each, expr: opaque([each.expr], [each.expr]) } : each,
    );
    return { ...rows, columns, limited: true };
  }

  #named(range: Fields, scope: Scope): Rows {
    const cte = range.schemaname === undefined ? scope.ctes.get(range.relname) : undefined;
    if (cte?.query) return renamed(this.query(cte.query.ctequery, cte.scope), namesOf(cte.query.aliascolnames));
    if (cte?.recursive) return this.#recursion(cte.recursive, scope);
    const table = this.#catalog.table(range);
    if (table?.view === undefined) return table ? this.#table(table) : UNKNOWN_ROWS;
    return renamed(
      this.query(table.view, TOP),
      table.columns.map(({ name }) => name),
    );
  }

  /** `before` is what a lateral item can see. */
  #fromItem(item: Tree, before: From, outer: Scope): From {
    const [kind, node] = Object.entries(item)[0] as [string, Fields];
    const lateral = { ...outer, from: before, outer };
    let rows: Rows = UNKNOWN_ROWS;
    if (kind === 'JoinExpr') {
      const joined = this.#join(node, before, outer);
      if (!node.alias) return joined;
      rows = joined;
    } else if (kind === 'RangeVar') rows = this.#named(node, outer);
    else if (kind === 'RangeSubselect') rows = this.query(node.subquery, node.lateral ? lateral : outer);
    else {
      // A function may give no row for a NULL.
      this.builder.require([this.builder.skip(item, lateral)]);
      if (kind === 'RangeFunction') rows = this.#function(node);
    }
    const call = node.functions?.[0]?.List?.items?.[0]?.FuncCall;
    const alias = node.alias?.aliasname ?? (call ? functionName(call) : node.relname);
    return rangeOf(renamed(rows, namesOf(node.alias?.colnames)), alias);
  }

  #join(node: Fields, before: From, outer: Scope): From {
    const left = this.builder.piece(() => this.#fromItem(node.larg, before, outer));
    const right = this.builder.piece(() => this.#fromItem(node.rarg, combine(before, left.rows), outer));
    const both = combine(left.rows, right.rows);
    const column = (from: From, name: string | undefined): Expr =>
      from.columns.find((each) => each.name === name)?.expr ?? opaque();
    const shared = node.isNatural
      ? left.rows.columns
          .map(({ name }) => name)
          .filter((name) => right.rows.columns.some((each) => each.name === name))
      : namesOf(node.usingClause);
    const conditions: Expr[] = [
      ...this.#conditions(node.quals, { ...outer, from: both, outer }),
      ...shared.map(
        (name) =>
          ({ kind: 'strict', operator: '=', args: [column(left.rows, name), column(right.rows, name)] }) as const,
      ),
      ...(node.isNatural && both.open ? [opaque(both.columns.map(({ expr }) => expr))] : []),
    ];

    const type = node.jointype?.replace('JOIN_', '');
    const [leftPart, rightPart] = [left, right].map((side, at) => {
      if (type !== 'FULL' && type !== ['RIGHT', 'LEFT'][at]) return undefined;
      const part = side.enclose(`it is on the outer side of a ${type} JOIN`);
      part.conditions.push(...conditions);
      part.always = type !== 'FULL' && side.rows.always && node.quals?.A_Const?.boolval?.boolval;
      return part;
    });
    if (leftPart && rightPart) [leftPart.opposite, rightPart.opposite] = [rightPart, leftPart];
    for (const expr of conditions) {
      const within = [leftPart ?? [], rightPart ?? []].flat();
      this.builder.model.filters.push(
        leftPart && rightPart ? { expr, within: [], between: [leftPart, rightPart] } : { expr, within },
      );
    }

    const a = leftPart ? outerSide(left.rows, leftPart) : left.rows;
    const b = rightPart ? outerSide(right.rows, rightPart) : right.rows;
    const merged = shared.map((name): Column => {
      const args = [column(a, name), column(b, name)];
      return { name, expr: type === 'FULL' ? { kind: 'coalesce', args } : (args[type === 'RIGHT' ? 1 : 0] as Expr) };
    });
    const joined = combine(a, b);
    return { ...joined, columns: [...merged, ...joined.columns.filter(({ name }) => !shared.includes(name))] };
  }
}

/** The model of a statement and its result columns, or nothing where they cannot be followed. */
export function readStatement(tree: Tree, catalog: Catalog): { model: Model; columns: Expr[] } | undefined {
  const reader = new Reader(catalog);
  try {
    const { columns, open } = reader.query(tree, TOP);
    return open ? undefined : { model: reader.builder.model, columns: columns.map(({ expr }) => expr) };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

// Builds the model of a statement, through its joins, subqueries, WITH queries and views.
import type { Catalog, CatalogColumn, CatalogTable } from './catalog.js';
import { type Context, expression, targets } from './expression.js';
import { type Column, type Expr, type Model, opaque, type Part, type Source } from './model.js';
import {
  combine,
  type From,
  NO_FROM,
  type Rows,
  rangeOf,
  renamed,
  resolve,
  type Scope,
  TOP,
  UNKNOWN_ROWS,
} from './scope.js';
import { conjunctsOf, type Fields, namesOf, nodesIn, type Tree } from './tree.js';

/** A WITH query is read anew at each mention, so a chain of them could take very long. */
const MAX_QUERIES = 300;

/** Rows, and a way to put all that was added to the model for them into a part. */
interface Piece<R extends Rows> {
  readonly rows: R;
  enclose(reason: string, needs?: readonly Source[]): Part;
}

const optional = (part: Part, columns: readonly Column[]): Column[] =>
  columns.map(({ name, expr }) => ({ name, expr: { kind: 'optional', part, inner: expr } }));

const blurred = (rows: Rows): Rows => ({
  ...rows,
  columns: rows.columns.map(({ name, expr }) => ({ name, expr: opaque([expr]) })),
  needs: [],
});

function outerSide(from: From, part: Part): From {
  const ranges = from.ranges.map((range) => ({
    ...range,
    columns: optional(part, range.columns),
    whole: { kind: 'optional', part, inner: range.whole } as const,
  }));
  return { columns: optional(part, from.columns), open: from.open, needs: [], ranges };
}

class Reader {
  readonly model: Model = { sources: [], parts: [], filters: [], unseen: { tables: new Map(), names: new Set() } };
  readonly #catalog: Catalog;
  #queries = 0;

  constructor(catalog: Catalog) {
    this.#catalog = catalog;
  }

  query(tree: Tree, outer: Scope): Rows {
    const [kind, node] = Object.entries(tree)[0] as [string, Fields];
    if (++this.#queries > MAX_QUERIES) throw new RangeError('The statement is too large to follow.');
    const scope = this.#withQueries(node.withClause, outer);
    if (kind === 'SelectStmt') return node.larg ? this.#setOperation(node, scope) : this.#select(node, scope);
    if (/^(?:Insert|Update|Delete)Stmt$/.test(kind)) return this.#write(kind, node, scope);
    this.#skip(tree, scope);
    return UNKNOWN_ROWS;
  }

  #withQueries(clause: Fields | undefined, outer: Scope): Scope {
    let scope: Scope = { from: NO_FROM, outer, ctes: outer.ctes };
    const queries = clause?.ctes?.map((each) => each.CommonTableExpr as Fields) ?? [];
    const add = (name: string, query?: Fields): void => {
      scope = { ...scope, ctes: new Map(scope.ctes).set(name, { query, scope }) };
    };
    if (clause?.recursive) for (const { ctename } of queries) add(ctename);
    for (const query of queries) add(query.ctename, query);
    return scope;
  }

  #piece<R extends Rows>(read: () => R): Piece<R> {
    const { sources, parts, filters } = this.model;
    const lists = [sources, parts, filters];
    const starts = lists.map(({ length }) => length);
    const rows = read();
    const ends = lists.map(({ length }) => length);
    const own = filters.slice(starts[2]);
    return {
      rows,
      enclose(reason, needs = rows.needs) {
        const conditions = own.filter(({ within }) => within.length === 0).map(({ expr }) => expr);
        const part: Part = { kind: 'part', reason, within: [], needs, conditions };
        for (const [at, list] of lists.entries()) {
          for (const { within } of list.slice(starts[at], ends[at])) within.push(part);
        }
        parts.push(part);
        return part;
      },
    };
  }

  #context(scope: Scope, follow: boolean, everyGroup = false): Context {
    return {
      catalog: this.#catalog,
      scope,
      everyGroup,
      subquery: (link) => (follow ? this.#subquery(link, scope) : this.#skip(link, scope)),
    };
  }

  #conditions(condition: Tree | undefined, scope: Scope): Expr[] {
    return conjunctsOf(condition).map((each) => {
      const constant = each.A_Const?.boolval;
      return constant && !constant.boolval ? { kind: 'false' } : expression(each, this.#context(scope, false));
    });
  }

  #require(conditions: readonly Expr[]): void {
    for (const expr of conditions) this.model.filters.push({ expr, within: [] });
  }

  /** Notes what something that is not followed reads, and gives what it may depend on. */
  #skip(tree: unknown, scope: Scope, visited = new Set<unknown>()): Expr {
    const { tables, names } = this.model.unseen;
    for (const range of nodesIn(tree, 'RangeVar')) {
      const table = this.#catalog.table(range);
      if (table) tables.set(table.oid, table);
      for (const inner of [scope.ctes.get(range.relname)?.query, table?.view]) {
        if (inner && !visited.has(inner)) this.#skip(inner, scope, visited.add(inner));
      }
    }
    const references = nodesIn(tree, 'ColumnRef').map(({ fields }) => namesOf(fields));
    for (const reference of references) names.add(reference.at(-1) as string);
    return opaque(references.map((reference) => resolve(scope, reference)));
  }

  #subquery(link: Fields, scope: Scope): Expr {
    if (link.subLinkType !== 'EXPR_SUBLINK' && link.subLinkType !== 'ARRAY_SUBLINK') return this.#skip(link, scope);
    const { rows, enclose } = this.#piece(() => this.query(link.subselect, scope));
    const part = enclose('its subquery may give no row');
    const inner = rows.columns[0]?.expr ?? opaque();
    if (link.subLinkType === 'EXPR_SUBLINK') return { kind: 'optional', part, inner };
    return inner.kind === 'row' ? { ...inner, many: part } : opaque([{ kind: 'optional', part, inner }]);
  }

  #select(node: Fields, outer: Scope): Rows {
    if (node.valuesLists) {
      this.#skip(node.valuesLists, outer);
      return UNKNOWN_ROWS;
    }
    const calls = nodesIn(node.targetList, 'FuncCall', 'SubLink').filter(({ over }) => !over);
    const input = this.#piece(() => this.#input(NO_FROM, node.fromClause, node.whereClause, outer));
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
    this.#require(this.#conditions(node.havingClause, scope));
    // A function that gives a set may give no row for NULL.
    const sets = calls.filter((call) => this.#catalog.kindOf(call) === 'set');
    this.#require(sets.map((FuncCall) => expression({ FuncCall }, this.#context(scope, false))));
    const limit = node.limitCount?.A_Const?.ival;
    if (limit && !limit.ival) this.#require([{ kind: 'false' }]);
    const rows = {
      ...targets(node.targetList ?? [], this.#context(scope, true, !node.havingClause)),
      needs: from.needs,
    };
    return hasSets ? blurred(rows) : rows;
  }

  #input(first: From, items: readonly Tree[] = [], where: Tree | undefined, outer: Scope): From {
    const from = items.reduce((before, item) => combine(before, this.#fromItem(item, before, outer)), first);
    this.#require(this.#conditions(where, { ...outer, from, outer }));
    return from;
  }

  #setOperation(node: Fields, scope: Scope): Rows {
    const pieces = [node.larg, node.rarg].map((SelectStmt) => this.#piece(() => this.query({ SelectStmt }, scope)));
    const branches = pieces.map(({ enclose }) => enclose('', []));
    for (const branch of branches) branch.branches = branches;
    const { columns, open } = (pieces[0] as Piece<Rows>).rows;
    const rows = {
      columns: columns.map(({ name }, at) => {
        const args = pieces.map((piece) => piece.rows.columns[at]?.expr ?? opaque());
        return { name, expr: { kind: 'union', branches, args } as const };
      }),
      open,
      needs: [],
    };
    // A row that is always there may always come first.
    const hasFallback = node.limitCount && pieces.some((piece) => piece.rows.needs.length === 0);
    return node.op === 'SETOP_UNION' && !hasFallback ? rows : blurred(rows);
  }

  #write(kind: string, node: Fields, outer: Scope): Rows {
    const table = this.#catalog.table(node.relation);
    const returning = node.returningClause?.exprs ?? node.returningList ?? [];
    this.#skip([node.selectStmt, node.targetList], outer);
    if (table === undefined || table.view) return UNKNOWN_ROWS;
    const alias = node.relation.alias?.aliasname ?? node.relation.relname;
    const before = rangeOf(this.#table(table), alias);
    const input = this.#input(before, node.fromClause ?? node.usingClause, node.whereClause, outer);

    const given = (node.cols ?? node.targetList)?.map((each) => each.ResTarget?.name as string | undefined);
    const keepsNull = ({ name, hasDefault, tiedTo }: CatalogColumn): boolean => {
      if (kind === 'DeleteStmt') return true;
      if (table.rewrites || tiedTo.length > 0 || (given?.includes(name) ?? node.selectStmt)) {
        return false;
      }
      return kind === 'UpdateStmt' || !hasDefault;
    };
    const columns = before.columns.map((column, at) =>
      keepsNull(table.columns[at] as CatalogColumn) ? column : { ...column, expr: opaque([column.expr]) },
    );
    const others = { ...input, columns: input.columns.slice(columns.length), ranges: input.ranges.slice(1) };
    const from = combine(rangeOf({ ...before, columns }, alias), others);
    return { ...targets(returning, this.#context({ ...outer, from, outer }, true)), needs: [] };
  }

  #table(table: CatalogTable): Rows {
    const source: Source = { table, within: [] };
    this.model.sources.push(source);
    const columns = table.columns.map((column) => ({
      name: column.name,
      expr: { kind: 'cell', source, column } as const,
    }));
    return { columns, open: false, needs: [source] };
  }

  #named(range: Fields, scope: Scope): Rows {
    const cte = range.schemaname === undefined ? scope.ctes.get(range.relname) : undefined;
    if (cte)
      return cte.query
        ? renamed(this.query(cte.query.ctequery, cte.scope), namesOf(cte.query.aliascolnames))
        : UNKNOWN_ROWS;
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
    // A function may give no row for a NULL.
    else this.#require([this.#skip(item, lateral)]);
    return rangeOf(renamed(rows, namesOf(node.alias?.colnames)), node.alias?.aliasname ?? node.relname);
  }

  #join(node: Fields, before: From, outer: Scope): From {
    const left = this.#piece(() => this.#fromItem(node.larg, before, outer));
    const right = this.#piece(() => this.#fromItem(node.rarg, combine(before, left.rows), outer));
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
      ...shared.map((name) => ({ kind: 'strict', args: [column(left.rows, name), column(right.rows, name)] }) as const),
      ...(node.isNatural && both.open ? [opaque(both.columns.map(({ expr }) => expr))] : []),
    ];

    const type = node.jointype?.replace('JOIN_', '');
    const [leftPart, rightPart] = [left, right].map((side, at) => {
      if (type !== 'FULL' && type !== ['RIGHT', 'LEFT'][at]) return undefined;
      const part = side.enclose(`it is on the outer side of a ${type} JOIN`);
      part.conditions.push(...conditions);
      return part;
    });
    if (leftPart && rightPart) [leftPart.opposite, rightPart.opposite] = [rightPart, leftPart];
    for (const expr of conditions) {
      const within = [leftPart ?? [], rightPart ?? []].flat();
      this.model.filters.push(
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
    return open ? undefined : { model: reader.model, columns: columns.map(({ expr }) => expr) };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

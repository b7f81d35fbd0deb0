// The rows of INSERT, UPDATE and DELETE, as RETURNING sees them.
import type { ModelBuilder } from './builder.js';
import type { CatalogColumn, CatalogTable } from './catalog.js';
import { type Context, expression, targets, withGenerated } from './expression.js';
import { bare, type Expr, opaque } from './model.js';
import { combine, type From, type Rows, rangeOf, type Scope, UNKNOWN_ROWS } from './scope.js';
import type { Fields, Tree } from './tree.js';
import { defaultOf, insertedColumns, stored } from './written.js';

/** What reading a write needs from the reader of queries. */
export interface QueryReader {
  readonly builder: ModelBuilder;
  query(tree: Tree, outer: Scope): Rows;
  context(scope: Scope, follow: boolean): Context;
  input(first: From, items: readonly Tree[] | undefined, where: Tree | undefined, outer: Scope): From;
}

/** What a statement gives a column, if anything. */
type Values = (column: CatalogColumn) => Expr | undefined;

function assignedBy(list: readonly Tree[], context: Context): Values {
  const assignments = list.map((each) => each.ResTarget as Fields);
  return (column) => {
    const assignment = assignments.find(({ name }) => name === column.name);
    if (assignment === undefined) return undefined;
    if (assignment.val.SetToDefault) return defaultOf(column);
    const value = expression(assignment.val, context);
    // `SET tags[1] = NULL` sets only an element.
    return assignment.indirection ? opaque([value]) : value;
  };
}

function insertedBy(node: Fields, table: CatalogTable, reader: QueryReader, outer: Scope): Values {
  const rows = node.selectStmt && reader.query(node.selectStmt, outer);
  const names = insertedColumns(node, table, rows?.open ? undefined : rows?.columns.length);
  return (column) => {
    if (names && !names.includes(column.name)) return defaultOf(column);
    const lists = node.selectStmt?.SelectStmt?.valuesLists ?? [];
    const takesDefault = lists.some(({ List }) => List?.items?.[names?.indexOf(column.name) ?? -1]?.SetToDefault);
    if (takesDefault && !column.hasDefault) return defaultOf(column);
    const isPartial = node.cols?.some(({ ResTarget }) => ResTarget?.name === column.name && ResTarget.indirection);
    return (names && !isPartial && rows?.columns[names.indexOf(column.name)]?.expr) || opaque();
  };
}

/** The value behind a VALUES list of one row. */
const single = (expr: Expr): Expr => (expr.kind === 'union' && expr.args.length === 1 ? (expr.args[0] as Expr) : expr);

function rowAfter(
  before: Rows,
  table: CatalogTable,
  event: 'insert' | 'update',
  values: Values,
  builder: ModelBuilder,
): Rows {
  const columns = table.columns.map((column, at) => {
    const old = before.columns[at]?.expr as Expr;
    const given = values(column);
    // The statement fails if it writes NULL to a NOT NULL column, so a row that is returned had no NULL for it.
    const source = given && single(given);
    if (source && column.notNull && /^(?:cell|parameter)$/.test(bare(source).kind)) {
      builder.require([{ kind: 'isNotNull', args: [source] }]);
    }
    const isKept = given === undefined && column.notNull;
    const value = column.isGenerated ? opaque() : (given ?? old);
    return { name: column.name, expr: isKept ? old : stored(table, event, column, value) };
  });
  return withGenerated({ ...before, columns }, table, builder.catalog);
}

/** With `ON CONFLICT DO UPDATE`, a row may be the one that was inserted, or a stored one that was updated. */
function orUpdated(
  inserted: Rows,
  before: Rows,
  conflict: Fields,
  scope: Scope,
  reader: QueryReader,
  table: CatalogTable,
): Rows {
  const from = combine(scope.from, rangeOf(inserted, 'excluded'));
  const values = assignedBy(conflict.targetList ?? [], reader.context({ ...scope, from }, false));
  const columns = inserted.columns.map(({ name, expr }, at) => {
    const column = table.columns[at] as CatalogColumn;
    const updated = stored(table, 'update', column, values(column) ?? (before.columns[at]?.expr as Expr));
    return { name, expr: { kind: 'strict', args: [expr], nullIf: [expr, updated] } as const };
  });
  return { ...inserted, columns };
}

export function returnedRows(kind: string, node: Fields, outer: Scope, reader: QueryReader): Rows {
  const { builder } = reader;
  const table = builder.catalog.table(node.relation);
  if (table === undefined || table.view) {
    builder.skip([node.selectStmt, node.targetList], outer);
    return UNKNOWN_ROWS;
  }
  const alias = node.relation.alias?.aliasname ?? node.relation.relname;
  const before = rangeOf(withGenerated(builder.table(table), table, builder.catalog), alias);
  const input = reader.input(before, node.fromClause ?? node.usingClause, node.whereClause, outer);
  const scope = { ...outer, from: input, outer };
  let after: Rows = before;
  if (kind === 'UpdateStmt') {
    after = rowAfter(before, table, 'update', assignedBy(node.targetList ?? [], reader.context(scope, true)), builder);
  } else if (kind === 'InsertStmt') {
    after = rowAfter(before, table, 'insert', insertedBy(node, table, reader, outer), builder);
    const conflict = node.onConflictClause;
    if (conflict?.targetList) after = orUpdated(after, before, conflict, scope, reader, table);
  }
  const others = { ...input, columns: input.columns.slice(after.columns.length), ranges: input.ranges.slice(1) };
  const from = combine(rangeOf(after, alias), others);
  const returning = node.returningClause?.exprs ?? node.returningList ?? [];
  return { ...targets(returning, reader.context({ ...scope, from }, true)), needs: [] };
}

// The rows of UNION, INTERSECT, EXCEPT and VALUES, from those of their branches.
import type { Piece } from './builder.js';
import { bare, type Expr, opaque, type Part } from './model.js';
import type { Rows } from './scope.js';
import type { Fields } from './tree.js';

/** Rows for which no NULL can be shown, though they have none where `rows` has none. */
export const blurred = (rows: Rows): Rows => ({
  ...rows,
  columns: rows.columns.map(({ name, expr }) => ({ name, expr: opaque([expr], [expr]) })),
  needs: [],
});

const columnOf = ({ rows }: Piece, at: number): Expr => rows.columns[at]?.expr ?? opaque();

function rowsLike({ rows }: Piece, exprAt: (at: number) => Expr): Rows {
  return { columns: rows.columns.map(({ name }, at) => ({ name, expr: exprAt(at) })), open: rows.open, needs: [] };
}

/** Rows that each come from one of the pieces. */
export function unionOf(pieces: readonly Piece[]): Rows {
  const branches = pieces.map(({ enclose }) => enclose('', []));
  for (const branch of branches) branch.branches = branches;
  return rowsLike(pieces[0] as Piece, (at) => ({
    kind: 'union',
    branches,
    args: pieces.map((piece) => columnOf(piece, at)),
  }));
}

/** Whether the right side of an EXCEPT can lack a row that the left has: it reads other columns, or only some rows. */
function canDiffer(left: Piece, right: Piece, part: Part): boolean {
  const exprs = right.rows.columns.map(({ expr }) => bare(expr));
  if (right.rows.needs.length === 0 || exprs.some(({ kind }) => kind === 'null')) return false;
  const isOther = (expr: Expr, at: number): boolean => {
    const own = bare(columnOf(left, at));
    if (own.kind !== 'cell' || expr.kind !== 'cell') return false;
    return own.source.table.oid !== expr.source.table.oid || own.column.name !== expr.column.name;
  };
  return part.conditions.length > 0 || exprs.some(isOther);
}

export function setOperation(node: Fields, left: Piece, right: Piece): Rows {
  if (node.op === 'SETOP_UNION') {
    // A row that is always there may always come first.
    const hasFallback = node.limitCount && [left, right].some(({ rows }) => rows.needs.length === 0);
    const rows = unionOf([left, right]);
    return hasFallback ? blurred(rows) : rows;
  }
  const [a, b] = [left, right].map(({ enclose }) => {
    const part = enclose('', []);
    part.branches = [part];
    return part;
  }) as [Part, Part];
  const sideOf = (piece: Piece, part: Part, at: number): Expr => ({
    kind: 'union',
    branches: [part],
    args: [columnOf(piece, at)],
  });
  if (node.op === 'SETOP_INTERSECT') {
    return blurred(rowsLike(left, (at) => ({ kind: 'coalesce', args: [sideOf(left, a, at), sideOf(right, b, at)] })));
  }
  const rows = rowsLike(left, (at) => sideOf(left, a, at));
  return canDiffer(left, right, b) ? rows : blurred(rows);
}

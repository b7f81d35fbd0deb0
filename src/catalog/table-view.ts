// A write to a view lands in the table beneath, whose defaults, triggers and indexes therefore describe the view too.
import type { TableColumn, TableInfo } from './table-info.js';

/** What only a view's description has. */
export interface ViewFacts {
  /** The parse tree of its query. */
  readonly viewTree: string | undefined;
  /** The `tgtype` bits of its INSTEAD OF triggers. */
  readonly instead: number;
}

const ON_INSERT = 4;

/** Names in a parse tree have their braces and spaces escaped. */
const TOKEN = /\\.|[{}]|:resno (\d+)|:resorigtbl (\d+) :resorigcol (\d+)/gs;

/** Where each column comes from, by its number. The catalog says so nowhere but in the tree's outermost target list. */
function originsOf(tree: string): Map<number, { table: number; column: number }> {
  const origins = new Map<number, { table: number; column: number }>();
  let [depth, number] = [0, 0];
  for (const [token, resno, table, column] of tree.matchAll(TOKEN)) {
    if (token === '{') depth++;
    else if (token === '}') depth--;
    else if (depth === 2 && resno) number = Number(resno);
    else if (depth === 2 && Number(table) > 0) origins.set(number, { table: Number(table), column: Number(column) });
  }
  return origins;
}

/** Completes a view's description with that of the table beneath, which `read` gives by its OID. */
export async function throughView(
  view: TableInfo,
  { viewTree = '', instead }: ViewFacts,
  read: (oid: number) => Promise<TableInfo | undefined>,
): Promise<TableInfo> {
  const origins = originsOf(viewTree);
  const [oid, ...others] = new Set(view.columns.flatMap(({ number }) => origins.get(number)?.table ?? []));
  const beneath = oid === undefined || others.length > 0 ? undefined : await read(oid);
  const under = (column: TableColumn) =>
    beneath?.columns.find(({ number }) => number === origins.get(column.number)?.column);
  const namesOf = (name: string | null | undefined) =>
    view.columns.filter((column) => name && under(column)?.name === name).map((column) => column.name);

  const columns = view.columns.map((own) => {
    const column = { ...own, origin: under(own)?.origin ?? under(own)?.name };
    if (column.defaultSql !== undefined || instead & ON_INSERT) return column;
    const origin = view.hasRules ? undefined : under(column);
    if (origin === undefined) return { ...column, canCallDefault: false };
    const { defaultSql, volatileDefault, canCallDefault } = origin;
    return { ...column, defaultSql, volatileDefault, canCallDefault };
  });
  if (beneath === undefined) return { ...view, columns, canLock: false };
  const isAutomatic = instead === 0 && !view.hasRules;
  return {
    ...view,
    columns,
    beneath,
    btrees: isAutomatic ? beneath.btrees.map((names) => names.map((name) => namesOf(name)[0] ?? null)) : [],
    hasTriggers: view.hasTriggers || beneath.hasTriggers,
    watchedColumns: beneath.watchedColumns.map((names) => names.flatMap(namesOf)),
    rowSecurity: beneath.rowSecurity,
    referencesItself: beneath.referencesItself,
    canLock:
      view.canLock && isAutomatic && !beneath.remote && (beneath.kind !== 'view' || beneath.beneath !== undefined),
    uniqueBeneath: [
      ...beneath.uniqueIndexes
        .filter((index) => !index.deferred && index.predicateSql === undefined)
        .map((index) => index.columns.map(({ name }) => name ?? null)),
      ...(beneath.uniqueBeneath ?? []),
    ].map((names) => names.map((name) => namesOf(name)[0] ?? null)),
  };
}

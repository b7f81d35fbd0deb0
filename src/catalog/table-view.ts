// A write to a view lands in its base table, whose defaults, triggers and indexes therefore describe the view too.
import type { TableColumn, TableInfo } from './table-info.js';
import { filtersBy } from './view-filter.js';

/** What only a view's description has. */
export interface ViewFacts {
  /** The parse tree of its query. */
  readonly viewTree: string | undefined;
  /** That query as SQL. */
  readonly definition: string | undefined;
  /** The `tgtype` bits of its INSTEAD OF triggers. */
  readonly instead: number;
  /** `security_barrier`, which keeps a join from using the base table's indexes. */
  readonly barrier: boolean;
}

const ON_INSERT = 4;

/** Names in a parse tree have their braces and spaces escaped. */
const TOKEN =
  /\\.|[{}]|:resno (\d+)|:resorigtbl (\d+) :resorigcol (\d+)|:has(?:Aggs|WindowFuncs|TargetSRFs) true|:(?:cteList|groupClause|groupingSets|havingQual|distinctClause|setOperations|limitCount|limitOffset) (?!<>)/gs;

interface ViewQuery {
  /** Where each column comes from, by its number. */
  readonly origins: ReadonlyMap<number, { readonly table: number; readonly column: number }>;
  /** Whether it neither groups nor combines nor limits rows, so that each is a stored one. */
  readonly isPlain: boolean;
}

/** Reads the outermost query of a parse tree. The catalog has these facts nowhere else. */
function queryOf(tree: string): ViewQuery {
  const origins = new Map<number, { table: number; column: number }>();
  let [depth, number, isPlain] = [0, 0, true];
  for (const [token, resno, table, column] of tree.matchAll(TOKEN)) {
    if (token === '{') depth++;
    else if (token === '}') depth--;
    else if (depth === 1 && token.startsWith(':')) isPlain = false;
    else if (depth === 2 && resno) number = Number(resno);
    else if (depth === 2 && Number(table) > 0) origins.set(number, { table: Number(table), column: Number(column) });
  }
  return { origins, isPlain };
}

/** Completes a view's description with that of its base table, which `read` gives by its OID. */
export async function throughView(
  view: TableInfo,
  { viewTree = '', definition = '', instead, barrier }: ViewFacts,
  read: (oid: number) => Promise<TableInfo | undefined>,
): Promise<TableInfo> {
  const { origins, isPlain } = queryOf(viewTree);
  const [oid, ...others] = new Set(view.columns.flatMap(({ number }) => origins.get(number)?.table ?? []));
  const baseTable = oid === undefined || others.length > 0 ? undefined : await read(oid);
  const under = (column: TableColumn) =>
    baseTable?.columns.find(({ number }) => number === origins.get(column.number)?.column);
  const namesOf = (name: string | null | undefined) =>
    view.columns.filter((column) => name && under(column)?.name === name).map((column) => column.name);

  const columns = view.columns.map((own) => {
    const column = { ...own, origin: under(own)?.origin ?? under(own)?.name };
    if (instead & ON_INSERT) return column;
    // An INSERT may name only one of the columns that show the same column of the base table.
    if (namesOf(under(column)?.name).length > 1) return { ...column, canCallDefault: false };
    if (column.defaultSql !== undefined) return column;
    const origin = view.hasRules ? undefined : under(column);
    if (origin === undefined) return { ...column, canCallDefault: false };
    const { defaultSql, volatileDefault, canCallDefault } = origin;
    return { ...column, defaultSql, volatileDefault, canCallDefault };
  });
  if (baseTable === undefined) return { ...view, columns, canLock: false };
  const isAutomatic = instead === 0 && !view.hasRules;
  const isDirect = isPlain && (isAutomatic || !/JOINEXPR|:subquery \{/.test(viewTree));
  // An automatic view is written with its owner's privileges. A trigger or rule may have others.
  const mayLock = isAutomatic
    ? !baseTable.remote && (baseTable.kind !== 'view' || baseTable.baseTable !== undefined)
    : baseTable.canLock;
  return {
    ...view,
    columns,
    baseTable,
    btrees: (isDirect && !barrier ? baseTable.btrees : [])
      .filter(({ predicateSql }) => predicateSql === undefined || (isAutomatic && filtersBy(definition, predicateSql)))
      .map((btree) => ({ columns: btree.columns.map((name) => namesOf(name)[0] ?? null) })),
    hasTriggers: view.hasTriggers || baseTable.hasTriggers,
    hasStatementTriggers: view.hasStatementTriggers || baseTable.hasStatementTriggers,
    rowTriggers: [
      ...view.rowTriggers,
      ...baseTable.rowTriggers.map((trigger) => ({
        ...trigger,
        assigns: trigger.assigns?.flatMap(namesOf),
        rewrites: trigger.rewrites?.flatMap(namesOf),
      })),
    ],
    closingFunctions: [...view.closingFunctions, ...baseTable.closingFunctions],
    watchedColumns: baseTable.watchedColumns.map((names) => names.flatMap(namesOf)),
    rowSecurity: baseTable.rowSecurity,
    defaultsReadTable: view.defaultsReadTable || baseTable.defaultsReadTable,
    referencesItself: baseTable.referencesItself,
    hasDeferrableIndex: baseTable.hasDeferrableIndex,
    canLock: view.canLock && isDirect && mayLock && baseTable.kind !== 'materialized view',
    baseUniqueKeys: [
      ...baseTable.uniqueIndexes
        .filter((index) => !index.deferred && index.predicateSql === undefined)
        .map((index) => index.columns.map(({ name }) => name ?? null)),
      ...(baseTable.baseUniqueKeys ?? []),
    ].map((names) => names.map((name) => namesOf(name)[0] ?? null)),
  };
}

// The parse tree of libpg-query: each node is an object with one key, its kind.
import { loadPackage } from '../packages.js';

export type Tree = Readonly<Record<string, Fields | undefined>>;

/** The members of a node. It has only those of its kind, and none that is false, zero or empty. */
export interface Fields {
  readonly sval: string;
  readonly name?: string & readonly Tree[];
  readonly kind?: string;
  readonly op?: string;
  readonly isnull?: boolean;
  readonly boolval?: { readonly boolval?: boolean };
  readonly ival?: { readonly ival?: number };
  readonly boolop?: string;
  readonly nulltesttype?: string;
  readonly subLinkType?: string;
  readonly jointype?: string;
  readonly isNatural?: boolean;
  readonly recursive?: boolean;
  readonly agg_star?: boolean;
  readonly schemaname?: string;
  readonly relname: string;
  readonly ctename: string;
  readonly alias?: { readonly aliasname: string; readonly colnames?: readonly Tree[] };
  readonly typeName?: { readonly arrayBounds?: unknown };
  readonly arg: Tree;
  readonly val: Tree;
  /** A node in a join, and its bare members in a set operation. */
  readonly larg: Tree & Fields;
  readonly rarg: Tree & Fields;
  readonly lexpr?: Tree;
  readonly rexpr: Tree;
  readonly subselect: Tree;
  readonly subquery: Tree;
  readonly ctequery: Tree;
  readonly lateral?: boolean;
  readonly quals?: Tree;
  readonly whereClause?: Tree;
  readonly havingClause?: Tree;
  readonly limitCount?: Tree;
  readonly agg_filter?: Tree;
  readonly over?: Fields;
  readonly relation: Fields;
  readonly withClause?: Fields;
  readonly selectStmt?: Tree;
  readonly onConflictClause?: Fields;
  readonly indirection?: readonly Tree[];
  readonly number: number;
  readonly booltesttype?: string;
  readonly frameOptions?: number;
  readonly refname?: string;
  readonly ordinality?: boolean;
  readonly testexpr?: Tree;
  readonly limitOffset?: Tree;
  readonly distinctClause?: readonly Tree[];
  readonly expr: Tree;
  readonly result: Tree;
  readonly defresult?: Tree;
  readonly items?: readonly Tree[];
  readonly functions?: readonly Tree[];
  readonly returningClause?: { readonly exprs?: readonly Tree[] };
  readonly returningList?: readonly Tree[];
  readonly fields: readonly Tree[];
  readonly funcname: readonly Tree[];
  readonly args?: readonly Tree[];
  readonly ctes?: readonly Tree[];
  readonly cols?: readonly Tree[];
  readonly aliascolnames?: readonly Tree[];
  readonly targetList?: readonly Tree[];
  readonly fromClause?: readonly Tree[];
  readonly usingClause?: readonly Tree[];
  readonly groupClause?: readonly Tree[];
  readonly valuesLists?: readonly Tree[];
}

/** The tree of one statement, or nothing if it is not understood. */
export type Parse = (sql: string) => Tree | undefined;

interface Parser {
  loadModule(): Promise<void>;
  parseSync(sql: string): { stmts?: { stmt?: Tree }[] };
}

export async function loadParser(tsconfig: string): Promise<Parse> {
  const parser = (await loadPackage<Parser>(tsconfig, 'libpg-query')) as Parser;
  await parser.loadModule();
  return (sql) => {
    try {
      return parser.parseSync(sql).stmts?.[0]?.stmt;
    } catch {
      // The server is the judge of syntax, and may be of another version.
      return undefined;
    }
  };
}

export const namesOf = (list: readonly Tree[] = []): string[] => list.map((each) => each.String?.sval ?? '*');

export const functionName = (call: Fields): string => namesOf(call.funcname).at(-1) as string;

/** All nodes of a kind, at any depth, without looking into those of the kind `except`. */
export function nodesIn(tree: unknown, kind: string, except?: string, found: Fields[] = []): Fields[] {
  if (typeof tree !== 'object' || tree === null) return found;
  for (const key in tree) {
    const child = (tree as Tree)[key] as Fields;
    // The table that a statement writes to is not wrapped as a node.
    if (key === kind || (kind === 'RangeVar' && key === 'relation' && child.relname)) found.push(child);
    if (key !== except) nodesIn(child, kind, except, found);
  }
  return found;
}

/** The parts of a condition that are joined by AND. */
export function conjunctsOf(condition: Tree | undefined): Tree[] {
  if (condition?.BoolExpr?.boolop === 'AND_EXPR') return condition.BoolExpr.args?.flatMap(conjunctsOf) ?? [];
  return condition ? [condition] : [];
}

// What the catalog says about the tables, views and functions that some statements name.
import { findTable, type RowTrigger } from '../../catalog/index.js';
import type { Session } from '../../connection/index.js';
import { quoteLiteral } from '../../sql/index.js';
import { readSetFunctions, type SetFunction } from './set-functions.js';
import { conjunctsOf, type Fields, functionName, namesOf, nodesIn, type Parse, type Tree } from './tree.js';

export interface CatalogColumn {
  readonly name: string;
  readonly typeOid: number;
  readonly isArray: boolean;
  readonly isRange: boolean;
  /** Also true for an identity column and a generated one. */
  readonly hasDefault: boolean;
  readonly isGenerated: boolean;
  /** The expression of a generated column, if nothing else decides whether that is NULL. */
  generated?: Tree | undefined;
  /** Whether the column itself has a NOT NULL constraint. */
  readonly declaredNotNull: boolean;
  /** Whether that, its domain or a CHECK constraint is sure to keep NULL out of it. */
  notNull: boolean;
  /** Whether nothing that is known keeps NULL out of it. */
  nullable: boolean;
  /** Whether a CHECK constraint limits its values, or for an enum a partition's bounds or a policy may. */
  readonly checked: boolean;
  /** The columns whose values decide, by a CHECK constraint, whether this one may be NULL. */
  readonly tiedTo: string[];
  /** The columns that it is a foreign key to, directly or through others, as `oid.name`. */
  readonly references: readonly string[];
}

export interface CatalogTable {
  readonly schema: string;
  readonly oid: number;
  readonly name: string;
  readonly columns: readonly CatalogColumn[];
  /** Whether it is a table whose rows are on this server. */
  readonly isLocal: boolean;
  readonly hasRules: boolean;
  /** Its row triggers, if one of the statements writes to it. */
  triggers: readonly RowTrigger[];
  /** The query of a view. */
  readonly view: Tree | undefined;
}

/** `strict`: NULL for any NULL argument. `set`: it may give no row. */
export type FunctionKind = 'strict' | 'aggregate' | 'set' | 'other';

// A column is taken as nullable only if that is all there is to know. Not so with a partition key,
// one that a policy looks at, one of a domain with a rule on NULL, or one of a foreign table or the system's.
// The planner thinks the query worth compiling, which takes far longer than running it.
const tablesSql = (wanted: string): string => `
SET LOCAL jit = off;
SELECT wanted.name, json_build_object(
  'oid', c.oid::int8, 'name', c.relname, 'schema', (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace),
  'isLocal', c.relkind IN ('r', 'p'), 'hasRules', c.relhasrules, 'triggers', '{}'::text[],
  'mayHaveTriggers', c.relhassubclass OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND tgtype & 3 = 3),
  'view', CASE WHEN c.relkind IN ('v', 'm') AND c.oid >= 16384 THEN pg_get_viewdef(c.oid) END,
  'checks', array(SELECT pg_get_expr(conbin, conrelid) FROM pg_constraint WHERE conrelid = c.oid AND contype = 'c'),
  'columns', array(
    SELECT json_build_object(
      'name', attname, 'typeOid', atttypid::int8, 'isArray', t.typcategory = 'A', 'isRange', t.typcategory = 'R',
      'tiedTo', '{}'::text[],
      'hasDefault', atthasdef OR attidentity <> '' OR t.typdefault IS NOT NULL, 'isGenerated', attgenerated <> '',
      'generatedSql', (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef
        WHERE adrelid = c.oid AND adnum = attnum AND attgenerated <> ''),
      'declaredNotNull', attnotnull, 'notNull', attnotnull OR t.typnotnull,
      'checked', t.typtype = 'd' OR t.typtype = 'e' AND (c.relispartition OR c.relrowsecurity)
        OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'c' AND attnum = ANY (conkey)),
      'nullable', NOT attnotnull AND c.relkind IN ('r', 'p') AND c.oid >= 16384
        AND NOT EXISTS (SELECT FROM pg_partitioned_table WHERE attnum = ANY (partattrs)
          AND (partrelid = c.oid OR c.relispartition AND partrelid IN (SELECT pg_partition_ancestors(c.oid))))
        AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_policy'::regclass
          AND refclassid = c.tableoid AND refobjid = c.oid AND refobjsubid = attnum)
        AND (t.typtype <> 'd' OR NOT EXISTS (
          WITH RECURSIVE d AS (
            SELECT t.oid, t.typbasetype, t.typnotnull
            UNION SELECT b.oid, b.typbasetype, b.typnotnull FROM d JOIN pg_type b ON b.oid = d.typbasetype)
          SELECT FROM d LEFT JOIN pg_constraint k ON k.contypid = d.oid
          WHERE d.typnotnull OR pg_get_constraintdef(k.oid) ~ 'NOT NULL')),
      'references', array(
        WITH RECURSIVE r (relation, number) AS (
          SELECT c.oid, attnum
          UNION
          SELECT confrelid, confkey[array_position(conkey, number)]
          FROM r JOIN pg_constraint ON conrelid = relation AND contype = 'f' AND number = ANY (conkey))
        SELECT relation || '.' || (SELECT f.attname FROM pg_attribute f WHERE f.attrelid = relation AND f.attnum = number)
        FROM r))
    FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
    WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum))
FROM json_to_recordset(${quoteLiteral(wanted)}) AS wanted (name text, schema text, relation text)
JOIN pg_class c ON c.relname = wanted.relation AND CASE WHEN wanted.schema IS NULL THEN pg_table_is_visible(c.oid)
  ELSE c.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = wanted.schema) END`;

const FUNCTIONS_SQL = `
SELECT proname, CASE WHEN bool_or(prokind = 'a') THEN 'aggregate' WHEN bool_or(proretset) THEN 'set'
  WHEN bool_and(proisstrict AND provariadic = 0) THEN 'strict' ELSE 'other' END,
  bool_and(oid < 16384 OR prolang IN (SELECT oid FROM pg_language WHERE lanname IN ('internal', 'c')))
FROM pg_proc WHERE proname IN (SELECT json_array_elements_text($1)) GROUP BY 1`;

const keyOf = ({ schemaname, relname }: Fields): string => JSON.stringify([schemaname, relname]);

/** Whether a condition could be false, and not just NULL, because a column is NULL. */
function seesNulls(condition: Tree): boolean {
  const kinds = ['NullTest', 'BooleanTest', 'CoalesceExpr', 'CaseExpr'];
  return (
    kinds.some((kind) => nodesIn(condition, kind).length > 0) ||
    nodesIn(condition, 'A_Expr').some(({ kind }) => kind?.endsWith('DISTINCT')) ||
    nodesIn(condition, 'FuncCall').some(
      (call) => !/^(?:(?:char_|octet_)?length|lower|upper|btrim)$/.test(functionName(call)),
    )
  );
}

function applyCheck(columns: readonly CatalogColumn[], condition: Tree): void {
  if (!seesNulls(condition)) return;
  const names = nodesIn(condition, 'ColumnRef').map(({ fields }) => namesOf(fields).at(-1) as string);
  const isPlain = condition.NullTest?.nulltesttype === 'IS_NOT_NULL' && condition.NullTest.arg.ColumnRef;
  // As in `x IS NULL OR x > 0`.
  const allowed = (condition.BoolExpr?.boolop === 'OR_EXPR' ? (condition.BoolExpr.args ?? []) : [])
    .filter(({ NullTest }) => NullTest?.nulltesttype === 'IS_NULL')
    .map(({ NullTest }) => namesOf(NullTest?.arg.ColumnRef?.fields).at(-1));
  for (const column of columns.filter(({ name }) => names.includes(name) && !allowed.includes(name))) {
    const others = names.filter((name) => name !== column.name);
    if (others.length === 0) column.nullable = false;
    if (isPlain) column.notNull = true;
    column.tiedTo.push(...others);
  }
}

/** A table as `tablesSql` gives it. */
interface TableJson extends Omit<CatalogTable, 'view' | 'columns'> {
  readonly view: string | null;
  readonly checks: readonly string[];
  readonly mayHaveTriggers: boolean;
  readonly columns: readonly (CatalogColumn & { readonly generatedSql: string | null })[];
}

export class Catalog {
  readonly #withTriggers = new Set<CatalogTable>();
  readonly #builtIn = new Set<string>();
  readonly #setFunctions = new Map<string, SetFunction | undefined>();
  readonly #tables = new Map<string, CatalogTable | undefined>();
  readonly #functions = new Map<string, FunctionKind>();

  /** Reads what `trees` name, and what their views and functions name in turn. */
  static async read(session: Session, parse: Parse, trees: readonly Tree[]): Promise<Catalog> {
    const catalog = new Catalog();
    const all = [...trees];
    for (let fresh = trees; fresh.length > 0; all.push(...fresh)) {
      fresh = [
        ...(await catalog.#readTables(session, parse, fresh)),
        ...(await catalog.#readSets(session, parse, fresh)),
      ];
    }
    const writes = ['InsertStmt', 'UpdateStmt'].flatMap((kind) => nodesIn(all, kind));
    for (const table of new Set(writes.map(({ relation }) => catalog.table(relation)))) {
      if (table && catalog.#withTriggers.has(table))
        table.triggers = (await findTable(session, table))?.rowTriggers ?? [];
    }
    const names = new Set(nodesIn(all, 'FuncCall').map(functionName));
    const { rows } = await session.query(FUNCTIONS_SQL, [JSON.stringify([...names])]);
    for (const [name, kind, builtIn] of rows) {
      catalog.#functions.set(name as string, kind as FunctionKind);
      if (builtIn === 't') catalog.#builtIn.add(name as string);
    }
    return catalog;
  }

  table(range: Fields): CatalogTable | undefined {
    return this.#tables.get(keyOf(range));
  }

  kindOf(call: Fields): FunctionKind {
    return this.#functions.get(functionName(call)) ?? 'other';
  }

  /** Whether a function is PostgreSQL's own, or a compiled one of an extension. */
  isBuiltIn(call: Fields): boolean {
    return this.#builtIn.has(functionName(call));
  }

  setFunction(call: Fields): SetFunction | undefined {
    return this.#setFunctions.get(functionName(call));
  }

  /** Reads the functions that stand in FROM. Gives their queries, and the tables whose rows they return. */
  async #readSets(session: Session, parse: Parse, trees: readonly Tree[]): Promise<Tree[]> {
    const calls = nodesIn(nodesIn(trees, 'RangeFunction'), 'FuncCall');
    const names = [...new Set(calls.map(functionName))].filter((name) => !this.#setFunctions.has(name));
    const found = await readSetFunctions(session, parse, names);
    for (const name of names) this.#setFunctions.set(name, found.get(name));
    return [...found.values()]
      .flatMap(({ query, table }) => [query, table && { RangeVar: table }])
      .filter((tree) => tree !== undefined);
  }

  /** Gives the queries of the views among them, and the expressions of generated columns. */
  async #readTables(session: Session, parse: Parse, trees: readonly Tree[]): Promise<Tree[]> {
    const wanted = nodesIn(trees, 'RangeVar').flatMap((range) => {
      const name = keyOf(range);
      if (this.#tables.has(name)) return [];
      this.#tables.set(name, undefined);
      return { name, schema: range.schemaname, relation: range.relname };
    });
    const rows = (await session.script(tablesSql(JSON.stringify(wanted)))).at(-1)?.rows ?? [];
    return rows.flatMap(([name, json]) => {
      const row: TableJson = JSON.parse(json as string);
      for (const check of row.checks) {
        const condition = parse(`SELECT WHERE ${check}`)?.SelectStmt?.whereClause;
        for (const conjunct of conjunctsOf(condition)) applyCheck(row.columns, conjunct);
      }
      const view = row.view === null ? undefined : parse(row.view);
      for (const column of row.columns.filter(({ generatedSql }) => generatedSql !== null)) {
        const isFree = column.nullable && !column.checked && column.references.length === 1;
        if (isFree) column.generated = parse(`SELECT WHERE ${column.generatedSql}`)?.SelectStmt?.whereClause;
        column.nullable = false;
      }
      const table = { ...row, view };
      this.#tables.set(name as string, table);
      if (row.mayHaveTriggers) this.#withTriggers.add(table);
      return [view, ...row.columns.map(({ generated }) => generated)].filter((tree) => tree !== undefined);
    });
  }
}

// What the catalog says about the project's own functions that return rows, and so stand in FROM as a view does.
import type { Session } from '../../connection/index.js';
import { splitStatements } from '../../sql/index.js';
import type { Fields, Parse, Tree } from './tree.js';

export interface SetFunction {
  /** Its query, if it is written in SQL and has only one. */
  readonly query: Tree | undefined;
  /** The table in `RETURNS SETOF table`. */
  readonly table: Fields | undefined;
  /** The names in `RETURNS TABLE (…)`, or those of its `OUT` parameters. */
  readonly columns: readonly string[];
  readonly source: string;
}

// A function with overloads is left out, because only the server knows which of them a call means.
const SET_FUNCTIONS_SQL = `
SELECT proname, json_build_object(
  'source', coalesce(pg_get_function_sqlbody(p.oid), prosrc),
  'isSql', lanname = 'sql' AND proconfig IS NULL,
  'table', (SELECT json_build_object('schemaname', nspname, 'relname', relname)
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE reltype = prorettype),
  'columns', array(SELECT name FROM unnest(proargnames, proargmodes) a (name, mode) WHERE mode IN ('t', 'o', 'b')))
FROM pg_proc p JOIN pg_language l ON l.oid = prolang
WHERE proname IN (SELECT json_array_elements_text($1)) AND proretset AND lanname IN ('sql', 'plpgsql') AND p.oid >= 16384
  AND NOT EXISTS (SELECT FROM pg_proc other WHERE other.proname = p.proname AND other.oid <> p.oid)`;

function queryOf(source: string, parse: Parse): Tree | undefined {
  const body = source.replace(/^BEGIN ATOMIC(.*)END$/s, '$1');
  const tree = splitStatements(body).length === 1 ? parse(body) : undefined;
  // In a function, `$1` is its own argument and not a parameter of the statement that calls it.
  return tree && JSON.parse(JSON.stringify(tree).replaceAll('{"ParamRef":', '{"FunctionArgument":'));
}

/** Reads those of the functions with these names that return a set. */
export async function readSetFunctions(
  session: Session,
  parse: Parse,
  names: readonly string[],
): Promise<Map<string, SetFunction>> {
  if (names.length === 0) return new Map();
  const { rows } = await session.query(SET_FUNCTIONS_SQL, [JSON.stringify(names)]);
  return new Map(
    rows.map(([name, json]) => {
      const { source, isSql, table, columns } = JSON.parse(json as string);
      return [
        name as string,
        { source, columns, table: table ?? undefined, query: isSql ? queryOf(source, parse) : undefined },
      ];
    }),
  );
}

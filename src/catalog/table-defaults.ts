// Whether a default can see the table's other rows. The catalog does not say what a function reads, so this follows the
// words of its body, and of the functions that those name.
import type { Session } from '../connection/index.js';
import { quoteLiteral } from '../sql/index.js';

/** An array of the bodies of the users' functions that meet `condition` and could run a query. */
export const bodiesSql = (condition: string): string => `array(
  SELECT concat(prosrc, pg_get_function_sqlbody(oid)) FROM pg_catalog.pg_proc
  WHERE ${condition} AND oid >= 16384 AND provolatile <> 'i' AND probin IS NULL)`;

/** Every name that a body may hold, also inside its strings. */
function namesIn(body: string): string[] {
  const bare = body.match(/[\p{L}\p{N}_$]+/gu) ?? [];
  const quoted = body.match(/"(?:[^"]|"")+"/g) ?? [];
  return [
    ...bare.flatMap((word) => [word, word.toLowerCase()]),
    ...quoted.map((name) => name.slice(1, -1).replaceAll('""', '"')),
  ];
}

/** Whether the bodies lead to `table`, to a relation that may share its rows, or to SQL that is built. */
export async function mayRead(session: Session, table: string, bodies: readonly string[]): Promise<boolean> {
  const seen = new Set<string>();
  for (let unread = bodies; ; ) {
    const names = [...new Set(unread.flatMap(namesIn))].filter((name) => !seen.has(name));
    if (names.length === 0) return false;
    if (names.includes(table) || names.includes('execute')) return true;
    for (const name of names) seen.add(name);
    const named = `ANY (ARRAY[${names.map((name) => quoteLiteral(name)).join(', ')}]::name[])`;
    const { rows } = await session.query(`SELECT to_json(${bodiesSql(`proname = ${named}`)}), EXISTS (
      SELECT FROM pg_catalog.pg_class
      WHERE relname = ${named} AND oid >= 16384 AND (relkind = 'v' OR relhassubclass OR relispartition))`);
    const [called, shares] = rows[0] ?? [];
    if (shares === 't') return true;
    unread = JSON.parse(called as string) as string[];
  }
}

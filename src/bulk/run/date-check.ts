// A fragment's values stand in a write's SQL as literals, and the server cuts a literal to the type that it meets: a
// Date that meets a `date` would lose its time. So a fragment with a Date first goes as a statement that does nothing.
import { type Session, sqlState } from '../../connection/index.js';
import { BoundSql } from '../../scan/index.js';
import { quoteIdentifier, quoteTable } from '../../sql/index.js';
import { runInSession } from '../../statement/index.js';
import type { WriteRequest } from '../request.js';
import type { DatedSql } from '../sql-options.js';

function probeSql({ table, mapping }: WriteRequest, { text, field, isScope }: DatedSql): string {
  const column = mapping?.columns.find((each) => each.field === field)?.name ?? field;
  // A value that stands alone has the type of the column that it sets.
  const value = column && /^[\s(]*\$1[\s)]*$/.test(text) ? `COALESCE(stored.${quoteIdentifier(column)}, $1)` : text;
  const name = quoteTable(table);
  return `SELECT (${value}\n) FROM ${name} stored${isScope ? '' : `, ${name} excluded`} WHERE false`;
}

/** Throws what `exec` would for a Date that does not fit the type that it meets. */
export async function checkDates(session: Session, request: WriteRequest, fragments: readonly DatedSql[]) {
  for (const fragment of fragments) {
    const bound = new BoundSql(probeSql(request, fragment), fragment.dates);
    const { text, values } = bound;
    const probe = () =>
      runInSession(session, { text, values, encode: (types) => bound.encode(types), open: undefined });
    try {
      await ((await session.status()) === 'idle' ? probe() : session.atomically(probe));
    } catch (error) {
      // What is wrong with the SQL or the table, the write will say better.
      if (!sqlState(error)?.startsWith('42')) throw error;
    }
  }
}

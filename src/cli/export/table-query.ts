import type { Db } from '../../connection/index.js';
import { selectColumn } from '../../scan/index.js';
import { parseTableName, quoteIdentifier, quoteTable } from '../../sql/index.js';

const COLUMNS = `
  SELECT attname FROM pg_catalog.pg_attribute
  WHERE attrelid = $1::text::regclass AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
  ORDER BY attnum`;

/** The query for a whole table or view. Like COPY, it leaves out generated columns, which could not be loaded. */
export async function tableQuery(db: Db, name: string, signal: AbortSignal): Promise<string> {
  const table = quoteTable(parseTableName(name));
  const columns = await selectColumn<string>(db, COLUMNS, [table], { signal });
  return `SELECT ${columns.map(quoteIdentifier).join(', ')} FROM ${table}`;
}

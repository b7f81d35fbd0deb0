// `mode: 'replace'`: the stored rows are deleted, and the file's are inserted, in one transaction.
import { advisoryLockStep } from '../bulk/index.js';
import { type TableInfo, tableLabel } from '../catalog/index.js';
import type { CallOptions, Db } from '../connection/index.js';
import { WriteError } from '../errors.js';
import { exec, selectRecords, selectValue } from '../scan/index.js';
import { quoteTable } from '../sql/index.js';
import type { Deleting } from './options.js';

/** The foreign keys to a table or its partitions that change their own rows when one of its rows is deleted. */
const CASCADES_SQL = `SELECT conrelid::regclass::text AS child, conrelid = $1 AS "isOwn",
  (SELECT string_agg(format('c.%I = gone.%I', c.attname, p.attname), ' AND ')
   FROM unnest(conkey, confkey) k (child, parent)
   JOIN pg_catalog.pg_attribute c ON (c.attrelid, c.attnum) = (conrelid, k.child)
   JOIN pg_catalog.pg_attribute p ON (p.attrelid, p.attnum) = (confrelid, k.parent)) AS match
FROM pg_catalog.pg_constraint
WHERE contype = 'f' AND confdeltype IN ('c', 'n', 'd') AND conparentid = 0
  AND (confrelid = $1 OR confrelid IN (SELECT relid FROM pg_catalog.pg_partition_tree($1::oid::regclass)
    UNION SELECT relid FROM pg_catalog.pg_partition_ancestors($1::oid::regclass)))`;

const tooManyDeleted = (message: string) => new WriteError('TOO_MANY_DELETED', message);

/** Deletes the rows that a file replaces, and gives their number. `db` must be in a transaction. */
export async function deleteStored(db: Db, table: TableInfo, { where, max }: Deleting, limits: CallOptions) {
  const { text, values } = typeof where === 'object' ? where : { text: where ?? 'true', values: [] };
  const params = [...values];
  const rows = `${quoteTable(table)} AS stored WHERE (${text}\n)`;
  let base = table;
  while (base.baseTable) base = base.baseTable;
  // A sync takes the same lock, so syncs and replacements of one table run one after another.
  await exec(db, advisoryLockStep(table).text, [], limits);

  const cascades = await selectRecords(db, CASCADES_SQL, [base.oid], limits);
  for (const { child, isOwn, match } of cascades as { child: string; isOwn: boolean; match: string }[]) {
    // The lock keeps a new child from slipping in between this look and the DELETE.
    const gone = `WITH gone AS MATERIALIZED (SELECT * FROM ${rows}${table.canLock ? ' FOR UPDATE' : ''})`;
    await exec(db, `${gone} SELECT count(*) FROM gone`, params, limits);
    const children = isOwn ? `(SELECT * FROM ${rows} IS NOT TRUE)` : child;
    const query = `${gone} SELECT EXISTS (SELECT FROM ${children} c JOIN gone ON ${match})`;
    // A view may not show the columns that the foreign key refers to.
    if (base === table && !(await selectValue(db, query, params, limits))) continue;
    throw tooManyDeleted(
      `Replacing the rows of "${tableLabel(table)}" would delete or change rows of ${child}, which refer to them.\n` +
        'Use deleteMissing in an upsert, which keeps the rows that are in the file.',
    );
  }

  const deleted = await exec(db, `DELETE FROM ${rows}`, params, limits);
  if (max !== undefined && deleted > max) {
    throw tooManyDeleted(
      `The load would replace ${deleted} rows, and its max is ${max}.\nIf that is meant, raise max.`,
    );
  }
  const mayKeepRows = base.hasTriggers || base.hasRules || base.rowSecurity || base !== table;
  if (mayKeepRows && (await selectValue(db, `SELECT EXISTS (SELECT FROM ${rows})`, params, limits))) {
    throw new WriteError(
      'ROWS_NOT_MATCHED',
      `A trigger, rule or policy kept rows of "${tableLabel(table)}" from being deleted, so they cannot be replaced.\n` +
        'Use deleteMissing in an upsert, or leave those rows out with the where of deleteMissing.',
    );
  }
  return deleted;
}

/** Refuses to replace rows with none, unless `max` says how many may go. */
export function checkReplaced(inserted: number, { max }: Deleting): void {
  if (inserted > 0 || max !== undefined) return;
  throw tooManyDeleted(
    'The file gives no rows, so the stored ones would be replaced with nothing.\nIf that is meant, give deleteMissing a max.',
  );
}

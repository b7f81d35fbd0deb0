// Creates and drops a staging table. Even a dropped table keeps its locks until the transaction ends, and the server has
// room for only a few thousand. So after some writes, a transaction keeps each table, empty, and uses it again.
import { createHash } from 'node:crypto';
import { quoteLiteral } from '../../../sql/index.js';
import type { WritePlan } from '../../plan/plan.js';
import { cellColumn, ORDINAL, SHAPE, textColumn } from '../../rows/source.js';

/** The first tables are dropped, since a table that is kept would block DROP or ALTER of its columns' types. */
const MAX_DROPPED = 16;

export interface StagingTable {
  readonly name: string;
  readonly createSql: string;
  /** Tidies the caller's transaction. A transaction's end drops the table in any case. */
  readonly closeSql: string;
}

/** With `texts`, each field's column is followed by its `textColumn`. */
export function stagingTable(
  { fields, table }: WritePlan,
  how: { texts: boolean; ownsTransaction: boolean },
): StagingTable {
  // No domains: their NOT NULL would refuse a cell that is only undefined.
  const cells = fields.map(
    (field) => `, ${cellColumn(field)} ${field.column.base.sql}${how.texts ? `, ${textColumn(field)} text` : ''}`,
  );
  const columns = `${ORDINAL} int8, ${SHAPE} text${cells.join('')}`;
  // The context has the role, which must own the table.
  const kind = JSON.stringify([table.fingerprint.context, columns, fields.map(({ column }) => column.type.oid)]);
  const name = `pgstruct_staging_${createHash('sha256').update(kind).digest('hex').slice(0, 16)}`;
  const create = `CREATE TEMPORARY TABLE pg_temp.${name} (${columns}) ON COMMIT DROP`;
  const drop = `DROP TABLE pg_temp.${name}`;
  if (how.ownsTransaction || !table.canRunBlocks) return { name, createSql: create, closeSql: drop };

  const block = (body: string) => `DO ${quoteLiteral(`BEGIN ${body} END`)}`;
  const count = `coalesce(nullif(current_setting('pgstruct.staged', true), ''), '0')::int + 1`;
  return {
    name,
    // IF NOT EXISTS would send the caller a notice.
    createSql: block(`IF to_regclass('pg_temp.${name}') IS NULL THEN ${create}; END IF;`),
    closeSql: block(`IF set_config('pgstruct.staged', (${count})::text, true)::int > ${MAX_DROPPED}
THEN TRUNCATE pg_temp.${name}; ELSE ${drop}; END IF;`),
  };
}

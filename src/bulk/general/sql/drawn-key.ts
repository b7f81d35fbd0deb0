// If one row of an upsert gets id 7 from a sequence, a later row with id 7 must update it. One statement cannot do that.
// It must find this out beforehand, since the sequence values that a failed try has used are gone.
import type { TableColumn } from '../../../catalog/index.js';
import { sequenceOf } from '../../plan/column-sql.js';
import type { Key } from '../../plan/key.js';
import type { WritePlan } from '../../plan/plan.js';
import { ORDINAL, type Source } from '../../rows/source.js';
import { drawsKeySql, keyColumn } from './key.js';
import { raiseSql } from './raise.js';

/** A random key never equals a given one. */
const isCounted = ({ volatileDefault, defaultSql }: TableColumn): boolean =>
  volatileDefault && !/^(\w+\.)?(gen_random_uuid|uuidv[47]|uuid_generate_v[14])\(\)$/.test(defaultSql ?? '');

/** Whether the column's next `count` defaults may include `value`. True unless its sequence is known to be far from it. */
function withinReachSql(column: TableColumn, value: string, count: number): string {
  const sequence = `${sequenceOf(column)}::pg_catalog.regclass`;
  if (!sequenceOf(column) || !column.canCallDefault) return 'true';
  const last = `(SELECT pg_catalog.pg_sequence_last_value(${sequence}) WHERE has_sequence_privilege(${sequence}, 'SELECT, USAGE'))`;
  const reach = `(SELECT abs(seqincrement::numeric) * (seqcache + ${count}) FROM pg_catalog.pg_sequence WHERE seqrelid = ${sequence})`;
  return `(abs(${value}::numeric - ${last}) <= ${reach}) IS NOT FALSE`;
}

/**
 * An aggregate that counts the keyed rows `s`. It raises `needs order` if a row that `isNew` may have the key that an
 * earlier row gets from the sequence. Absent if that cannot happen to these rows.
 */
export function drawnKeyGateSql(plan: WritePlan, key: Key, source: Source, isNew: string): string | undefined {
  const { shapes, count } = source;
  const draws = drawsKeySql(plan, key, shapes);
  if (plan.perRow !== 'when needed' || draws === undefined) return undefined;
  const near = key.columns.flatMap(({ column }, position) => {
    const isMixed = plan.fields.some((field) => field.column === column && shapes.varies(field));
    return isMixed && isCounted(column) ? withinReachSql(column, `s.${keyColumn(position)}`, count) : [];
  });
  if (near.length === 0) return undefined;
  const firstDrawn = `min(${ORDINAL}) FILTER (WHERE ${draws})`;
  const lastGiven = `max(${ORDINAL}) FILTER (WHERE ${isNew} AND NOT ${draws} AND (${near.join(' OR ')}))`;
  return `CASE WHEN ${firstDrawn} < ${lastGiven} THEN ${raiseSql('needs order')} ELSE count(*) END`;
}

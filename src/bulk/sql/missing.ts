// `deleteMissing`. It goes ahead of the write, so that a new row can take a unique value that a deleted one had.
import type { Key } from '../plan/key.js';
import type { WritePlan } from '../plan/plan.js';
import { note } from './insert.js';
import { keyedSql, matchSql } from './key.js';
import { raiseSql } from './raise.js';
import type { Source } from './source.js';
import type { Step } from './step.js';
import { turnStep, withoutJit } from './steps.js';
import { scopeSql } from './user-sql.js';

/** The statements that delete the stored rows whose key is not in `source`, which must be the whole input. */
export function missingSteps(plan: WritePlan, source: Source): Step[] {
  const { deleteMissing } = plan.options;
  if (!deleteMissing) return [];
  const { where, max } = deleteMissing === true ? { where: undefined, max: undefined } : deleteMissing;
  const { predicateSql, ...rest } = plan.key as Key;
  const key = { ...rest, predicateSql: undefined, indexed: false };
  const isGiven = `EXISTS (SELECT FROM (${keyedSql(plan, key, source)}) s WHERE ${matchSql(key)})`;
  // A row outside a partial index has no key, and so none that could be missing.
  const conditions = [
    predicateSql && `(${predicateSql}\n)`,
    where && scopeSql(plan, where as string),
    `NOT ${isGiven}`,
  ];
  const count =
    max === undefined
      ? 'count(*)'
      : `CASE WHEN count(*) > ${max} THEN ${raiseSql('too many deleted', '0', 'count(*)')} ELSE count(*) END`;
  const steps: Step[] = [
    {
      text: `WITH deleted AS (DELETE FROM ${plan.tableSql} AS t WHERE ${conditions.filter(Boolean).join(' AND ')} RETURNING 1)
SELECT ${count} FROM deleted`,
      gives: 'missing',
    },
  ];
  // A cascade could take a row of the input along, which would then come back without what the input leaves out.
  if (plan.table.referencesItself) {
    const kept = `(SELECT count(*)::text FROM ${plan.tableSql} t WHERE ${isGiven})`;
    steps.unshift({ text: `SELECT ${note.set('kept', kept)}` });
    steps.push({ text: `SELECT ${raiseSql('kept row deleted')} WHERE ${kept}::int8 < ${note.get('kept')}::int8` });
  }
  // Two syncs side by side would each leave the rows that the other inserts.
  return [turnStep(plan.table), ...withoutJit(steps)];
}

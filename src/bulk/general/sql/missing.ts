// `deleteMissing`. It goes ahead of the write, so that a new row can take a unique value that a deleted one had.
import type { TableInfo } from '../../../catalog/index.js';
import { quoteIdentifier } from '../../../sql/index.js';
import type { Key } from '../../plan/key.js';
import type { WritePlan } from '../../plan/plan.js';
import { ORDINAL, type Source } from '../../rows/source.js';
import { note } from './insert.js';
import { HAS_KEY, keyColumn, keyedSql, matchSql } from './key.js';
import { raiseSql } from './raise.js';
import type { Step } from './step.js';
import { advisoryLockStep, withoutJit } from './steps.js';
import { scopeSql } from './user-sql.js';

/** The statements around the write of a sync. */
export interface Sync {
  readonly before: readonly Step[];
  readonly after: readonly Step[];
}

/** The key of the stored row `t`, in the columns of a keyed row. */
function storedKeySql({ columns, expressions }: Key): string {
  const parts = [
    ...columns.map(({ column }) => `t.${quoteIdentifier(column.name)}::${column.base.sql}`),
    ...expressions.map(({ sql }) => `(${sql})`),
  ];
  return `${parts.map((part, position) => `${part} AS ${keyColumn(position)}`).join(', ')}, true AS ${HAS_KEY}`;
}

/** Whether deleting a row can delete another of the same table, if only by way of other tables. */
function mayCascadeBackSql(table: TableInfo): string {
  if (table.referencesItself || table.hasTriggers) return 'true';
  if (table.baseTable) return mayCascadeBackSql(table.baseTable);
  const cascades = (side: string) =>
    `EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE ${side} = '${table.oid}' AND confdeltype = 'c')`;
  return `${cascades('conrelid')} AND ${cascades('confrelid')}`;
}

/** Gives the index of each row of `source` whose key no stored row has. */
export function unmatchedSql(plan: WritePlan, source: Source): string {
  const key = { ...(plan.key as Key), indexed: false, predicateSql: undefined };
  return `SELECT ${ORDINAL} FROM (${keyedSql(plan, key, source)}) s
WHERE NOT EXISTS (SELECT FROM ${plan.tableSql} t WHERE ${matchSql(key)})`;
}

/** Deletes the stored rows whose key is not in `source`, which is a staging table with the whole input. */
export function syncSteps(plan: WritePlan, source: Source): Sync {
  const { options, table, tableSql } = plan;
  if (!options.deleteMissing) return { before: [], after: [] };
  const { where, max } = options.deleteMissing === true ? { where: undefined, max: undefined } : options.deleteMissing;
  const key = { ...(plan.key as Key), indexed: false };
  const anywhere = { ...key, predicateSql: undefined };
  const isGiven = `EXISTS (SELECT FROM (${keyedSql(plan, anywhere, source)}) s WHERE ${matchSql(anywhere)})`;
  // A row outside a partial index has no key, and so none that could be missing.
  // `keyWhere` may be narrower than its index.
  const predicates = [key.predicateSql, options.keyWhere].map((sql) => sql && `(${sql}\n)`);
  const scope = [...predicates, where && scopeSql(plan, where as string)];
  const deletion = `WITH deleted AS (DELETE FROM ${tableSql} AS t
WHERE ${[...scope.filter(Boolean), `NOT ${isGiven}`].join(' AND ')} RETURNING ${storedKeySql(key)})`;
  const tooMany = raiseSql('too many deleted', '0', 'count(*)');
  const count = `SELECT ${max === undefined ? 'count(*)' : `CASE WHEN count(*) > ${max} THEN ${tooMany} ELSE count(*) END`}`;
  const before: Step[] = [];
  const after: Step[] = [];

  // Two things could delete a row of the input, which would then come back without what the input leaves out. One is a
  // trigger that rewrites keys, so that the input's are not the stored ones.
  if (table.hasTriggers) {
    const gone = `${source.staging}_gone`;
    before.push(
      { text: `CREATE TEMPORARY TABLE ${gone} AS ${deletion} TABLE deleted` },
      { text: `${count} FROM ${gone}`, gives: 'missing' },
    );
    after.push(
      { text: `SELECT ${raiseSql('deleted key written')} FROM ${gone} s JOIN ${tableSql} t ON ${matchSql(key)}` },
      { text: `DROP TABLE ${gone}` },
    );
  } else before.push({ text: `${deletion} ${count} FROM deleted`, gives: 'missing' });
  // The other is a cascade.
  const kept = `(CASE WHEN ${mayCascadeBackSql(table)} THEN (SELECT count(*) FROM ${tableSql} t WHERE ${isGiven}) ELSE 0 END)`;
  before.unshift({ text: `SELECT ${note.set('kept', `${kept}::text`)}` });
  before.push({ text: `SELECT ${raiseSql('kept row deleted')} WHERE ${kept} < ${note.get('kept')}::int8` });
  // Two syncs side by side would each leave the rows that the other inserts.
  return { before: [advisoryLockStep(table), ...withoutJit(before)], after };
}

// The SQL of `deleteMissing`. It runs before the write, so that a new row can take a unique value from a deleted one.
import type { TableInfo } from '../../../catalog/index.js';
import { WriteError } from '../../../errors.js';
import { quoteIdentifier } from '../../../sql/index.js';
import type { Key } from '../../plan/key.js';
import { keyFieldsOf, type SentField, type WritePlan } from '../../plan/plan.js';
import { ORDINAL, type Source } from '../../rows/source.js';
import { note } from './insert.js';
import { drawsKeySql, HAS_KEY, keyColumn, keyedSql, matchSql, onProposedRow } from './key.js';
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

/** For each table that this transaction has changed: whether it is this one, and the rows deleted, updated and inserted. */
function changesSql(table: TableInfo): string {
  if (table.baseTable) return changesSql(table.baseTable);
  const sums = ['deleted', 'updated', 'inserted'].map((what) => `sum(pg_stat_get_xact_tuples_${what}(oid))`);
  return `SELECT root::regclass, ${table.oid} IN (root, oid), ${sums.join(', ')}
FROM (SELECT oid, coalesce(pg_partition_root(oid), oid)::oid AS root FROM pg_catalog.pg_class
  WHERE relkind = 'r' AND oid >= 16384 AND pg_stat_get_xact_tuples_deleted(oid) + pg_stat_get_xact_tuples_updated(oid)
    + pg_stat_get_xact_tuples_inserted(oid) > 0) changed GROUP BY 1, 2`;
}

/** A row without its key matches no stored row, so the sync would delete that row and store it anew. */
function keyChecks(plan: WritePlan, key: Key, source: Source): Step[] {
  const { shapes } = source;
  const parts = keyFieldsOf(plan).filter(({ column }) => !column.generatedSql);
  const omitted = parts.filter((field) => !shapes.some(field));
  // A single row may well be meant for the key that its constant defaults make.
  const isMeant = source.count === 1 && omitted.some(({ column }) => column.defaultSql);
  const lacking = omitted.find(({ column }) => column.volatileDefault || (omitted.length === parts.length && !isMeant));
  if (lacking && source.count > 0) throw keyNotGiven(plan, lacking);
  if (key.nullsNotDistinct || parts.every(({ column }) => column.notNull)) return [];
  const isIndexed = key.predicateSql ? onProposedRow(plan, shapes, key.predicateSql) : true;
  const keyless = `NOT ${HAS_KEY} AND ${isIndexed} AND NOT ${drawsKeySql(plan, key, shapes) ?? false}`;
  const first = `SELECT ${ORDINAL} FROM (${keyedSql(plan, key, source)}) s WHERE ${keyless} ORDER BY 1 LIMIT 1`;
  return [{ text: `SELECT ${raiseSql('null key', ORDINAL)} FROM (${first}) first` }];
}

function keyNotGiven({ owner }: WritePlan, { name, column }: SentField): WriteError {
  return new WriteError(
    'MISSING_KEY',
    `No row gives ${owner}.${name}, which is in the key, so deleteMissing would delete every stored row and make it anew.\n` +
      'Name the fields that identify a row in the option key, and see that the rows have them under those names.',
    { field: name, column: column.name },
  );
}

/** Gives the index of each row of `source` whose key no stored row has. */
export function unmatchedSql(plan: WritePlan, source: Source): string {
  const key = { ...(plan.key as Key), indexed: false, predicateSql: undefined };
  return `SELECT ${ORDINAL} FROM (${keyedSql(plan, key, source)}) s
WHERE NOT EXISTS (SELECT FROM ${plan.tableSql} t WHERE ${matchSql(key)})`;
}

/** Whether a sync may delete the stored row `t`. A row outside a partial index has no key that could be missing. */
export function reachSql(plan: WritePlan): string {
  const { deleteMissing, keyWhere } = plan.options;
  const where =
    typeof deleteMissing === 'object' && deleteMissing.where && scopeSql(plan, deleteMissing.where as string);
  const predicates = [plan.key?.predicateSql, keyWhere].map((sql) => sql && `(${sql}\n)`);
  return [...predicates, where].filter(Boolean).join(' AND ') || 'true';
}

/** Deletes the stored rows whose key is not in `source`, which is a staging table with the whole input. */
export function syncSteps(plan: WritePlan, source: Source): Sync {
  const { options, table, tableSql } = plan;
  if (!options.deleteMissing) return { before: [], after: [] };
  const max = options.deleteMissing === true ? undefined : options.deleteMissing.max;
  const key = { ...(plan.key as Key), indexed: false };
  const anywhere = { ...key, predicateSql: undefined };
  const isGiven = `EXISTS (SELECT FROM (${keyedSql(plan, anywhere, source)}) s WHERE ${matchSql(anywhere)})`;
  const chosen = `${tableSql} AS t\nWHERE ${reachSql(plan)} AND NOT ${isGiven}`;
  const deletion = `WITH "#deleted" AS (DELETE FROM ${chosen} RETURNING ${storedKeySql(key)})`;
  const tooMany = raiseSql('too many deleted', '0', 'count(*)');
  const count = `SELECT ${max === undefined ? 'count(*)' : `CASE WHEN count(*) > ${max} THEN ${tooMany} ELSE count(*) END`}`;
  // A trigger may keep a row from being deleted and mark it instead. That counts against `max` all the same.
  const before: Step[] = max !== undefined && table.hasTriggers ? [{ text: `${count} FROM ${chosen}` }] : [];
  before.push({ text: changesSql(table), gives: 'changes before' });
  const after: Step[] = [];

  // Two things could delete a row that is in the input, and lose the columns that the input leaves out. One is a trigger
  // that rewrites keys, so that the input's keys are not the stored ones.
  if (table.hasTriggers) {
    const gone = `${source.staging}_gone`;
    before.push(
      { text: `CREATE TEMPORARY TABLE ${gone} AS ${deletion} TABLE "#deleted"` },
      { text: `${count} FROM ${gone}`, gives: 'missing' },
    );
    after.push(
      { text: `SELECT ${raiseSql('deleted key written')} FROM ${gone} s JOIN ${tableSql} t ON ${matchSql(key)}` },
      { text: `DROP TABLE ${gone}` },
    );
  } else before.push({ text: `${deletion} ${count} FROM "#deleted"`, gives: 'missing' });
  before.push({ text: changesSql(table), gives: 'changes after' });
  // The other is a cascade.
  const kept = `(CASE WHEN ${mayCascadeBackSql(table)} THEN (SELECT count(*) FROM ${tableSql} t WHERE ${isGiven}) ELSE 0 END)`;
  before.unshift({ text: `SELECT ${note.set('kept', `${kept}::text`)}` });
  before.push({ text: `SELECT ${raiseSql('kept row deleted')} WHERE ${kept} < ${note.get('kept')}::int8` });
  // Without the lock, each of two concurrent syncs would leave the rows that the other inserts.
  return { before: [advisoryLockStep(table), ...keyChecks(plan, key, source), ...withoutJit(before)], after };
}

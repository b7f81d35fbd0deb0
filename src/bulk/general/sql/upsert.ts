// An upsert looks each key up, updates the rows that it finds and inserts the rest. INSERT … ON CONFLICT is the same
// only where proposing a row leaves no trace. There it is tried first, and if it fails the look-up decides.
import { columnsIn } from '../../../catalog/index.js';
import { quoteIdentifier } from '../../../sql/index.js';
import { conflictTargetSql } from '../../plan/column-sql.js';
import { columnsRead } from '../../plan/columns-read.js';
import type { Key } from '../../plan/key.js';
import { keyColumnsOf } from '../../plan/order.js';
import { comparesStoredKeys, needsOverride, type WritePlan } from '../../plan/plan.js';
import { canUseOnConflict, showsOutcome } from '../../plan/upsert.js';
import type { Shapes } from '../../rows/shapes.js';
import { anyGivenSql, ORDINAL } from '../../rows/source.js';
import { drawnKeyGateSql } from './drawn-key.js';
import { insertSql, NOTE_ROW, NOTED_ROW, note, orderShows } from './insert.js';
import { conflictingKeyTextSql, drawsKeySql, matchSql } from './key.js';
import { raiseSql } from './raise.js';
import { type Branch, EVENT, eventsSql, returnedSql, SOURCE, type Step } from './step.js';
import { assignedSql, type Change, type KeyedRows, updateBranches } from './update.js';

const FOUND = '"#found"';
const CHANGES = '"#changes"';
const NOTE_INSERTED = note.set('event', `'inserted'`);
const NOTE_UPDATED = note.set('event', `'updated'`);

/** Whether to try ON CONFLICT first. If that fails for a row that is only to be updated, `lookUpStep` decides. */
export function mayPropose(plan: WritePlan, shapes: Shapes): boolean {
  const given = plan.fields.filter((field) => shapes.some(field));
  return shapes.uniform && !plan.table.hasTriggers && canUseOnConflict(plan, given);
}

/** INSERT … ON CONFLICT. A key that is in `rows` twice makes it fail. */
export function proposeStep({ plan, key, source, rows }: KeyedRows, change: Change): Step {
  const { shapes, values } = source;
  const { returning } = plan;
  const hasXmax = showsOutcome(plan);
  const notes = [...(returning ? [NOTE_ROW] : []), ...(hasXmax ? [] : [NOTE_INSERTED])];
  const insert = insertSql(plan, { shapes, group: { shape: shapes.first }, rows, sort: false, notes });
  const assignments = change.fields.map(({ columnSql }) => `${columnSql} = excluded.${columnSql}`).join(', ');
  const upsert = `${insert}\nON CONFLICT ${conflictTargetSql(plan, key)} DO UPDATE SET ${assignments}${hasXmax ? '' : ` WHERE ${NOTE_UPDATED}`}`;
  const isNew = hasXmax ? `t.xmax = '0'` : `${note.get('event')} = 'inserted'`;
  const event = (test: string) => `CASE WHEN ${test} THEN 'inserted' ELSE 'updated' END`;

  const text = returning
    ? `${upsert}\nRETURNING ${NOTED_ROW}${returnedSql(plan)}, ${event(isNew)}`
    : `WITH "#written" AS (${upsert}\nRETURNING ${isNew} AS new) SELECT count(*), ${event('new')} FROM "#written" GROUP BY new`;
  return { text, values, gives: 'events' };
}

/** Each input row `s` beside its stored row `t`. Where it can, it locks that row, and so gets its latest version. */
function lookUpSql({ plan, key, rows, change }: KeyedRows): string {
  const { table, tableSql, options, returning } = plan;
  const compared = options.skipUnchanged ? (change?.fields ?? []) : [];
  const consulted = [options.updateWhere as string | undefined, ...compared.map(({ setSql }) => setSql)].flatMap(
    (sql) => (sql ? columnsRead(table, sql) : []),
  );
  const read = [...[...(returning ?? []), ...compared].map(({ column }) => column), ...consulted];
  const names = new Set(read.map(({ name }) => `, t.${quoteIdentifier(name)}`));
  const columns = `true AS ${FOUND}${[...names].join('')}`;
  let lock = change ? ' FOR NO KEY UPDATE OF t' : ' FOR KEY SHARE OF t';
  // A policy may let the role read a row, and not lock it.
  if (!table.canLock || (change === undefined && (!returning || table.rowSecurity))) lock = '';

  const stored = key.indexed
    ? `SELECT ${columns} FROM ${tableSql} t WHERE ${matchSql(key)}`
    : `SELECT s.${ORDINAL} AS "#at", ${columns} FROM (${rows}) s, ${tableSql} t WHERE ${matchSql(key)}`;
  let found = `${stored}${lock}`;
  // Locking a row writes to it, so an unchanged row is not locked.
  if (lock && change && options.skipUnchanged && !returning) {
    const rest = key.indexed ? `(${found}) t LIMIT 1` : `(${stored} AND ${change.condition}${lock}) t`;
    found = `${stored} AND NOT ${change.condition} UNION ALL SELECT * FROM ${rest}`;
  }
  if (key.indexed) return `(${rows}) s LEFT JOIN LATERAL (${found}) t ON true`;
  // A FULL JOIN is never a nested loop, which a poor guess at the number of matches would otherwise invite.
  return `(${rows}) s FULL JOIN (${found}) t ON t."#at" = s.${ORDINAL}`;
}

/** An expression on the input row that ON CONFLICT is at. Naming `t` has it evaluated anew for each conflict. */
function ofConflictingRow({ table }: WritePlan, key: Key, expression: string): string {
  const column =
    key.columns[0]?.column ?? columnsIn(table.columns, key.expressions[0]?.sql ?? '')[0] ?? table.columns[0];
  const stored = `t.${quoteIdentifier(column?.name as string)}`;
  return `(SELECT ${expression} FROM ${SOURCE} s WHERE ${ORDINAL} = ${NOTED_ROW} AND num_nulls(${stored}) >= 0)`;
}

/** The ON CONFLICT clause for a key that another transaction inserts first. Without one, the write fails and is retried. */
function conflictSql({ plan, key, source: { shapes }, change }: KeyedRows, merges: boolean): string {
  const conflict = `\nON CONFLICT ${conflictTargetSql(plan, key)}`;
  const drawsKey = drawsKeySql(plan, key, shapes);
  const taken = raiseSql('drawn key taken', ORDINAL);
  // A retry would get other keys from the sequence, and hide that it is behind.
  if (drawsKey && !(merges && change)) {
    const any = plan.table.columns.find((column) => column.canUpdate);
    const fail = ofConflictingRow(
      plan,
      key,
      `CASE WHEN ${drawsKey} THEN ${taken} ELSE ${raiseSql('key appeared', ORDINAL)} END`,
    );
    return any ? `${conflict} DO UPDATE SET ${quoteIdentifier(any.name)} = DEFAULT WHERE ${fail} = 0` : '';
  }
  if (!merges) return '';
  if (change === undefined) return `${conflict} DO NOTHING`;
  // From the input row, since `excluded` has been through the insert triggers.
  const assignments = change.fields.map(
    (field) => `${field.columnSql} = ${ofConflictingRow(plan, key, assignedSql(plan, shapes, field))}`,
  );
  const applies = ofConflictingRow(
    plan,
    key,
    `CASE WHEN ${drawsKey ?? false} THEN ${taken} = 0 ELSE ${change.condition ?? true} END`,
  );
  let where = `CASE WHEN ${applies} THEN ${NOTE_UPDATED} END`;
  // A row that is left as it is returns nothing.
  if (comparesStoredKeys(plan)) {
    const stored = conflictingKeyTextSql(key, keyColumnsOf(plan.table, key));
    where = `CASE WHEN ${note.set('key', `coalesce(${stored}, '')`)} THEN ${where} END`;
  }
  return `${conflict} DO UPDATE SET ${assignments.join(', ')} WHERE ${where}`;
}

/**
 * The statement that defines an upsert. With `merges`, it also updates a stored row that no look-up finds, because
 * a trigger rewrites the key or a policy hides it; that searches the input for each such row.
 */
export function lookUpStep(upsert: KeyedRows, merges: boolean): Step {
  const { plan, key, source, change } = upsert;
  const { shapes, values } = source;
  const { table, options, returning } = plan;
  const returned = returnedSql(plan);
  const changes = change ? `t.${FOUND} AND ${change.condition ?? true}` : 'false';
  const ctes = [
    `${SOURCE} AS MATERIALIZED (SELECT s.*, t.${FOUND}, (${changes}) IS TRUE AS ${CHANGES}${returned}
FROM ${lookUpSql(upsert)})`,
  ];
  const branches: Branch[] = [];
  // The look-up has judged the latest version of each row, where an UPDATE starts from an older one.
  for (const branch of change ? updateBranches(upsert, { ...change, condition: `s.${CHANGES}` }) : []) {
    ctes.push(branch.cte);
    branches.push(branch);
  }

  const identities = plan.fields.filter((field) => needsOverride(field, options) && shapes.some(field));
  const refusal = `WHEN ${anyGivenSql(shapes, identities)} THEN ${raiseSql('identity given', ORDINAL)} = 0`;
  const isNew = identities.length > 0 ? `CASE WHEN ${FOUND} THEN false ${refusal} ELSE true END` : `${FOUND} IS NULL`;
  const conflict = key.arbitrable ? conflictSql(upsert, merges) : '';
  const gate = drawnKeyGateSql(plan, key, source, `${FOUND} IS NULL`) ?? 'count(*)';
  const insertion = {
    shapes,
    // The subquery finishes all look-ups before the first insert, so that none scans a table that is growing.
    rows: `SELECT * FROM ${SOURCE} s WHERE ${isNew} AND (SELECT ${gate} FROM ${SOURCE} s) > 0`,
    sort: merges || orderShows(plan, shapes),
    notes: [...(returning || conflict ? [NOTE_ROW] : []), ...(merges ? [NOTE_INSERTED] : [])],
    without: identities,
  };
  const gives = `${returning ? `${NOTED_ROW} AS ${ORDINAL}${returned}` : '1'}${merges ? `, ${note.get('event')} AS ${EVENT}` : ''}`;
  for (const [i, group] of shapes.insertGroups().entries()) {
    ctes.push(`"#inserted${i}" AS (${insertSql(plan, { ...insertion, group })}${conflict}\nRETURNING ${gives})`);
    branches.push({ from: `"#inserted${i}"`, event: merges ? undefined : 'inserted' });
  }
  if (returning) {
    const mayBeLeft = table.hasTriggers || table.rowSecurity || table.remote || table.kind === 'view';
    branches.push({ from: `${SOURCE} WHERE ${FOUND}${mayBeLeft ? '' : ` AND NOT ${CHANGES}`}`, event: 'found' });
  }
  return { text: `WITH ${ctes.join(',\n')}\n${eventsSql(plan, branches)}`, values, gives: 'events' };
}

// An upsert updates the rows that match and inserts the rest, in one statement. INSERT … ON CONFLICT alone would draw
// a sequence value for every row, and check NOT NULL on rows that it then only updates.
import type { TableColumn } from '../catalog/index.js';
import { insertSql, note, orderShows } from './insert-sql.js';
import type { Key } from './key.js';
import { conflictTargetSql, drawsKeySql, keyedSql, matchSql, winnersSql } from './key-sql.js';
import { needsOverride, type WritePlan } from './plan.js';
import type { Shapes } from './shapes.js';
import { givenSql, ORDINAL, type Source, shapeSql } from './source.js';
import { type Report, reportSql, returnedSql, type Step } from './step.js';
import { type Change, changeFor, severalMatches, updateSql } from './update-sql.js';

/** So few rows are sooner sent back than a count of them is planned. */
const FEW_ROWS = 50;

const fromExcluded = ({ columnSql }: { columnSql: string }): string => `excluded.${columnSql}`;

/**
 * Whether INSERT … ON CONFLICT alone does just what an upsert promises: proposing a row that is then updated draws
 * nothing, fires nothing, and fails only where the update would.
 */
export function isPlainUpsert(plan: WritePlan, key: Key, shapes: Shapes): boolean {
  const { table, options, fields } = plan;
  const ordinary = table.kind === 'table' && !table.hasChildren && !table.hasTriggers && !table.rowSecurity;
  // `xmax` tells an insert from an update, and takes the right to read the whole table.
  if (!ordinary || !table.canSelect || !key.arbitrable || key.predicateSql) return false;
  if (!shapes.uniform || options.skipUnchanged || plan.returning) return false;
  if (!fields.some((field) => field.updated && shapes.every(field))) return false;

  const computes = table.hasChecks || table.columns.some((column) => column.generatedSql);
  const isHarmless = (column: TableColumn): boolean => {
    const field = fields.find((each) => each.column === column && shapes.every(each));
    const isKey = key.columns.some((each) => each.column === column);
    if (field) return field.inserted && !needsOverride(field, options) && (field.updated || isKey);
    if (column.generatedSql) return true;
    if (computes || column.type.kind === 'domain' || column.volatileDefault) return false;
    return column.defaultSql !== undefined || !column.notNull;
  };
  return table.columns.every(isHarmless);
}

/** Without `dedupe`, a key that is there twice makes the server raise 21000. */
function plainUpsertStep(plan: WritePlan, key: Key, source: Source, dedupe: boolean): Step {
  const { shapes } = source;
  const rows = dedupe || source.range ? winnersSql(plan, source, dedupe) : source.sql;
  const insert = insertSql(plan, { shapes, group: { shape: shapes.first }, rows, sort: false, notes: [] });
  const { assignments } = changeFor(plan, shapes, { value: fromExcluded }) as Change;
  const upsert = `${insert}\nON CONFLICT ${conflictTargetSql(plan, key)} DO UPDATE SET ${assignments}`;
  const event = (isNew: string) => `CASE WHEN ${isNew} THEN 'inserted' ELSE 'updated' END`;
  if (source.count <= FEW_ROWS) return { text: `${upsert}\nRETURNING 0, 1, ${event(`t.xmax = '0'`)}` };
  return {
    text: `WITH written AS (${upsert}\nRETURNING t.xmax = '0' AS new)
SELECT 0, count(*), ${event('new')} FROM written GROUP BY new`,
  };
}

/** The rows of `source` that have no stored row. */
function unmatchedSql(plan: WritePlan, key: Key, change: Change | undefined, lock: boolean): string {
  const stored = `SELECT FROM ${plan.tableSql} t WHERE ${matchSql(key)}`;
  const { table } = plan;
  if (change === undefined || table.remote || table.kind === 'view') {
    return `SELECT * FROM source s WHERE NOT EXISTS (${stored})`;
  }
  // Rows that need no change are left unlocked, unless they are to be returned.
  const unchanged =
    change.condition && !plan.returning ? ` WHERE NOT EXISTS (${stored} AND NOT ${change.condition})` : '';
  // A FULL JOIN is never a nested loop, which a poor guess at the number of updated rows would otherwise invite.
  const notUpdated = `SELECT s.* FROM (SELECT * FROM source s${unchanged}) s
FULL JOIN updated u ON u.${ORDINAL} = s.${ORDINAL} WHERE u.${ORDINAL} IS NULL`;
  // A row that was not updated may have been passed over, or deleted meanwhile. Only a lock sees past the snapshot.
  return lock ? `${notUpdated} AND NOT EXISTS (${stored} FOR NO KEY UPDATE)` : notUpdated;
}

/** Another connection may insert a key after this statement's snapshot. That row is then updated, and noted as such. */
function guardSql(plan: WritePlan, key: Key, shapes: Shapes): string {
  if (!key.arbitrable) return '';
  const shape = note.get('shape');
  const change = changeFor(plan, shapes, { value: fromExcluded, shape });
  const conflict = `\nON CONFLICT ${conflictTargetSql(plan, key)}`;
  if (change === undefined) return `${conflict} DO NOTHING`;
  const drawsKey = drawsKeySql(plan, key, shapes, shape);
  const mark = drawsKey ? `CASE WHEN ${drawsKey} THEN 'k' ELSE 'u' END` : `'u'`;
  const condition = change.condition ? `(${[drawsKey, change.condition].filter(Boolean).join(' OR ')}) AND ` : '';
  return `${conflict} DO UPDATE SET ${change.assignments} WHERE ${condition}${note.set('row', `${mark} || ${note.get('row')}`)}`;
}

/** The one statement of an upsert. */
export function upsertStep(plan: WritePlan, key: Key, source: Source, dedupe: boolean): Step {
  const { shapes } = source;
  if (isPlainUpsert(plan, key, shapes)) return plainUpsertStep(plan, key, source, dedupe);
  const { table, options } = plan;
  const returned = returnedSql(plan);
  const change = changeFor(plan, shapes);
  const scanAgain = source.staged && !dedupe;
  const ctes = [`source AS ${scanAgain ? 'NOT ' : ''}MATERIALIZED (${winnersSql(plan, source, dedupe)})`];
  const reports: Report[] = [];
  const checks: Report[] = [];

  if (change) {
    ctes.push(`updated AS (${updateSql(plan, key, change, 'source')}\nRETURNING s.${ORDINAL}${returned})`);
    reports.push({ from: 'updated', rowIndex: ORDINAL, event: `'updated'`, returned: true });
    if (!key.unique) checks.push(severalMatches('updated'));
  }

  const lock = table.hasTriggers || table.hasChildren || change?.condition !== undefined;
  ctes.push(`unmatched AS (${unmatchedSql(plan, key, change, lock)})`);
  let rows = 'SELECT * FROM unmatched s';
  const identities = plan.fields.filter((field) => needsOverride(field, options) && shapes.some(field));
  if (identities.length > 0) {
    const given = identities.map((field) => givenSql(shapes, field)).join(' OR ');
    checks.push({ from: `unmatched s WHERE ${given}`, rowIndex: ORDINAL, event: `'identity given'`, returned: false });
    rows += ` WHERE NOT (${given})`;
  }

  const insertion = {
    shapes,
    rows,
    // The sort also finishes all look-ups before the first insert, so that none scans a table that is growing.
    sort: lock || change === undefined || orderShows(plan, shapes),
    notes: [note.set('row', `${ORDINAL}::text`), ...(shapes.uniform ? [] : [note.set('shape', shapeSql(shapes))])],
    without: identities,
  };
  const guard = guardSql(plan, key, shapes);
  for (const [index, group] of shapes.groups().entries()) {
    const insert = insertSql(plan, { ...insertion, group });
    ctes.push(`inserted${index} AS (${insert}${guard}\nRETURNING ${note.get('row')} AS noted${returned})`);
    reports.push({
      from: `inserted${index}`,
      rowIndex: `ltrim(noted, 'uk')::int8`,
      event: `CASE left(noted, 1) WHEN 'u' THEN 'updated' WHEN 'k' THEN 'drawn key taken' ELSE 'inserted' END`,
      returned: true,
    });
  }
  return {
    text: `WITH ${ctes.join(',\n')}\n${reportSql(plan, [...reports, ...checks])}`,
    mayFail: checks.length > 0 || drawsKeySql(plan, key, shapes) !== undefined,
  };
}

/**
 * Whether an input row can be skipped for a stored row that its key does not find: one that a policy hides, or that
 * has the key into which a trigger rewrote it.
 */
export function mayMeetUnseenRow(plan: WritePlan, shapes: Shapes): boolean {
  const { hasTriggers, hasChildren, rowSecurity } = plan.table;
  const change = changeFor(plan, shapes);
  return (hasTriggers || hasChildren || rowSecurity) && (change === undefined || change.condition !== undefined);
}

/** Gives a row index and the returned columns for each of `rowIndexes` that has a stored row. */
export function storedRowsSql(plan: WritePlan, key: Key, source: Source, rowIndexes: readonly number[]): string {
  return `SELECT s.${ORDINAL}${returnedSql(plan)}
FROM (${keyedSql(plan, key, source)}) s JOIN ${plan.tableSql} t ON ${matchSql(key)}
WHERE s.${ORDINAL} = ANY ('{${rowIndexes.join()}}')`;
}

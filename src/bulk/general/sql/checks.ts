// Statements that run ahead of a write, and raise for the first row that must not be written.
import { columnsIn } from '../../../catalog/index.js';
import { conflictTargetSql, differSql } from '../../plan/column-sql.js';
import type { Key } from '../../plan/key.js';
import type { WritePlan } from '../../plan/plan.js';
import { UNREAD } from '../../rows/shapes.js';
import { cellColumn, givenSql, ORDINAL, type Source } from '../../rows/source.js';
import { droppedSql, keyColumn, matchSql } from './key.js';
import { type Reason, raiseSql } from './raise.js';
import type { Step } from './step.js';
import { type KeyedRows, storedValueSql } from './update.js';

/** `faults` is a SELECT of row indexes and details. */
function check(reason: Reason, faults: string, { values }: Source): Step {
  const first = `SELECT * FROM (${faults}) faults (index, detail) ORDER BY 1, 2 LIMIT 1`;
  return { text: `SELECT ${raiseSql(reason, 'index', 'detail')} FROM (${first}) first`, values };
}

/** For `duplicates: 'error'`. The detail is the earlier row. */
export function duplicateCheck(plan: WritePlan, key: Key, source: Source): Step {
  return check('duplicate', droppedSql(plan, key, source), source);
}

/** If a row gives a generated key but not all of its source columns, the key must be the one that the row would get. */
function generatedKeyChecks(plan: WritePlan, key: Key, source: Source, rows: string): Step[] {
  const { shapes } = source;
  return key.columns.flatMap(({ column }, position) => {
    const field = plan.fields.find((each) => each.column === column);
    if (plan.action !== 'upsert' || column.generatedSql === undefined || !field || !shapes.some(field)) return [];
    const parts = columnsIn(plan.table.columns, column.generatedSql)
      .filter((part) => part.generatedSql === undefined)
      .map((part) => plan.fields.find((each) => each.column === part && each.inserted));
    if (parts.every((part) => part && shapes.every(part))) return [];
    const isWhole = parts.map((part) => (part ? givenSql(shapes, part) : 'false')).join(' AND ');
    const same = `s.${cellColumn(field)} ${column.equalsSql} s.${keyColumn(position)}`;
    const where = `num_nulls(s.${cellColumn(field)}) = 0 AND NOT (${isWhole}) AND (${same}) IS NOT TRUE`;
    return check('generated key', `SELECT ${ORDINAL}, ${field.index} FROM (${rows}) s WHERE ${where}`, source);
  });
}

/** Only the planner can prove that `keyWhere` selects an index. */
export function predicateChecks(plan: WritePlan, key: Key): Step[] {
  if (plan.action !== 'upsert' || !key.arbitrable || !plan.options.keyWhere) return [];
  const conflict = `ON CONFLICT ${conflictTargetSql(plan, key)} DO NOTHING`;
  return [{ text: `EXPLAIN INSERT INTO ${plan.tableSql} AS t DEFAULT VALUES ${conflict}` }];
}

/** The checks of the keyed `rows` against the stored ones. Where a detail is given, it is a field's index. */
export function checksFor({ plan, key, source, rows, change }: KeyedRows): Step[] {
  const { action, fields, returning, tableSql } = plan;
  const matched = `FROM (${rows}) s JOIN ${tableSql} t ON ${matchSql(key)}`;
  const checks = generatedKeyChecks(plan, key, source, rows);
  // A delete may take many rows for one key, unless each is to be returned at its input row's index.
  if (!key.unique && (change || plan.returnsUnchanged || (returning && action !== 'update'))) {
    checks.push(check('several matches', `SELECT s.${ORDINAL}, 0 ${matched} GROUP BY 1 HAVING count(*) > 1`, source));
  }
  const unread = fields.filter((field) => source.shapes.some(field, UNREAD));
  if (unread.length > 0) {
    const cases = unread.map((field) => {
      const differs = differSql([field], storedValueSql, () => `s.${cellColumn(field)}`);
      return `WHEN ${givenSql(source.shapes, field, UNREAD)} AND ${differs} THEN ${field.index}`;
    });
    const faults = `SELECT * FROM (SELECT s.${ORDINAL}, CASE ${cases.join(' ')} END AS field ${matched}) s WHERE field IS NOT NULL`;
    checks.push(check('unread value', faults, source));
  }
  return checks;
}

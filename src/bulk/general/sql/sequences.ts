// The statements about the sequences of serial and identity columns.
import type { TableColumn } from '../../../catalog/index.js';
import { quoteIdentifier } from '../../../sql/index.js';
import { sequenceOf } from '../../plan/column-sql.js';
import { sequencesInConflict, type WritePlan } from '../../plan/plan.js';
import { cellColumn, givenSql, type Source } from '../../rows/source.js';
import { raiseSql } from './raise.js';
import type { Step } from './step.js';

/** `setval` could undo a concurrent `nextval`. So a sequence that is this near its goal is advanced by `nextval`. */
const MAX_DRAWS = 10_000;

const regclassOf = (column: TableColumn): string => `${sequenceOf(column)}::pg_catalog.regclass`;

/**
 * `advanceSequences`: moves the sequences past the values that the source gives. No rollback undoes that, so it comes
 * `after` the write. It comes `before` too if other rows draw from the sequence, or they could draw one of those values.
 */
export function advanceSteps(plan: WritePlan, { sql, values, shapes }: Source, when: 'before' | 'after'): Step[] {
  if (!plan.options.advanceSequences) return [];
  return plan.fields.flatMap((field) => {
    const literal = sequenceOf(field.column);
    if (!literal || !field.inserted || !(when === 'before' ? shapes.varies(field) : shapes.some(field))) return [];
    const sequence = regclassOf(field.column);
    const cell = `s.${cellColumn(field)}`;
    // `last_value` is the end of what sessions have cached, so this one may still hold values that are below the goal.
    // One that has no value left to draw is set to where it is, which empties that cache too.
    const text = `
SELECT CASE
  WHEN draws - seqcache > ${MAX_DRAWS} THEN pg_catalog.setval(${sequence}, goal::int8)
  WHEN is_called AND last_value::numeric + seqincrement NOT BETWEEN seqmin AND seqmax
    THEN pg_catalog.setval(${sequence}, last_value)
  ELSE (
    WITH RECURSIVE drawn (value) AS (
      SELECT pg_catalog.nextval(${sequence})
      UNION ALL SELECT pg_catalog.nextval(${sequence}) FROM drawn WHERE (goal - value) / seqincrement >= 1)
    SELECT count(*) FROM drawn) END
FROM (
  SELECT *, floor((goal - last_value) / seqincrement) + (NOT is_called)::int AS draws
  FROM pg_catalog.pg_sequence, ${literal.slice(1, -1).replaceAll("''", "'")}, LATERAL (
    SELECT CASE WHEN seqincrement > 0 THEN max(${cell}) ELSE min(${cell}) END::numeric AS goal
    FROM (${sql}) s WHERE ${cell} BETWEEN seqmin AND seqmax) given
  WHERE seqrelid = ${sequence} OFFSET 0
) behind WHERE draws > 0 OR (seqcache > 1 AND is_called AND goal IS NOT NULL)`;
    return { text, values };
  });
}

/**
 * `onConflict: 'ignore'` would skip a new row whose sequence gives it a stored value. These statements raise if one of
 * the values that the rows are about to draw is stored. A sequence that was just set tells its place only by a draw.
 */
export function sequenceChecks(plan: WritePlan, { sql, values, shapes }: Source): Step[] {
  return sequencesInConflict(plan, (field) => shapes.every(field)).map((column) => {
    const field = plan.fields.find((each) => each.column === column && each.inserted);
    const sequence = regclassOf(column);
    const text = `SELECT ${raiseSql('sequence behind', '0', String(column.number))} FROM (
  SELECT coalesce(pg_catalog.pg_sequence_last_value(${sequence}), pg_catalog.nextval(${sequence}))::numeric AS last, draws,
    (SELECT seqincrement FROM pg_catalog.pg_sequence WHERE seqrelid = ${sequence}) AS step
  FROM (SELECT count(*) AS draws FROM (${sql}) s WHERE NOT ${field ? givenSql(shapes, field) : false}) s
  WHERE draws > 0 AND EXISTS (SELECT 1 FROM ${plan.tableSql}) OFFSET 0
) s WHERE EXISTS (SELECT 1 FROM ${plan.tableSql} t WHERE t.${quoteIdentifier(column.name)}
  BETWEEN least(last + step, last + step * draws)::int8 AND greatest(last + step, last + step * draws)::int8 OFFSET 0)`;
    return { text, values };
  });
}

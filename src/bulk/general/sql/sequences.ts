// `advanceSequences`.
import { baseType } from '../../../values/index.js';
import type { WritePlan } from '../../plan/plan.js';
import { cellColumn, type Source } from '../../rows/source.js';
import type { Step } from './step.js';

const NEXTVAL = /^(?:pg_catalog\.)?nextval\(('(?:[^']|'')+')::(?:pg_catalog\.)?regclass\)$/;

/** `setval` could undo what others draw at that moment. A sequence that is so near is therefore drawn from instead. */
const MAX_DRAWS = 10_000;

/** The statements that move the sequences past the values which the source gives for their columns. */
export function sequenceSteps(plan: WritePlan, { sql, values, shapes }: Source): Step[] {
  if (!plan.options.advanceSequences) return [];
  return plan.fields.flatMap((field) => {
    const literal = NEXTVAL.exec(field.column.defaultSql ?? '')?.[1];
    const isNumber = /^(int[248]|numeric)$/.test(baseType(field.column.type).name);
    if (literal === undefined || !isNumber || !field.inserted || !shapes.some(field)) return [];
    const sequence = `${literal}::pg_catalog.regclass`;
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

// `advanceSequences`.
import { baseType } from '../../values/index.js';
import type { WritePlan } from '../plan/plan.js';
import { cellColumn, type Source } from './source.js';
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
    const text = `
SELECT CASE WHEN draws > ${MAX_DRAWS} OR cached THEN pg_catalog.setval(${sequence}, goal::int8)
  ELSE (SELECT max(pg_catalog.nextval(${sequence})) FROM generate_series(1, draws)) END
FROM (
  SELECT goal, seqcache > 1 AS cached, floor((goal - last_value) / seqincrement) + (NOT is_called)::int AS draws
  FROM pg_catalog.pg_sequence, ${literal.slice(1, -1).replaceAll("''", "'")}, LATERAL (
    SELECT CASE WHEN seqincrement > 0 THEN max(${cell}) ELSE min(${cell}) END::numeric AS goal
    FROM (${sql}) s WHERE ${cell} BETWEEN seqmin AND seqmax) given
  WHERE seqrelid = ${sequence} OFFSET 0
) behind WHERE draws > 0`;
    return { text, values };
  });
}

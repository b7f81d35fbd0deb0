// Turns the cells that were staged as text into values, and rejects the rows with one that its type refuses.

import { rolledBack } from '../../connection/index.js';
import type { Job } from '../general/job.js';
import { isAboutARow } from '../general/locate-error.js';
import { cellSql } from '../plan/column-sql.js';
import { keyFieldsOf, type SentField } from '../plan/plan.js';
import { cellColumn, ORDINAL, SHAPE, textColumn } from '../rows/source.js';
import { Faults, WINDOW } from './faults.js';
import type { Rejects } from './rejects.js';
import { parserSql } from './sql/probes.js';
import { copyOf, rowIndexesOf, type Staged } from './staged.js';

export async function parseTexts(job: Job, staging: Staged, fields: readonly SentField[]): Promise<void> {
  if (fields.length === 0) return;
  const { session, plan } = job;
  const rejects = job.rejects as Rejects;
  // Of a rejected row, only the key is still needed.
  const kept = plan.options.deleteMissing ? keyFieldsOf(plan) : [];
  const values = plan.fields.map((field) => {
    const [cell, text] = [cellColumn(field), textColumn(field)];
    if (!fields.includes(field)) return cell;
    const isLeft = `${text} IS NULL${kept.includes(field) ? '' : ` OR get_bit($1, ${ORDINAL}) = 1`}`;
    return `CASE WHEN ${isLeft} THEN ${cell} ELSE ${cellSql(text, field.column)} END`;
  });
  const hasText = fields.map((field) => `${textColumn(field)} IS NOT NULL`).join(' OR ');
  // Not an UPDATE: an index that is built after one is of no use until the transaction has ended.
  const move = `WITH texts AS (DELETE FROM ${staging.sql} WHERE $1::bytea IS NOT NULL AND (${hasText}) RETURNING *)
INSERT INTO ${staging.sql} (${[ORDINAL, SHAPE, ...plan.fields.map(cellColumn)].join(', ')})
SELECT ${[ORDINAL, SHAPE, ...values].join(', ')} FROM texts`;
  const convert = () => session.query(move, [rejects.bitmap(staging.to)]);
  try {
    await session.atomically(convert);
    return;
  } catch (error) {
    if (!isAboutARow(error)) throw error;
  }

  const name = `${staging.sql}_parse`;
  const texts = copyOf(staging, `${staging.sql}_texts`, rejects);
  const keysFirst = [...fields].sort((a, b) => Number(kept.includes(b)) - Number(kept.includes(a)));
  await rolledBack(session, async () => {
    await session.script(`CREATE TEMPORARY TABLE ${texts.sql} AS SELECT * FROM ${staging.sql} WHERE ${hasText};
      CREATE INDEX ON ${texts.sql} (${ORDINAL}); ${parserSql(name, texts.sql, keysFirst)}`);
    const faults = new Faults(job, texts);
    for await (const some of rowIndexesOf(session, texts, WINDOW))
      await faults.report(`${name}(${some[0]}, ${(some.at(-1) as number) + 1})`);
  });
  await convert();
}

// A sync keeps the stored row of a rejected one by its key. Where a trigger rewrites keys, the key that a row would
// have had is known only once it is stored, which a rejected row never is.

import { type Job, runSteps } from '../general/job.js';
import { keyUnreadable } from '../general/refusals.js';
import { syncSteps, unmatchedSql } from '../general/sql/missing.js';
import { keyFieldsOf, type WritePlan } from '../plan/plan.js';
import { ORDINAL } from '../rows/source.js';
import type { Rejects } from './rejects.js';
import type { Staged } from './staged.js';

/** Whether the write is a sync whose rows may be stored under other keys than they give. */
export function syncsRewrittenKeys(plan: WritePlan): boolean {
  if (!plan.options.deleteMissing) return false;
  const names = keyFieldsOf(plan).map(({ column }) => column.name);
  return plan.table.rowTriggers.some(
    ({ events, rewrites }) => events.includes('insert') && (rewrites?.some((name) => names.includes(name)) ?? true),
  );
}

/** Throws if a row that the sync deletes may be that of a rejected one. The caller rolls back what it does. */
export async function checkKept(job: Job, staging: Staged): Promise<void> {
  const { session, plan } = job;
  const { counts } = await runSteps(job, syncSteps(plan, staging.whole()).before);
  if (counts.deleted === 0) return;
  const { rows } = await session.query(
    `SELECT min(${ORDINAL}) FROM (${unmatchedSql(plan, staging.whole())}) s WHERE get_bit($1::bytea, ${ORDINAL}) = 1`,
    [(job.rejects as Rejects).bitmap(staging.to)],
  );
  const rowIndex = rows[0]?.[0];
  if (typeof rowIndex !== 'string') return;
  const why = 'No stored row has the key that it gives, and a trigger may rewrite that. Mend the row, or leave it out.';
  throw keyUnreadable(Number(rowIndex), new Error(why));
}

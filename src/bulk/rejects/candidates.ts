// Usually few rows are bad. Queries find the candidates, and only those get a dry run.
import { type Constraint, callsReaders, hasOtherClashes, isMisfit } from '../../catalog/index.js';
import { type Job, runSteps } from '../general/job.js';
import { isAboutARow } from '../general/locate-error.js';
import { syncSteps } from '../general/sql/missing.js';
import { isMetTogether } from './deferrable.js';
import { DryRun, setConstraints } from './dry-run.js';
import { withFallback } from './fallback.js';
import type { Rejects } from './rejects.js';
import { candidatesSql, showsUniqueValues } from './sql/candidates.js';
import { copyOf, type Staged } from './staged.js';

/** Whether rows can affect each other only through their key and the table's unique indexes, which a query can see. */
async function isTransparent({ session, plan }: Job, { shapes }: Staged, constraints: readonly Constraint[]) {
  const { table, action } = plan;
  if (table.kind === 'view' || table.remote || table.hasTriggers || table.hasRules || table.referencesItself)
    return false;
  if (action === 'delete' || constraints.some((each) => each.referencesItself || isMetTogether(plan, each)))
    return false;
  if (!shapes.fitOneStatement || !showsUniqueValues(plan, shapes)) return false;
  return !(await hasOtherClashes(session, table)) && !(await callsReaders(session, table));
}

/** Rejects some of the bad rows, and usually all of them. The caller rolls back what it does. */
export async function rejectCandidates(job: Job, staging: Staged, constraints: readonly Constraint[]): Promise<void> {
  const { plan } = job;
  if (!(await isTransparent(job, staging, constraints))) return;
  const sql = `${staging.sql}_few`;
  const candidates = copyOf(staging, sql, job.rejects as Rejects);
  const copying = candidatesSql(plan, staging.whole(), constraints, sql).map((text) => ({ text }));
  try {
    await runSteps(job, [
      ...syncSteps(plan, staging.whole()).before,
      ...setConstraints(constraints, 'IMMEDIATE'),
      ...copying,
      ...candidates.removalSteps(),
    ]);
  } catch (error) {
    // A row can make a CHECK fail with an error, and the role may not be allowed to read what is compared.
    if (isAboutARow(error) || isMisfit(error)) return;
    throw error;
  }
  await withFallback(await DryRun.of(job, candidates, constraints), (dryRun) => dryRun.writeSingly());
}

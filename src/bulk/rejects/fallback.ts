// If the last row for a key is rejected, the one before it is written instead. That can change the fate of the rows
// between them. So no other row is rejected until a dry run has shown that the last row for each key is good.

import { rolledBack } from '../../connection/index.js';
import { runSteps } from '../general/job.js';
import type { DryRun } from './dry-run.js';
import type { Rejects } from './rejects.js';
import { createHeldSql, fallenSql, holderSql, promotionSteps, standingSql } from './sql/fallback.js';

/** Rejects what fails in `write`, which may be called more than once. */
export async function withFallback(plain: DryRun, write: (dryRun: DryRun) => Promise<void>): Promise<void> {
  const { job, staging, faults, guides } = plain;
  const { session, plan } = job;
  if (guides.duplicates === undefined || (plan.options.duplicates ?? 'last') !== 'last') return write(plain);
  const rejects = job.rejects as Rejects;
  const tables = { duplicates: guides.duplicates, held: `${staging.sql}_held` };
  const through = `${staging.sql}_hold`;
  const holding = plain.with({ through, guides: { ...guides, repeats: true } });
  await session.script(`${createHeldSql(tables)}; ${holderSql(through, plain.writer, tables)}`);

  const isSettled = async (): Promise<boolean> => {
    const before = rejects.count;
    await write(holding);
    // A conflict may be gone once the other keys have fallen back on their earlier rows.
    for (const clashes of [false, true]) {
      await faults.reportAll(fallenSql(tables, clashes));
      if (rejects.count > before) return false;
    }
    await faults.reportAll(standingSql(tables));
    return true;
  };
  while (!(await rolledBack(session, isSettled)))
    await runSteps(job, [...staging.removalSteps(), ...promotionSteps(tables, rejects.bitmap(staging.to))]);
}

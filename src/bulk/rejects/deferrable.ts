// Deferrable constraints that rows may satisfy only together: they swap unique values, or leave a parent that a sync
// deletes. The rows that are certainly good are written with the constraint deferred. The server then checks the others.
import { type Constraint, isMisfit } from '../../catalog/index.js';
import { rolledBack } from '../../connection/index.js';
import { quoteLiteral } from '../../sql/index.js';
import { type Job, runSteps } from '../general/job.js';
import { isAboutARow } from '../general/locate-error.js';
import type { WritePlan } from '../plan/plan.js';
import { ORDINAL } from '../rows/source.js';
import { DryRun, setConstraints } from './dry-run.js';
import type { Rejects } from './rejects.js';
import { type Comparison, comparisonFor } from './sql/deferrable.js';
import { diagnosticSql } from './sql/probes.js';
import type { Staged } from './staged.js';

/** Whether the write may break the constraint for a while. Only an update gives a value up. */
export function isMetTogether({ action, options, fields, table }: WritePlan, constraint: Constraint): boolean {
  const { deferrable, isIndex, refersHere, columns } = constraint;
  if (!deferrable || (action !== 'update' && action !== 'upsert')) return false;
  if (!isIndex) return refersHere && Boolean(options.deleteMissing);
  const isFixed = (name: string) =>
    fields.some(({ column, updated }) => column.name === name && !updated && !column.generatedSql);
  return table.hasTriggers || table.baseTable !== undefined || !columns.every(isFixed);
}

/** Writes all rows but the skipped, and rejects those whose fault meets a condition. */
async function write(dryRun: DryRun, rejecting: string): Promise<void> {
  const variant = dryRun.with({ rejecting });
  await variant.writeAll();
  await variant.writeWaiting();
}

/** Gives a SELECT of the uncertain rows and their duplicates. It holds them as bits, since the rollback drops any table. */
async function findUncertain(dryRun: DryRun, { before, after, uncertain }: Comparison): Promise<string> {
  const { session } = dryRun.job;
  const { duplicates } = dryRun.guides;
  await session.script(before.join('; '));
  await write(dryRun, 'false');
  await session.script(after.join('; '));
  const sameKey = duplicates ? ` UNION SELECT ${ORDINAL} FROM ${duplicates} WHERE winner IN (TABLE uncertain)` : '';
  const { rows } = await session.query(`WITH uncertain AS (${uncertain})
    SELECT coalesce(array_agg(word), '{}'), coalesce(array_agg(bits), '{}') FROM (
      SELECT at / 64 AS word, bit_or(1::int8 << (at % 64)::int) AS bits FROM (TABLE uncertain${sameKey}) d GROUP BY 1) w`);
  const [words, bits] = rows[0] as string[];
  return `SELECT 64 * word + i FROM unnest('${words}'::int8[], '${bits}'::int8[]) w (word, bits), generate_series(0, 63) i
    WHERE (bits >> i) & 1 = 1`;
}

/**
 * Rejects the rows that break one of `together`, which must be deferred, and takes them out of the staging table. Where
 * the role cannot see enough to tell them apart, it rejects none.
 */
export async function rejectOffenders(
  job: Job,
  staging: Staged,
  constraints: readonly Constraint[],
  together: readonly Constraint[],
): Promise<void> {
  const { session, plan } = job;
  const compared = together.filter(
    ({ isDerived, isIndex, referencesItself }) => !isDerived && (isIndex || referencesItself),
  );
  if (compared.length === 0 || plan.table.kind === 'view') return;
  const comparison = comparisonFor(plan, staging.whole(), compared);
  const skipped = `${staging.sql}_skipped`;
  const names = together.map(({ name }) => quoteLiteral(name));

  const judge = async (): Promise<void> => {
    const plain = await DryRun.of(job, staging, constraints);
    const dryRun = plain.with({ guides: { ...plain.guides, skipped } });
    await session.script(
      `CREATE TEMPORARY TABLE ${skipped} AS ${comparison.keyless}; CREATE INDEX ON ${skipped} (${ORDINAL})`,
    );
    await session.query(`INSERT INTO ${skipped} ${await rolledBack(session, () => findUncertain(dryRun, comparison))}`);
    if ((await session.query(`SELECT FROM ${skipped} LIMIT 1`)).rowCount === 0) return;
    await write(dryRun, 'false');
    const others = `WITH late AS (DELETE FROM ${skipped} RETURNING *)
      INSERT INTO ${skipped} SELECT ${ORDINAL} FROM ${staging.sql} EXCEPT TABLE late`;
    await runSteps(job, [...setConstraints(together, 'IMMEDIATE'), { text: others }]);
    // These rows are now out of input order, so errors from other constraints mean nothing.
    await write(dryRun, `${diagnosticSql('constraint')} IN (${names})`);
  };
  const before = (job.rejects as Rejects).count;
  await rolledBack(session, judge).catch((error) => {
    const isOfProbe = !job.rejects?.threw(error) && (isAboutARow(error) || isMisfit(error));
    if (!isOfProbe) throw error;
  });
  if ((job.rejects as Rejects).count > before) await runSteps(job, staging.removalSteps());
}

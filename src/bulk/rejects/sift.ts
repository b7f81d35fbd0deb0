// Finds the staged rows that the table refuses, in a rehearsal that is rolled back. The write itself is then like any other.
import { type Constraint, readConstraints, type TableColumn } from '../../catalog/index.js';
import { codeOf, sqlState } from '../../connection/index.js';
import { WriteError } from '../../errors.js';
import { quoteLiteral } from '../../sql/index.js';
import { mindsDuplicates, takesTurns, type WritePlan } from '../plan/plan.js';
import { MAX_GROUPS } from '../rows/shapes.js';
import { isAboutARow } from '../run/blame.js';
import { type Job, runSteps } from '../run/job.js';
import { duplicateKey } from '../run/refusals.js';
import { retrying } from '../run/retry.js';
import type { Tally } from '../run/tally.js';
import { keyedSql, losersSql, proposedSql, rivalsSql } from '../sql/key.js';
import { raisedBy } from '../sql/raise.js';
import { type Guides, keyerSql, writerSql } from '../sql/sieve.js';
import { ORDINAL, type Source } from '../sql/source.js';
import type { Step } from '../sql/step.js';
import { turnStep } from '../sql/steps.js';
import { Faults, WINDOW } from './faults.js';
import type { Rejects } from './rejects.js';
import type { Staged } from './staged.js';

const UNDO = Symbol('undo');

/** Rivals can make a write fail where its rehearsal did not, but hardly this often in a row. */
const MAX_FRUITLESS_SIFTS = 3;

/** Whether a write that failed with this error may succeed without some of its rows. */
export function mayBeARowsFault(error: unknown): boolean {
  if (error instanceof WriteError) return error.rowIndex !== undefined && codeOf(error) !== 'ROWS_NOT_MATCHED';
  return isAboutARow(error) || raisedBy(error) !== undefined || ['21000', '27000'].includes(sqlState(error) ?? '');
}

/** Another table's foreign key may be waiting for these very rows, and only taking a referenced value away breaks it. */
function canBreak({ action, options, fields, table }: WritePlan, { isIncoming, referenced }: Constraint): boolean {
  if (!isIncoming || action === 'delete' || options.deleteMissing) return true;
  if (action === 'insert') return false;
  if (table.hasTriggers || table.beneath) return true;
  const isSet = (column: TableColumn) =>
    column.generatedSql || fields.some((field) => field.column === column && field.updated);
  return table.columns.some((column) => referenced.includes(column.name) && isSet(column));
}

function setConstraints(constraints: readonly Constraint[], mode: 'IMMEDIATE' | 'DEFERRED'): Step[] {
  const names = constraints.filter(({ deferrable }) => deferrable).map(({ sql }) => sql);
  return names.length === 0 ? [] : [{ text: `SET CONSTRAINTS ${names.join(', ')} ${mode}` }];
}

/** Checks the table's deferred constraints now, and leaves the caller's transaction as it was. */
function guestChecks(constraints: readonly Constraint[]): Step[] {
  return setConstraints(constraints, 'IMMEDIATE').flatMap((check) => [
    { text: 'SAVEPOINT pgstruct_check' },
    check,
    { text: 'ROLLBACK TO pgstruct_check' },
    { text: 'RELEASE pgstruct_check' },
  ]);
}

/** A row may refer to a later one, which a rehearsal in input order has not written yet. */
function childrenSql(plan: WritePlan, { sql, shapes }: Source, constraints: readonly Constraint[]): string | undefined {
  if (plan.action !== 'insert' && plan.action !== 'upsert') return undefined;
  const valuesOf = (names: readonly string[]) =>
    names
      .flatMap((name) => plan.table.columns.filter((column) => column.name === name))
      .map((column) => proposedSql(plan, shapes, column))
      .join(', ');
  const selects = constraints
    .filter(({ referencesItself }) => referencesItself)
    .map(({ name, columns, referenced }) => {
      const where = `(${valuesOf(columns)}) IN (SELECT ${valuesOf(referenced)} FROM (${sql}) s)`;
      return `SELECT ${ORDINAL}, ${quoteLiteral(name)}::text AS parent, false AS waits FROM (${sql}) s WHERE ${where}`;
    });
  return selects.join(' UNION ALL ') || undefined;
}

async function makeGuides({ session, plan }: Job, staging: Staged, constraints: readonly Constraint[]) {
  const make = async (suffix: string, select: string | undefined): Promise<string | undefined> => {
    const table = `${staging.sql}_${suffix}`;
    if (!select || (await session.query(`CREATE TEMPORARY TABLE ${table} AS ${select}`)).rowCount === 0)
      return undefined;
    await session.query(`CREATE INDEX ON ${table} (${ORDINAL})`);
    return table;
  };
  const whole = staging.whole();
  return {
    rivals: await make('rivals', plan.key && mindsDuplicates(plan) ? rivalsSql(plan, plan.key, whole) : undefined),
    children: await make('children', childrenSql(plan, whole, constraints)),
  } satisfies Guides;
}

/** Rejects the rows whose key is computed, and cannot be. No statement could look for their duplicates. */
async function rejectKeyless(job: Job, staging: Staged): Promise<void> {
  const { session, plan } = job;
  const { key } = plan;
  if (!key || (key.expressions.length === 0 && !key.columns.some(({ column }) => column.generatedSql))) return;
  const keyed = keyedSql(plan, key, staging.whole());
  try {
    await session.atomically(() => session.query(`SELECT count(s) FROM (${keyed}) s`));
    return;
  } catch (error) {
    if (!isAboutARow(error)) throw error;
  }
  const name = `${staging.sql}_key`;
  const faults = new Faults(job, staging);
  await session.query(keyerSql(name, staging.sql, keyed));
  for (let from = 0; from < staging.to; from += WINDOW) await faults.report(`${name}(${from}, ${from + WINDOW})`);
  await runSteps(job, staging.removalSteps());
}

/** `fruitless` is the number of rehearsals just before this one that found nothing. */
async function rehearse(
  job: Job,
  staging: Staged,
  constraints: readonly Constraint[],
  fruitless: number,
): Promise<void> {
  const rejects = job.rejects as Rejects;
  const before = rejects.count;
  const { session, plan } = job;
  await rejectKeyless(job, staging);
  const guides = await makeGuides(job, staging, constraints);
  const faults = new Faults(job, staging);
  const name = `${staging.sql}_write`;
  const define = async (source: Source): Promise<void> => {
    await session.query(writerSql(name, plan, source, guides));
    await faults.report(`${name}(0, 0)`);
  };
  const isAlike = staging.shapes.fitOneStatement;
  if (isAlike) await define(staging.whole());
  for (let from = 0, size = isAlike ? WINDOW : MAX_GROUPS; from < staging.to; from += size) {
    const to = Math.min(from + size, staging.to);
    if (!isAlike) {
      const part = await staging.part(job, from, to);
      if (part.count === 0) continue;
      await define(part);
    }
    await faults.report(`${name}(${from}, ${to})`);
  }
  if (fruitless === 0 || !guides.children) return;

  // The fault may lie in a row that was left to wait for its parent. Parents come later, so these go last to first.
  const writeWaiting = async (rowIndexes: readonly number[]): Promise<void> => {
    for (let at = 0, size = isAlike ? WINDOW : 1; at < rowIndexes.length; at += size) {
      const some = rowIndexes.slice(at, at + size);
      if (!isAlike) await define(await staging.part(job, some[0] as number, (some[0] as number) + 1));
      await faults.report(`(SELECT ${name}(i, i + 1) FROM unnest('{${some}}'::int8[]) i) faults`);
    }
  };
  for (let last = Number.POSITIVE_INFINITY; ; ) {
    const { rows } = await session.query(
      `UPDATE ${guides.children} SET waits = false WHERE waits RETURNING ${ORDINAL}`,
    );
    const waiting = [...new Set(rows.map(([rowIndex]) => Number(rowIndex)))].sort((a, b) => b - a);
    if (waiting.length < last) await writeWaiting(waiting);
    else {
      if (fruitless < MAX_FRUITLESS_SIFTS - 1 || rejects.count > before) return;
      // Nothing else is at fault, so a parent that is in the input is never stored.
      await session.query(`DELETE FROM ${guides.children}`);
      return writeWaiting(waiting);
    }
    last = waiting.length;
  }
}

/** Under `duplicates: 'error'`, the rows whose key an earlier one has, which is not itself rejected. */
async function rejectDuplicates(job: Job, staging: Staged): Promise<void> {
  const { session, plan } = job;
  const { key } = plan;
  if (key === undefined || plan.options.duplicates !== 'error') return;
  const faults = new Faults(job, staging);
  await runSteps(job, staging.removalSteps());
  await session.query(`DECLARE ${staging.name} CURSOR FOR ${losersSql(plan, key, staging.whole())} ORDER BY 1`);
  for (let count = WINDOW; count === WINDOW; ) {
    const pairs = (await session.query(`FETCH ${WINDOW} FROM ${staging.name}`)).rows.map((row) => row.map(Number));
    await faults.reject(new Map(pairs.map(([row = 0, first = 0]) => [row, duplicateKey(key.fields, row, first)])));
    count = pairs.length;
  }
}

/**
 * Makes `attempt` succeed by rejecting rows. That must undo itself when it fails, run `checks` last, and with
 * `persists` do all that a write without `onReject` does before it gives up.
 */
export async function withoutBadRows(
  job: Job,
  staging: Staged,
  attempt: (checks: readonly Step[], persists: boolean) => Promise<Tally>,
): Promise<Tally> {
  const { session, plan, unit } = job;
  const rejects = job.rejects as Rejects;
  const constraints = (await readConstraints(session, plan.table)).filter((each) => canBreak(plan, each));
  const undone = (work: () => Promise<unknown>) =>
    session
      .atomically(() => work().then(() => Promise.reject(UNDO)))
      .catch((error) => (error === UNDO ? undefined : Promise.reject(error)));
  const sift = async (inTurn: boolean, fruitless: number): Promise<void> => {
    await undone(async () => {
      // Rows may swap the values of a deferrable index, or satisfy a constraint trigger only together. So those are left
      // out of it for as long as other faults are found.
      const lenient = fruitless > 0 ? [] : constraints.filter(({ isIndex, isTrigger }) => isIndex || isTrigger);
      await runSteps(job, [
        ...(inTurn || takesTurns(plan) ? [turnStep(plan.table)] : []),
        ...staging.openingSteps(),
        ...setConstraints(constraints, 'IMMEDIATE'),
        ...setConstraints(lenient, 'DEFERRED'),
      ]);
      await rehearse(job, staging, constraints, fruitless);
    });
    await undone(() => rejectDuplicates(job, staging));
  };
  const footing = { owned: unit.owned, fresh: false, canRepeat: (error: unknown) => !rejects.threw(error) };

  for (let sifts = 0, fruitless = 0; ; sifts++) {
    try {
      return await attempt(unit.owned ? [] : guestChecks(constraints), sifts > 0);
    } catch (error) {
      if (!mayBeARowsFault(error) || fruitless === MAX_FRUITLESS_SIFTS) throw error;
    }
    const before = rejects.count;
    await session.query(staging.indexSql);
    await retrying(session, footing, (inTurn) => sift(inTurn, fruitless));
    fruitless = rejects.count > before ? 0 : fruitless + 1;
  }
}

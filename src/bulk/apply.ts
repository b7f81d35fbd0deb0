// Carries a plan out on rows that have reached the server, as parameters or in a staging table.
import type { Session } from '../connection/index.js';
import { WriteError } from '../errors.js';
import { insertSteps } from './insert-sql.js';
import type { Key } from './key.js';
import { anyDuplicateSql, losersSql } from './key-sql.js';
import type { WritePlan } from './plan.js';
import { takeTurns } from './retry.js';
import type { Source } from './source.js';
import type { Step } from './step.js';
import { type Tally, unalignable } from './tally.js';
import { deleteSteps, updateSteps } from './update-sql.js';
import { mayMeetUnseenRow, storedRowsSql, upsertStep } from './upsert-sql.js';

/** The statements that write `source`. With `dedupe`, they first settle duplicates. */
export function stepsFor(plan: WritePlan, source: Source, dedupe: boolean): Step[] {
  const { action, key } = plan;
  if (action === 'insert' || key === undefined) return insertSteps(plan, source, dedupe);
  if (action === 'upsert') return [upsertStep(plan, key, source, dedupe)];
  return (action === 'update' ? updateSteps : deleteSteps)(plan, key, source, dedupe);
}

/** Whether it matters to the plan if a key is in the input twice. */
export function mindsDuplicates({ action, options }: WritePlan): boolean {
  if (action === 'insert') return options.duplicates !== undefined;
  return action !== 'delete' || Boolean(options.returning) || options.duplicates === 'error';
}

/** Whether the plan can take its rows a part at a time, with the same result as all at once. */
export function isDivisible(plan: WritePlan): boolean {
  // A foreign key is checked at the end of each statement, and a row may refer to a later one.
  return !mindsDuplicates(plan) && !plan.table.referencesItself;
}

/** Whether the plan is an upsert that no `ON CONFLICT` guards against a rival's insert. */
export function isUnguarded({ action, key }: WritePlan): boolean {
  return action === 'upsert' && !key?.arbitrable;
}

interface Duplicates {
  /** False if there are certainly none. */
  readonly possible: boolean;
  /** Each loser's winner, where the result needs them. */
  readonly winners: ReadonlyMap<number, number>;
}

/** The error for `duplicates: 'error'`. `fields` are the key's. */
export function duplicateKey(fields: readonly string[], rowIndex: number, first: number): WriteError {
  return new WriteError(
    'DUPLICATE_KEY',
    `Row ${rowIndex} has the same key (${fields.join(', ')}) as row ${first}.\n` +
      `Remove one of them, or pass duplicates: 'last' or 'first'.`,
    { rowIndex, field: fields.length === 1 ? fields[0] : undefined },
  );
}

async function findDuplicates(session: Session, plan: WritePlan, source: Source): Promise<Duplicates> {
  const { key, options } = plan;
  const winners = new Map<number, number>();
  if (key === undefined || source.count < 2 || !mindsDuplicates(plan)) return { possible: false, winners };
  // Looking is a hash of the keys, where settling is a sort of whole rows.
  if (source.staged && (await session.query(anyDuplicateSql(plan, key, source))).rowCount === 0) {
    return { possible: false, winners };
  }
  const refuses = options.duplicates === 'error';
  if (!refuses && !(plan.action === 'upsert' && plan.returning)) return { possible: true, winners };

  const { rows } = await session.query(`${losersSql(plan, key, source)}${refuses ? ' LIMIT 1' : ''}`, source.values);
  for (const [loser, winner] of rows) {
    if (refuses) throw duplicateKey(key.fields, Number(loser), Number(winner));
    winners.set(Number(loser), Number(winner));
  }
  return { possible: rows.length > 0, winners };
}

/** Writes `source` and adds what happened to `tally`. It must run in a transaction, which a failure spoils. */
export async function apply(session: Session, plan: WritePlan, source: Source, tally: Tally): Promise<void> {
  const { possible, winners } = await findDuplicates(session, plan, source);
  if (isUnguarded(plan)) await takeTurns(session, plan.table);
  for (const step of stepsFor(plan, source, possible)) tally.add(step, await session.query(step.text, source.values));
  if (plan.action !== 'upsert' || !plan.returning || !plan.key || source.range) return;
  await addSkippedRows(session, plan, plan.key, source, tally, winners);
}

/** An upsert returns the stored row also where it wrote none. */
async function addSkippedRows(
  session: Session,
  plan: WritePlan,
  key: Key,
  source: Source,
  tally: Tally,
  winners: Duplicates['winners'],
): Promise<void> {
  const isMissing = (rowIndex: number) => !tally.hasStored(rowIndex) && !winners.has(rowIndex);
  const skipped = Array.from({ length: source.count }, (_, index) => source.first + index).filter(isMissing);
  if (skipped.length > 0)
    tally.addStored(await session.query(storedRowsSql(plan, key, source, skipped), source.values));
  const lost = skipped.find(isMissing);
  if (lost !== undefined && mayMeetUnseenRow(plan, source.shapes)) throw unalignable(plan, lost);
  for (const [loser, winner] of winners) tally.shareStored(loser, winner);
}

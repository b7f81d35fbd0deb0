// A small write in one round trip: a guard that proves the cached plan current, and the statement behind it.
import { type Session, type Statement, sqlState } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import type { TextResult } from '../wire/index.js';
import { isUnguarded, mindsDuplicates, stepsFor } from './apply.js';
import { CHUNK_BYTES, encodeChunk } from './array-parameters.js';
import type { WritePlan } from './plan.js';
import { guardSql, isStale, steadyPlan } from './plan-cache.js';
import type { WriteRequest } from './request.js';
import { Shapes } from './shapes.js';
import type { Source } from './source.js';
import type { Step } from './step.js';
import { type AnyResult, Tally } from './tally.js';
import { isPlainUpsert } from './upsert-sql.js';

/** With more rows, the round trips that this saves are not worth the risk of encoding them twice. */
const MAX_ROWS = 2000;
const SAVEPOINT = 'pgstruct_write';

/** A write that is one statement, ready to send. */
export interface QuickWrite {
  readonly plan: WritePlan;
  readonly source: Source;
  readonly step: Step;
}

/** Gives `undefined` where the write needs the full route. */
export function prepareQuick(session: Session, request: WriteRequest, rows: readonly object[]): QuickWrite | undefined {
  const { returning, onProgress, duplicates } = request.options;
  const asksMore = duplicates === 'error' || (returning && request.action === 'upsert');
  if (!session.direct || rows.length > MAX_ROWS || onProgress || asksMore) return undefined;
  try {
    const plan = steadyPlan(session, request);
    if (plan === undefined || isUnguarded(plan)) return undefined;
    const shapes = new Shapes(plan);
    const source = encodeChunk(plan, rows, { from: 0, to: rows.length, maxBytes: CHUNK_BYTES, binary: true, shapes });
    if (source.count < rows.length) return undefined;
    // A plain upsert finds duplicates by failing on them, at no cost to rows that have none.
    const plain = plan.action === 'upsert' && plan.key !== undefined && isPlainUpsert(plan, plan.key, shapes);
    const [step, another] = stepsFor(plan, source, rows.length > 1 && mindsDuplicates(plan) && !plain);
    return step && !another ? { plan, source, step } : undefined;
  } catch (error) {
    // The rows may fit the table as it is now.
    if (error instanceof PgStructError) return undefined;
    throw error;
  }
}

async function batchInSavepoint(session: Session, statements: readonly Statement[]): Promise<TextResult[]> {
  // A cancel that hit the SAVEPOINT or the RELEASE would spoil the caller's transaction.
  if (session.signal) return session.atomically(() => session.batch(statements));
  try {
    const results = await session.batch([
      { text: `SAVEPOINT ${SAVEPOINT}` },
      ...statements,
      { text: `RELEASE ${SAVEPOINT}` },
    ]);
    return results.slice(1);
  } catch (error) {
    // In a transaction that had failed already, the savepoint was never made.
    if (sqlState(error) !== '25P02') await session.cleanUp(`ROLLBACK TO ${SAVEPOINT}; RELEASE ${SAVEPOINT}`);
    throw error;
  }
}

/**
 * Sends the write, all or nothing. Gives `undefined`, with nothing stored, if it needs the full route after all.
 * `finish` makes the result; where it can fail, it runs before the commit, which then takes a round trip of its own.
 */
export async function writeQuick(
  session: Session,
  request: WriteRequest,
  { plan, source, step }: QuickWrite,
  owned: boolean,
  finish: (tally: Tally) => Promise<AnyResult>,
): Promise<AnyResult | undefined> {
  const statements = [{ text: guardSql(request, plan, source.shapes) }, { text: step.text, values: source.values }];
  const conclude = ([, result]: TextResult[]): Promise<AnyResult> => {
    const tally = new Tally(plan);
    tally.add(step, result as TextResult);
    return finish(tally);
  };
  try {
    if (plan.returning || step.mayFail) return await session.atomically((_, results) => conclude(results), statements);
    return await conclude(await (owned ? session.batch(statements) : batchInSavepoint(session, statements)));
  } catch (error) {
    if (isStale(error) || sqlState(error) === '21000') return undefined;
    throw error;
  }
}

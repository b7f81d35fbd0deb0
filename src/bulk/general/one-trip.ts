// Sends a short write and its schema check in one round trip, using the cached plan. The statements see the input rows
// only if the check ahead of them has passed, so that an outdated plan writes nothing and raises no error.
import { CHECK_PASSED_SQL, forgetCheck, isMisfit, lastCheck, type Settings, TableCheck } from '../../catalog/index.js';
import { type Session, sqlState } from '../../connection/index.js';
import type { TextResult } from '../../wire/index.js';
import { isAbortable, type WriteRequest } from '../options.js';
import { planFor, unlessRefused } from '../plan/cache.js';
import type { WritePlan } from '../plan/plan.js';
import type { AnyResult } from '../result.js';
import { type Rows, SHORT } from '../rows/rows.js';
import type { Source } from '../rows/source.js';
import { chunkOf } from './chunks.js';
import { READ_COMMITTED } from './job.js';
import { refusalFor } from './refusals.js';
import { RowCounter } from './row-counter.js';
import { raisedBy } from './sql/raise.js';
import { rowLimit, stepsFor } from './sql/steps.js';

/** The plan and the encoded rows, if the write can go in one round trip. */
export function planOneTrip(session: Session, request: WriteRequest, rows: Rows) {
  const { connection } = session;
  const checked = lastCheck(connection, request.tableSql);
  if (checked?.settingChanges !== connection.changes.settings || checked.settings.isolation !== READ_COMMITTED)
    return undefined;
  if (!session.speaksProtocol || rows.length > SHORT.rows || request.options.deleteMissing || request.fragments)
    return undefined;
  return unlessRefused(() => {
    const plan = planFor(request, checked.table);
    const source = chunkOf({ session, plan }, rows, 0);
    // A statement trigger would fire even for a statement that sees no rows.
    return source.to < rows.length || rowLimit(plan, source) || plan.table.hasStatementTriggers
      ? undefined
      : { plan, source };
  });
}

/** Gives `undefined`, with nothing stored, if the table has changed. */
export async function writeInOneTrip(
  session: Session,
  request: WriteRequest,
  { plan, source }: { plan: WritePlan; source: Source },
  finish: (counter: RowCounter, settings: Settings) => AnyResult,
): Promise<AnyResult | undefined> {
  const check = new TableCheck(session, request.table, false);
  const gated = { ...source, sql: `${source.sql} WHERE ${CHECK_PASSED_SQL}` };
  const steps = unlessRefused(() => stepsFor(plan, gated, 'propose'));
  if (steps === undefined || check.table !== plan.table) return undefined;
  const statements = [{ text: check.sql() }, ...steps];
  const conclude = ([answer, ...results]: readonly TextResult[]) => {
    const settings = check.take(answer as TextResult)?.settings;
    return settings?.isolation === READ_COMMITTED
      ? finish(new RowCounter(plan).add(steps, results), settings)
      : undefined;
  };
  try {
    // Where something on this side can still undo the write, the commit takes a round trip of its own.
    if (plan.returning || request.options.onProgress || isAbortable(request))
      return await session.atomically(async ({ opened }) => conclude(opened), statements);
    return conclude(await session.batchAtomically(statements));
  } catch (error) {
    // An outdated statement may name a column, a type or an enum's label that is gone.
    const mayBeOutdated = isMisfit(error) || (/^(?:22|XX)/.test(sqlState(error) ?? '') && !raisedBy(error));
    if (!mayBeOutdated) throw refusalFor(plan, error);
    forgetCheck(session.connection, request.tableSql, false);
    return undefined;
  }
}

// Carries out a write: it tries the direct route, and falls back on the general one.
import { type CheckedTable, checkTable, forgetCheck, isCurrent, isMisfit, lastCheck } from '../catalog/index.js';
import { type Session, sqlState } from '../connection/index.js';
import { DirectWrite } from './direct/write.js';
import { memoryBatch } from './general/batch.js';
import { isAboutARow, isRaised, locateError, type ServerError } from './general/locate-error.js';
import { checkEmptyInput } from './general/refusals.js';
import { type Loader, writeGeneral } from './general/write.js';
import type { WriteRequest } from './options.js';
import { planFor, unlessRefused } from './plan/cache.js';
import type { WritePlan } from './plan/plan.js';
import { type AnyResult, type Check, emptyResult } from './result.js';
import { chooseRoute } from './route.js';
import { arrayRows, type Rows, SHORT } from './rows/rows.js';
import { summarize } from './rows/summary.js';

/**
 * The errors of a direct write that the general route may get past: those that DDL can cause, a lost race, a deadlock,
 * and a row that can be written only after another.
 */
const SECOND_TRY = /^(?:08P01|0A|2[12367]|3F|4[024]|P0001|XX000)/;

/** Writes one or more rows, all or none. */
export async function write(
  session: Session,
  request: WriteRequest,
  input: Rows | Loader,
  check?: Check,
): Promise<AnyResult> {
  const isShort = !('load' in input) && input.length > 0 && input.length <= SHORT.rows;
  if (
    isShort &&
    session.speaksProtocol &&
    !request.options.onProgress &&
    !request.onDetails &&
    !request.forcesGeneral
  ) {
    const result = await tryDirect(session, request, input, check);
    if (result) return result;
  }
  await session.goAlone();
  return session.connection.changes.ignoringDdl(() => writeGeneral(session, request, input, check));
}

/** A write of no rows. Only `deleteMissing` has anything to do then. */
export async function writeNothing(session: Session, request: WriteRequest): Promise<AnyResult> {
  checkEmptyInput(request.options);
  const empty = emptyResult(request);
  return request.options.deleteMissing ? { ...empty, ...(await write(session, request, arrayRows([]))) } : empty;
}

/** Gives `undefined`, with nothing stored, if the write is to take the general route. */
async function tryDirect(session: Session, request: WriteRequest, rows: Rows, check: Check | undefined) {
  const { connection } = session;
  let checked = lastCheck(connection, request.tableSql);
  let direct: DirectWrite | undefined;
  try {
    if (checked === undefined || !isCurrent(connection, checked)) {
      // The general route makes a check of its own.
      if (checked && directWriteFor(request, checked, rows) === undefined) return undefined;
      await session.goAlone();
      checked = await checkTable(session, request.table);
    }
    direct = directWriteFor(request, checked, rows);
    return await direct?.send(session, check);
  } catch (error) {
    const isFinal = direct && isAboutARow(error) && isFinalFault(direct.plan, rows.length, error);
    const hasSecondTry = !isFinal && SECOND_TRY.test(sqlState(error) ?? '');
    if (hasSecondTry) forgetCheck(connection, request.tableSql, isMisfit(error));
    // A failure without a savepoint has aborted the caller's transaction.
    if (hasSecondTry && (session.shared || session.knownStatus() !== 'failed')) return undefined;
    if (direct && !request.tentative) await locateError(session, direct.plan, error, memoryBatch(rows));
    throw error;
  }
}

/** Encodes the rows for the direct route, if that is theirs. */
function directWriteFor(request: WriteRequest, checked: CheckedTable, rows: Rows): DirectWrite | undefined {
  return unlessRefused(() => {
    const plan = planFor(request, checked.table);
    const summary = summarize(plan, rows);
    return chooseRoute(plan, summary) === 'direct' ? new DirectWrite(request, checked, plan, summary) : undefined;
  });
}

/** Whether a constraint, trigger or policy has refused a row, so that the general route would only fail again. */
function isFinalFault({ action }: WritePlan, count: number, error: ServerError): boolean {
  const isRefusal = isRaised(error) || /^(?:23|44|42501)/.test(sqlState(error) ?? '');
  return isRefusal && (action === 'insert' || (action !== 'upsert' && count === 1));
}

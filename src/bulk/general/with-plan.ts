// Opens the transaction or savepoint of a write on the general route, and checks the table inside it.
import { type CheckedTable, forgetCheck, isMisfit, type Settings, TableCheck } from '../../catalog/index.js';
import type { Atomic, Session } from '../../connection/index.js';
import type { TextResult } from '../../wire/index.js';
import type { WriteRequest } from '../options.js';
import { planFor } from '../plan/cache.js';
import { fragmentTypesIn, typeQuestion, withInlinedValues } from '../plan/fragment-types.js';
import { needsAdvisoryLock, type WritePlan } from '../plan/plan.js';

/** Work that has a plan for the table as it is. The table cannot be altered until the work has ended. */
export type PlannedWork<T> = (plan: WritePlan, unit: Atomic, settings: Settings) => Promise<T>;

const AT_READ_COMMITTED = { text: 'SET TRANSACTION ISOLATION LEVEL READ COMMITTED' };
const START_AGAIN = Symbol('start again');

async function finishCheck(session: Session, check: TableCheck, first: TextResult): Promise<CheckedTable> {
  for (let answer = first; ; answer = await session.query(check.sql())) {
    const checked = check.take(answer);
    if (checked) return checked;
    if (check.table === undefined) await check.describe();
  }
}

/** Runs `work` all or nothing, and at most once. For an input that may be long, the check also asks for the table's size. */
export async function withPlan<T>(session: Session, request: WriteRequest, mayBeLong: boolean, work: PlannedWork<T>) {
  for (let lowered = false; ; ) {
    const check = new TableCheck(session, request.table, mayBeLong && request.action !== 'insert');
    const expected = check.table;
    const question = expected && session.speaksProtocol ? typeQuestion(request, expected) : [];
    const opening = [...(lowered ? [AT_READ_COMMITTED] : []), { text: check.sql() }, ...question];
    let isOpen = false;
    try {
      return await session.atomically(async (unit) => {
        isOpen = true;
        const { table, settings } = await finishCheck(session, check, unit.opened[Number(lowered)] as TextResult);
        const answer = table === expected && question.length > 0 ? unit.opened : undefined;
        const types = request.fragments && (await fragmentTypesIn(session, request, table, answer));
        const plan = planFor(types ? withInlinedValues(request, types) : request, table);
        // REPEATABLE READ hides the previous lock holder's rows, so restart at READ COMMITTED.
        if (
          unit.ownsTransaction &&
          (needsAdvisoryLock(plan) || plan.options.deleteMissing) &&
          settings.isolation === 'repeatable read'
        )
          throw START_AGAIN;
        return work(plan, unit, settings);
      }, opening);
    } catch (error) {
      if (error === START_AGAIN) lowered = true;
      else if (!isMisfit(error)) throw error;
      else {
        // A role can lose a privilege through a group, which the check does not see.
        forgetCheck(session.connection, request.tableSql, true);
        // If the check itself failed, the table that was expected is gone or out of this role's reach. Look the name up.
        if (isOpen || expected === undefined) throw error;
      }
    }
  }
}

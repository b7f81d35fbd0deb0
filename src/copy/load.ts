// The COPY route: into the table itself where COPY means the same as INSERT, and otherwise through a staging table.
import {
  type AnyResult,
  apply,
  blame,
  cellColumn,
  emptyResult,
  givenSql,
  isDivisible,
  ORDINAL,
  progressTo,
  type Replay,
  type Report,
  retrying,
  type Source,
  Staging,
  Tally,
  takeTurns,
  type WritePlan,
  type WriteRequest,
  withPlan,
} from '../bulk/index.js';
import type { Session } from '../connection/index.js';
import { isBusy } from '../wire/index.js';
import type { Feed } from './feed.js';
import { Sender } from './sender.js';

/** A stream whose shape or format changes more often than this is cheaper to stage. */
const MAX_DIRECT_COPIES = 4;

/** COPY is refused on views and under row-level security, ignores rules, and can neither skip nor return rows. */
function takesCopy(plan: WritePlan): boolean {
  const { table, options } = plan;
  if (plan.action !== 'insert' || options.onConflict || options.returning || !isDivisible(plan)) return false;
  return table.kind !== 'view' && !table.rowSecurity && !table.hasRules;
}

function replayOf(session: Session, plan: WritePlan, source: Source): Replay {
  return {
    from: source.first,
    to: source.first + source.count,
    write: (from, to) => apply(session, plan, { ...source, range: { from, to } }, new Tally(plan)),
    async texts(rowIndex) {
      const cells = plan.fields.map((field) => `${givenSql(source.shapes, field)}, s.${cellColumn(field)}`);
      const { rows } = await session.query(
        `SELECT ${cells.join(', ')} FROM (${source.sql}) s WHERE ${ORDINAL} = ${rowIndex}`,
      );
      const row = rows[0] ?? [];
      return plan.fields.map(({ index }) => (row[2 * index] === 't' ? row[2 * index + 1] : undefined));
    },
  };
}

/** The source cannot be read again, but the staging table outlives a rollback to a savepoint made after it. */
async function merge(session: Session, plan: WritePlan, source: Source, owned: boolean): Promise<Tally> {
  const attempt = (inTurn: boolean) =>
    session.atomically(async () => {
      const tally = new Tally(plan);
      if (inTurn) await takeTurns(session, plan.table);
      await apply(session, plan, source, tally);
      // At the commit it would be too late to retry a deferred check, or to find its row.
      if (owned) await session.script('SET CONSTRAINTS ALL IMMEDIATE');
      return tally;
    });
  try {
    return await retrying(session, { owned, fresh: false }, attempt);
  } catch (error) {
    await blame(session, plan, error, owned, replayOf(session, plan, source));
    throw error;
  }
}

async function store(session: Session, plan: WritePlan, feed: Feed, owned: boolean, report: Report): Promise<Tally> {
  const sender = new Sender(session, plan, feed, report);
  let copied = 0;
  for (let copies = 0; takesCopy(plan) && !feed.done && copies < MAX_DIRECT_COPIES; copies++) {
    const count = await sender.toTable();
    if (count === undefined) break;
    copied += count;
  }

  let tally = new Tally(plan);
  if (!feed.done) {
    const first = feed.index;
    const staging = await Staging.create(session, plan);
    await sender.toStaging(staging);
    report(feed.index, 'merging');
    tally = await merge(session, plan, { ...staging.source(feed.index - first), first }, owned);
    await staging.drop();
  }
  tally.counts.inserted += copied;
  return tally;
}

/** Carries out a COPY call. It reads `feed`, and leaves closing it to the caller. */
export async function load(session: Session, request: WriteRequest, feed: Feed): Promise<AnyResult> {
  session.requireDirect(request.operation);
  const signals = [session.signal, session.connection.lost];
  const firstRow = feed.advance();
  if (firstRow) await feed.watch(firstRow, () => session.hasWaiters(), signals);
  if (feed.done) return emptyResult(request);
  if (firstRow) await feed.awaitIdle(() => isBusy(session.connection.js), signals);

  const report = progressTo(request.options.onProgress);
  let used: { plan: WritePlan; owned: boolean } | undefined;
  try {
    return await withPlan(session, request, async (plan, owned) => {
      used = { plan, owned };
      const result = await (await store(session, plan, feed, owned, report)).finish(session, request, feed.index);
      report(feed.index, 'done');
      return result;
    });
  } catch (error) {
    if (used && !feed.threw(error)) await blame(session, used.plan, error, used.owned);
    throw error;
  }
}

// The COPY route: into the table itself where COPY means the same as INSERT, and otherwise through a staging table.
// A short input is not worth either, and goes as parameters.
import {
  type AnyResult,
  arrayRows,
  CapturedRows,
  isDivisible,
  type Job,
  Staging,
  type WritePlan,
  type WriteRequest,
  write,
  writeIfClean,
  writeNothing,
  writePart,
} from '../bulk/index.js';
import type { Session } from '../connection/index.js';
import { isBusy } from '../wire/index.js';
import { Feed } from './feed.js';
import { copyRejecting } from './rejects/copy.js';
import { type Ahead, Sender } from './sender.js';

/** A stream whose shape or format changes more often than this is cheaper to stage. */
const MAX_DIRECT_COPIES = 4;

/** How much of a stream is read to see whether it is short. The server hears of none of it until then. */
const READ_AHEAD_BYTES = 128 * 1024;
/** And for how long. Until the COPY begins the transaction is idle, which a server may not put up with. */
const READ_AHEAD_MS = 250;

/** COPY is refused on views and under row-level security, ignores rules, and can neither skip nor return rows. */
function takesCopy(plan: WritePlan): boolean {
  const { table, options } = plan;
  if (plan.action !== 'insert' || options.onConflict || options.returning || !isDivisible(plan)) return false;
  // Its AFTER triggers run only once all rows are in.
  return plan.perRow !== 'always' && table.kind !== 'view' && !table.rowSecurity && !table.hasRules;
}

const signalsOf = (session: Session) => [session.signal, session.connection.lost];

/** Reads the start of a stream. It holds the connection as a COPY would, so that a short source may do no more than a long. */
async function readAhead({ session, plan }: Job, feed: Feed, maxRows: number): Promise<Ahead> {
  const rows = new CapturedRows(plan, feed.index);
  let next: Promise<void> | undefined;
  let stopped = false;
  const read = async (): Promise<void> => {
    while (!feed.done && !stopped && rows.length < maxRows && rows.bytes < READ_AHEAD_BYTES) {
      rows.add(feed.row);
      next = feed.advance();
      if (next) await next;
    }
  };
  let timer: NodeJS.Timeout | undefined;
  const slow = new Promise<void>((resolve) => {
    // One who waits for the connection may be the source itself, which `watch` finds out.
    timer = setInterval(() => {
      stopped ||= !session.hasWaiters();
      if (stopped) resolve();
    }, READ_AHEAD_MS);
  });
  try {
    await session.exchange(() =>
      feed.watch(Promise.race([read(), slow]), () => session.hasWaiters(), signalsOf(session)),
    );
  } finally {
    stopped = true;
    clearInterval(timer);
  }
  return { rows, next };
}

/** For rows that must go one by one, where the role may not make a staging table. */
async function sendInParts(job: Job, feed: Feed, ahead: Ahead | undefined): Promise<number> {
  const { session } = job;
  for (let from = 0, part = ahead; ; part = undefined) {
    const { rows, next } = part ?? (await readAhead(job, feed, Number.POSITIVE_INFINITY));
    if (next) await feed.watch(next, () => session.hasWaiters(), signalsOf(session));
    await feed.awaitIdle(() => isBusy(session.connection.js), signalsOf(session));
    if (rows.length > from) await writePart(job, rows, from);
    from = rows.length;
    if (feed.done) return from;
  }
}

async function copy(job: Job, feed: Feed, ahead?: Ahead): Promise<number> {
  const { plan } = job;
  if (plan.perRow === 'always' && isDivisible(plan) && !plan.table.canMakeTemporaryTables)
    return sendInParts(job, feed, ahead);
  const sender = new Sender(job, feed, ahead);
  for (let copies = 0; takesCopy(job.plan) && !sender.done && copies < MAX_DIRECT_COPIES; copies++) {
    const count = await sender.toTable();
    if (count === undefined) break;
    job.counter.counts.inserted += count;
  }
  if (!sender.done) {
    const staging = new Staging(job, sender.index);
    await sender.toStaging(staging);
    await staging.merge(sender.index);
  }
  return sender.index;
}

/** Carries out a COPY call on rows that are in memory, and so can be written again. */
export async function loadArray(
  session: Session,
  request: WriteRequest,
  rows: readonly object[],
  short: number,
): Promise<AnyResult> {
  session.requireProtocol(request.operation);
  if (rows.length === 0) return writeNothing(session, request);
  if (request.options.onReject) {
    // A long upsert is staged either way.
    const isWorthATry = rows.length <= short || request.action === 'insert';
    const clean =
      isWorthATry && (await writeIfClean(session, request, (plain) => loadArray(session, plain, rows, short)));
    if (clean) return clean;
  } else if (rows.length <= short) return write(session, request, arrayRows(rows));
  return write(session, request, {
    repeatable: true,
    rows,
    load(job) {
      const feed = new Feed(request.operation, rows);
      feed.advance();
      return job.rejects ? copyRejecting(job, feed, takesCopy(job.plan)) : copy(job, feed);
    },
  });
}

/** Carries out a COPY call on a stream. It reads `feed`, and leaves closing it to the caller. */
export async function loadStream(
  session: Session,
  request: WriteRequest,
  feed: Feed,
  short: number,
): Promise<AnyResult> {
  session.requireProtocol(request.operation);
  const signals = signalsOf(session);
  const firstRow = feed.advance();
  if (firstRow) await feed.watch(firstRow, () => session.hasWaiters(), signals);
  if (feed.done) return writeNothing(session, request);
  if (firstRow) await feed.awaitIdle(() => isBusy(session.connection.js), signals);

  return write(session, request, {
    repeatable: false,
    threw: (error) => feed.threw(error),
    async load(job) {
      if (job.rejects) return copyRejecting(job, feed, takesCopy(job.plan));
      // A temporary table holds its locks until the transaction ends, and leaves dead rows in the catalog.
      const ahead = await readAhead(job, feed, short);
      return feed.done ? ahead.rows : copy(job, feed, ahead);
    },
  });
}

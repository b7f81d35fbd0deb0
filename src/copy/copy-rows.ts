// Sends a long input by COPY: into the table itself on the COPY route, and otherwise into a staging table.
import { CapturedRows, chooseRoute, isDivisible, type Job, Staging, writePart } from '../bulk/index.js';
import type { Feed } from './feed.js';
import { type Ahead, Sender } from './sender.js';

/** A stream whose shape or format changes more often than this is cheaper to stage. */
const MAX_DIRECT_COPIES = 4;

/** How much of a stream is read to see whether it is short. The server hears of none of it until then. */
const READ_AHEAD_BYTES = 128 * 1024;
/** How long that may take. Until the COPY begins the transaction is idle, and a server may have a timeout for that. */
const READ_AHEAD_MS = 250;

/** Whether the rows take the COPY route, and not a staging table. */
export const takesCopy = ({ plan }: Job): boolean => chooseRoute(plan, 'long') === 'copy';

/** Reads the start of a stream. It holds the connection as a COPY would, so short and long sources follow one rule. */
export async function readAhead({ session, plan }: Job, feed: Feed, maxRows: number): Promise<Ahead> {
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
    // The caller who waits for the connection may be the source itself, which `watch` finds out.
    timer = setInterval(() => {
      stopped ||= !session.hasWaiters();
      if (stopped) resolve();
    }, READ_AHEAD_MS);
  });
  try {
    await session.exchange(() => feed.watch(session, Promise.race([read(), slow])));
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
    if (next) await feed.watch(session, next);
    await feed.awaitIdle(session);
    if (rows.length > from) await writePart(job, rows, from);
    from = rows.length;
    if (feed.done) return from;
  }
}

/** Copies the feed's rows, after those that were read `ahead`, and gives their number. */
export async function copyRows(job: Job, feed: Feed, ahead?: Ahead): Promise<number> {
  const { plan } = job;
  if (plan.perRow === 'always' && isDivisible(plan) && !plan.table.canMakeTemporaryTables)
    return sendInParts(job, feed, ahead);
  const sender = new Sender(job, feed, ahead);
  for (let copies = 0; takesCopy(job) && !sender.done && copies < MAX_DIRECT_COPIES; copies++) {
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

// Sends the requests of several calls in one write to the socket.
//
// Calls made together on one connection must take effect in order, so a failed request has to stop the later ones. In a
// transaction that happens by itself. Outside one, each request gets a transaction of its own. A failed one stays open,
// so the later requests fail at their BEGIN, and are sent again.
//
// The calls of a multiplexed pool have no order, so there each request simply commits or fails at its Sync.
import { type Session, sqlState } from '../connection/index.js';
import { type Exchange, hasQueued } from '../wire/index.js';
import type { Attempt } from './attempt.js';
import type { Query, QueryResult } from './query.js';
import { recall, tryAttempt } from './send.js';

const MAX_ATTEMPTS = 256;

/** A call's statement, while it waits for its result. */
export class PendingQuery {
  readonly session: Session;
  readonly query: Query;
  readonly resolve: (result: QueryResult) => void;
  readonly reject: (error: unknown) => void;
  /** Set once it has been sent with others. */
  attempt: Attempt | undefined;
  /** Set once that attempt has succeeded. The result then stands, whatever happens to the signal or the connection. */
  outcome: Promise<QueryResult> | undefined;
  /** Set after another query's failure stopped this one. It is then sent alone, so that this cannot keep happening. */
  alone = false;

  constructor(session: Session, query: Query, resolve: PendingQuery['resolve'], reject: PendingQuery['reject']) {
    this.session = session;
    this.query = query;
    this.resolve = resolve;
    this.reject = reject;
  }
}

/** Builds attempts for the leading queries whose types are cached. With `wrap`, each is a transaction of its own. */
function attemptsFor(queue: readonly PendingQuery[], wire: Exchange, wrap: boolean): Attempt[] {
  const attempts: Attempt[] = [];
  const place = { begin: wrap, commit: wrap };
  for (const pending of queue.slice(0, MAX_ATTEMPTS)) {
    // One that has been sent is only waiting to be settled.
    if (pending.attempt) break;
    const described = pending.alone ? undefined : recall(pending.session, pending.query);
    pending.attempt = described && tryAttempt(pending.session, wire, pending.query, described, place);
    if (pending.attempt === undefined) break;
    attempts.push(pending.attempt);
  }
  return attempts;
}

/** Sends the attempts. A query whose answer `isFinal` is settled as soon as that arrives, and leaves `queue`. */
function sendAttempts(
  queue: PendingQuery[],
  wire: Exchange,
  attempts: readonly Attempt[],
  isFinal: (attempt: Attempt, pending: PendingQuery) => boolean,
): Promise<void> {
  // The last is settled when the exchange has ended, so that the connection is not given back before that.
  const early = queue.slice(0, attempts.length - 1);
  const settle = (at: number): void => {
    const pending = early[at];
    const attempt = attempts[at] as Attempt;
    if (pending === undefined || !isFinal(attempt, pending)) return;
    if (pending === queue[0]) queue.shift();
    else queue.splice(queue.indexOf(pending), 1);
    try {
      pending.resolve(attempt.outcome());
    } catch (error) {
      pending.reject(error);
    }
  };
  return wire.sendAll(
    attempts.map(({ request }) => request),
    settle,
  );
}

/** Sets `outcome` for each query whose attempt succeeded. `failed` is a later attempt that aborted the transaction. */
async function keepOutcomes(
  queue: readonly PendingQuery[],
  wire: Exchange,
  attempts: readonly Attempt[],
  failed?: Attempt,
) {
  for (const pending of queue.filter(({ attempt }) => attempt && attempts.includes(attempt))) {
    const attempt = pending.attempt as Attempt;
    if (attempt.request.error !== undefined) continue;
    // In an aborted transaction, rows that need another query to decode cannot be read. Report what aborted it.
    pending.outcome = new Promise<QueryResult>((resolve) => resolve(attempt.finish(wire))).catch((error) =>
      Promise.reject(sqlState(error) === '25P02' ? failed?.request.error : error),
    );
    await pending.outcome.catch(() => {});
  }
}

async function sendInAnyOrder(queue: PendingQuery[], wire: Exchange): Promise<void> {
  const { signal } = (queue[0] as PendingQuery).session;
  const attempts = attemptsFor(queue, wire, false);
  await sendAttempts(queue, wire, attempts, (attempt) => attempt.complete || (attempt.failed && !signal?.aborted));
  for (const pending of queue.filter(({ attempt }) => attempt?.refused && attempts.includes(attempt))) {
    await pending.attempt?.retract(wire, false);
    pending.attempt = undefined;
  }
  await keepOutcomes(queue, wire, attempts);
}

async function sendInOrder(queue: PendingQuery[], wire: Exchange): Promise<void> {
  const { connection } = (queue[0] as PendingQuery).session;
  const wrap = wire.status === 'I';
  const attempts = attemptsFor(queue, wire, wrap);
  const sent = queue.slice(0, attempts.length);
  await sendAttempts(queue, wire, attempts, (attempt, pending) => attempt.complete && pending === queue[0]);

  const at = attempts.findIndex(({ request }) => request.status === 'E');
  const failed = attempts[at];
  if (failed && (wrap || failed.refused)) {
    for (const pending of sent.slice(failed.refused ? at : at + 1))
      Object.assign(pending, { attempt: undefined, alone: true });
    // The caller knows of no transaction, so none may be left.
    await (failed.refused ? failed.retract(wire, wrap) : wire.undo('ROLLBACK')).catch(
      (error) => wrap && connection.destroy(error),
    );
  }
  await keepOutcomes(queue, wire, attempts, failed);
}

/** Sends as many of the leading queries as can go together, which may be none. */
export async function sendMany(queue: PendingQuery[], wire: Exchange): Promise<void> {
  const { connection, shared } = (queue[0] as PendingQuery).session;
  const isIdle = wire.status === 'I';
  // Do not pipeline past a `client.query` that is waiting, since it may have been made between ours. And a pooler may
  // switch servers whenever one is idle, even if it has been sent half of the next request.
  if (wire.status === 'E' || hasQueued(connection.js) || (isIdle && connection.proxied !== false)) return;
  await (isIdle && shared === 'in any order' ? sendInAnyOrder(queue, wire) : sendInOrder(queue, wire));
}

// Pipelines the statements of calls that share a queue slot on one connection, and settles them in order.
import type { Connection, Session } from '../connection/index.js';
import { type Exchange, Request, startSpan } from '../wire/index.js';
import type { Query, QueryResult } from './query.js';
import { recall, send, tryAttempt } from './send.js';
import { PendingQuery, sendMany } from './send-many.js';

const SETTLED = Promise.resolve();

const pipelines = new WeakMap<Connection, PendingQuery[]>();

/** Runs a preparable statement of a call that shares its queue slot. All such calls have the same signal. */
export function pipelined(session: Session, query: Query): Promise<QueryResult> {
  if (!pipelines.has(session.connection)) pipelines.set(session.connection, []);
  const queue = pipelines.get(session.connection) as PendingQuery[];
  return new Promise((resolve, reject) => {
    if (queue.push(new PendingQuery(session, query, resolve, reject)) === 1) void drain(queue);
  });
}

async function drain(queue: PendingQuery[]): Promise<void> {
  for (let pending = queue[0]; pending; pending = queue[0]) {
    try {
      const result = await (pending.outcome ?? pending.session.exchange((wire) => runFirst(queue, wire)));
      queue.shift()?.resolve(result);
    } catch (error) {
      queue.shift()?.reject(error);
    }
    pending.session.connection.noteBegun();
  }
}

/** Returns the result of the query that is first in `queue` when this ends. Those before it have been settled. */
async function runFirst(queue: PendingQuery[], wire: Exchange): Promise<QueryResult> {
  const first = queue[0] as PendingQuery;
  if (first.attempt === undefined) {
    first.session.handle.check?.('start');
    // Calls that were made together need a few microtasks to get here.
    for (let seen = 0; seen < queue.length; ) {
      seen = queue.length;
      await SETTLED;
      await SETTLED;
    }
    if (first.session.connection.pendingBegin) await sendBegin(queue, wire);
    if (first.attempt === undefined && queue.length > 1) await sendMany(queue, wire);
  }
  const { session, query, attempt, outcome } = queue[0] as PendingQuery;
  return outcome ?? (attempt ?? (await send(session, wire, query, {}))).finish(wire);
}

/**
 * Sends the pending BEGIN. It goes in the query's own request if there is only one and its types are cached. Unlike
 * `Session.sendPendingBegin`, this runs inside an exchange that is already open.
 */
async function sendBegin(queue: readonly PendingQuery[], wire: Exchange): Promise<void> {
  const pending = queue[0] as PendingQuery;
  const { session, query } = pending;
  const endSpan = startSpan(session.connection.protocolClient, 'BEGIN');
  const described = queue.length === 1 ? recall(session, query) : undefined;
  const attempt = described && tryAttempt(session, wire, query, described, { begin: true });
  try {
    if (attempt) await wire.sendAll([attempt.request]);
    if (attempt?.refused) await attempt.retract(wire, true);
    else pending.attempt = attempt;
    if (pending.attempt) return;
    const request = new Request();
    session.connection.beginIn(request);
    await wire.send(request.sync());
  } finally {
    endSpan?.(null, { rowCount: 0 });
  }
}

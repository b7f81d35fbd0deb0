// Calls made together on one connection go out in one write, and still take effect in order. For that, a flight that
// fails must keep the later ones from running. In a transaction it does. Outside one, each flight gets a transaction of
// its own, and a failed one stays open: the later flights are refused at their BEGIN, and are sent again.
// The calls of a multiplexed pool have no order, so there a flight simply commits or fails at its Sync.
import { type Connection, type Session, sqlState } from '../connection/index.js';
import { type Exchange, hasQueued, Request, startSpan } from '../wire/index.js';
import type { Flight } from './flight.js';
import type { Query, QueryResult } from './query.js';
import { recall, send, tryFlight } from './send.js';

const MAX_FLIGHTS = 256;

class Job {
  readonly session: Session;
  readonly query: Query;
  readonly resolve: (result: QueryResult) => void;
  readonly reject: (error: unknown) => void;
  /** Set once it has been sent with others. */
  flight: Flight | undefined;
  /** Set once that flight has succeeded. The result then stands, whatever happens to the signal or the connection. */
  outcome: Promise<QueryResult> | undefined;
  /** It was held up by another's failure once, and goes by itself lest that happen for each in turn. */
  alone = false;

  constructor(session: Session, query: Query, resolve: Job['resolve'], reject: Job['reject']) {
    this.session = session;
    this.query = query;
    this.resolve = resolve;
    this.reject = reject;
  }
}

const pipelines = new WeakMap<Connection, Job[]>();

/** Runs a preparable statement of a call whose turn is shared. All such calls have the same signal. */
export function pipelined(session: Session, query: Query): Promise<QueryResult> {
  if (!pipelines.has(session.connection)) pipelines.set(session.connection, []);
  const jobs = pipelines.get(session.connection) as Job[];
  return new Promise((resolve, reject) => {
    if (jobs.push(new Job(session, query, resolve, reject)) === 1) void drain(jobs);
  });
}

async function drain(jobs: Job[]): Promise<void> {
  for (let job = jobs[0]; job; job = jobs[0]) {
    try {
      const result = await (job.outcome ?? job.session.exchange((wire) => turn(jobs, wire)));
      jobs.shift()?.resolve(result);
    } catch (error) {
      jobs.shift()?.reject(error);
    }
    job.session.connection.noteBegun();
  }
}

/** Gives the outcome of the job that is first when it ends. Those that were before it are settled. */
async function turn(jobs: Job[], wire: Exchange): Promise<QueryResult> {
  const first = jobs[0] as Job;
  if (first.flight === undefined) {
    first.session.handle.check?.('turn');
    // Calls that were made together need a few microtasks to get here.
    for (let seen = 0; seen < jobs.length; ) seen = await Promise.resolve(jobs.length).then((count) => count);
    if (first.session.connection.owesBegin) await sendBegin(jobs, wire);
    if (first.flight === undefined) await sendTogether(jobs, wire);
  }
  const { session, query, flight, outcome } = jobs[0] as Job;
  return outcome ?? (flight ?? (await send(session, wire, query, {}))).finish(wire);
}

/** Sends the BEGIN that the connection owes: in the flight of a job that is alone and warm, or else by itself. */
async function sendBegin(jobs: readonly Job[], wire: Exchange): Promise<void> {
  const job = jobs[0] as Job;
  const { session, query } = job;
  const endSpan = startSpan(session.connection.direct, 'BEGIN');
  const described = jobs.length === 1 ? recall(session, query) : undefined;
  const flight = described && tryFlight(session, wire, query, described, { begin: true });
  try {
    if (flight) await wire.sendAll([flight.request]);
    if (flight?.refused) await flight.retract(wire, true);
    else job.flight = flight;
    if (job.flight) return;
    const request = new Request();
    request.run('BEGIN');
    await wire.send(request.sync());
  } finally {
    endSpan?.(null, { rowCount: 0 });
  }
}

/** Makes flights for the first jobs, as far as they need no description. */
function flightsFor(jobs: readonly Job[], wire: Exchange, wrap: boolean): Flight[] {
  const flights: Flight[] = [];
  const place = { begin: wrap, commit: wrap };
  for (const job of jobs.slice(0, MAX_FLIGHTS)) {
    // One that has been sent is only waiting to be settled.
    if (job.flight) break;
    const described = job.alone ? undefined : recall(job.session, job.query);
    job.flight = described && tryFlight(job.session, wire, job.query, described, place);
    if (job.flight === undefined) break;
    flights.push(job.flight);
  }
  return flights;
}

async function sendTogether(jobs: Job[], wire: Exchange): Promise<void> {
  const { connection, shared, signal } = (jobs[0] as Job).session;
  const isIdle = wire.status === 'I';
  // A query of the client's own that waits may have been made between ours. And a pooler may take a server away
  // whenever that is idle, although it has been sent half of the next flight.
  if (jobs.length < 2 || wire.status === 'E' || hasQueued(connection.js) || (isIdle && connection.proxied !== false))
    return;
  const wrap = isIdle && shared === 'in order';
  const isApart = isIdle && !wrap;
  const flights = flightsFor(jobs, wire, wrap);
  const sent = jobs.slice(0, flights.length);
  const settleEarly = (at: number): void => {
    const job = sent[at] as Job;
    const flight = flights[at] as Flight;
    const isFinal = isApart
      ? flight.complete || (flight.failed && !signal?.aborted)
      : flight.complete && job === jobs[0];
    // The last is settled when the exchange has ended, so that the connection is not given back before that.
    if (!isFinal || at === sent.length - 1) return;
    if (job === jobs[0]) jobs.shift();
    else jobs.splice(jobs.indexOf(job), 1);
    try {
      job.resolve(flight.outcome());
    } catch (error) {
      job.reject(error);
    }
  };
  await wire.sendAll(
    flights.map(({ request }) => request),
    settleEarly,
  );

  const at = flights.findIndex(({ request }) => request.status === 'E');
  const failed = flights[at];
  if (isApart) {
    for (const job of sent.filter(({ flight }) => flight?.refused)) {
      await job.flight?.retract(wire, false);
      job.flight = undefined;
    }
  } else if (failed && (wrap || failed.refused)) {
    for (const job of sent.slice(failed.refused ? at : at + 1)) Object.assign(job, { flight: undefined, alone: true });
    // The caller knows of no transaction, so none may be left.
    await (failed.refused ? failed.retract(wire, wrap) : wire.undo('ROLLBACK')).catch(
      (error) => wrap && connection.destroy(error),
    );
  }
  for (const job of jobs.filter((job) => sent.includes(job))) {
    if (job.flight === undefined || job.flight.request.error !== undefined) continue;
    // Rows that need the server cannot be read once a later call has failed the transaction. That is then the error.
    job.outcome = job.flight
      .finish(wire)
      .catch((error) => Promise.reject(sqlState(error) === '25P02' ? failed?.request.error : error));
    await job.outcome.catch(() => {});
  }
}

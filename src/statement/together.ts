// The flights of several calls in one write.
//
// Calls made together on one connection still take effect in order. For that, a flight that fails must keep the later
// ones from running. In a transaction it does. Outside one, each flight gets a transaction of its own, and a failed one
// stays open: the later flights are refused at their BEGIN, and are sent again.
//
// The calls of a multiplexed pool have no order, so there a flight simply commits or fails at its Sync.
import { type Session, sqlState } from '../connection/index.js';
import { type Exchange, hasQueued } from '../wire/index.js';
import type { Flight } from './flight.js';
import type { Query, QueryResult } from './query.js';
import { recall, tryFlight } from './send.js';

const MAX_FLIGHTS = 256;

/** A call's statement, while it waits for its result. */
export class Job {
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

/** Makes flights for the first jobs, as far as they need no description. With `wrap`, each is a transaction. */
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

/** Sends the first jobs' flights. A job whose answer `isFinal` is settled as soon as that comes, and leaves `jobs`. */
function sendFlights(
  jobs: Job[],
  wire: Exchange,
  flights: readonly Flight[],
  isFinal: (flight: Flight, job: Job) => boolean,
): Promise<void> {
  // The last is settled when the exchange has ended, so that the connection is not given back before that.
  const early = jobs.slice(0, flights.length - 1);
  const settle = (at: number): void => {
    const job = early[at];
    const flight = flights[at] as Flight;
    if (job === undefined || !isFinal(flight, job)) return;
    if (job === jobs[0]) jobs.shift();
    else jobs.splice(jobs.indexOf(job), 1);
    try {
      job.resolve(flight.outcome());
    } catch (error) {
      job.reject(error);
    }
  };
  return wire.sendAll(
    flights.map(({ request }) => request),
    settle,
  );
}

/** Gives the jobs whose flights have succeeded their outcomes. `failed` is a later one that has failed the transaction. */
async function keepOutcomes(jobs: readonly Job[], wire: Exchange, flights: readonly Flight[], failed?: Flight) {
  for (const job of jobs.filter(({ flight }) => flight && flights.includes(flight))) {
    const flight = job.flight as Flight;
    if (flight.request.error !== undefined) continue;
    // Rows that need the server cannot be read then, and that failure is the error.
    job.outcome = new Promise<QueryResult>((resolve) => resolve(flight.finish(wire))).catch((error) =>
      Promise.reject(sqlState(error) === '25P02' ? failed?.request.error : error),
    );
    await job.outcome.catch(() => {});
  }
}

async function sendInAnyOrder(jobs: Job[], wire: Exchange): Promise<void> {
  const { signal } = (jobs[0] as Job).session;
  const flights = flightsFor(jobs, wire, false);
  await sendFlights(jobs, wire, flights, (flight) => flight.complete || (flight.failed && !signal?.aborted));
  for (const job of jobs.filter(({ flight }) => flight?.refused && flights.includes(flight))) {
    await job.flight?.retract(wire, false);
    job.flight = undefined;
  }
  await keepOutcomes(jobs, wire, flights);
}

async function sendInOrder(jobs: Job[], wire: Exchange): Promise<void> {
  const { connection } = (jobs[0] as Job).session;
  const wrap = wire.status === 'I';
  const flights = flightsFor(jobs, wire, wrap);
  const sent = jobs.slice(0, flights.length);
  await sendFlights(jobs, wire, flights, (flight, job) => flight.complete && job === jobs[0]);

  const at = flights.findIndex(({ request }) => request.status === 'E');
  const failed = flights[at];
  if (failed && (wrap || failed.refused)) {
    for (const job of sent.slice(failed.refused ? at : at + 1)) Object.assign(job, { flight: undefined, alone: true });
    // The caller knows of no transaction, so none may be left.
    await (failed.refused ? failed.retract(wire, wrap) : wire.undo('ROLLBACK')).catch(
      (error) => wrap && connection.destroy(error),
    );
  }
  await keepOutcomes(jobs, wire, flights, failed);
}

/** Sends as many of the first jobs as can go together, which may be none. */
export async function sendTogether(jobs: Job[], wire: Exchange): Promise<void> {
  const { connection, shared } = (jobs[0] as Job).session;
  const isIdle = wire.status === 'I';
  // A query of the client's own that waits may have been made between ours. And a pooler may take a server away
  // whenever that is idle, although it has been sent half of the next flight.
  if (wire.status === 'E' || hasQueued(connection.js) || (isIdle && connection.proxied !== false)) return;
  await (isIdle && shared === 'in any order' ? sendInAnyOrder(jobs, wire) : sendInOrder(jobs, wire));
}

// Calls made together on one connection go out in one write, and still take effect in order. For that, a flight that
// fails must keep the later ones from running. In a transaction it does. Outside one, each flight gets a transaction of
// its own, and a failed one stays open: the later flights are refused at their BEGIN, and are sent again.
import { type Connection, type Session, sqlState } from '../connection/index.js';
import { type Exchange, hasQueued } from '../wire/index.js';
import type { Flight } from './flight.js';
import type { Query, QueryResult } from './query.js';
import { recall, send, tryFlight } from './send.js';

const MAX_FLIGHTS = 256;

interface Job {
  readonly session: Session;
  readonly query: Query;
  resolve(result: QueryResult): void;
  reject(error: unknown): void;
  /** Set once it has been sent with others. */
  flight?: Flight | undefined;
  /** Set once that flight has succeeded. The result then stands, whatever happens to the signal or the connection. */
  outcome?: Promise<QueryResult>;
  /** It was held up by another's failure once, and goes by itself lest that happen for each in turn. */
  alone?: boolean;
}

const pipelines = new WeakMap<Connection, Job[]>();

/** Runs a preparable statement of a call whose turn is shared. All such calls have the same signal. */
export function pipelined(session: Session, query: Query): Promise<QueryResult> {
  const jobs = pipelines.get(session.connection) ?? [];
  pipelines.set(session.connection, jobs);
  return new Promise((resolve, reject) => {
    if (jobs.push({ session, query, resolve, reject }) === 1) void drain(jobs);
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
  }
}

/** Gives the outcome of the job that is first when it ends. Those that were before it are settled. */
async function turn(jobs: Job[], wire: Exchange): Promise<QueryResult> {
  const first = jobs[0] as Job;
  if (first.flight === undefined) {
    first.session.handle.check?.('turn');
    // Calls that were made together need a few microtasks to get here.
    for (let seen = 0; seen < jobs.length; ) seen = await Promise.resolve(jobs.length).then((count) => count);
    await sendTogether(jobs, wire);
  }
  const { session, query, flight, outcome } = jobs[0] as Job;
  return outcome ?? (flight ?? (await send(session, wire, query, {}))).finish(wire);
}

/** Makes flights for the first jobs, as far as they need no description. */
function flightsFor(jobs: readonly Job[], wire: Exchange, wrap: boolean): Flight[] {
  const flights: Flight[] = [];
  for (const job of jobs.slice(0, MAX_FLIGHTS)) {
    const described = job.alone ? undefined : recall(job.session, job.query);
    job.flight = described && tryFlight(job.session, wire, job.query, described, { begin: wrap, commit: wrap });
    if (job.flight === undefined) break;
    flights.push(job.flight);
  }
  return flights;
}

async function sendTogether(jobs: Job[], wire: Exchange): Promise<void> {
  const { connection } = (jobs[0] as Job).session;
  const wrap = wire.status === 'I';
  // A query of the client's own that waits may have been made between ours. And a pooler may take a server away
  // whenever that is idle, although it has been sent half of the next flight.
  if (jobs.length < 2 || wire.status === 'E' || hasQueued(connection.js) || (wrap && connection.proxied !== false))
    return;
  const flights = flightsFor(jobs, wire, wrap);
  const sent = jobs.slice(0, flights.length);
  const answers = wire.sendAll(flights.map(({ request }) => request));
  for (const [at, flight] of flights.slice(0, -1).entries()) {
    await answers[at];
    if (!flight.complete) break;
    const job = jobs.shift() as Job;
    flight.finish(wire).then(job.resolve, job.reject);
  }
  await answers.at(-1);

  const at = flights.findIndex(({ request }) => request.status === 'E');
  const failed = flights[at];
  if (failed && (wrap || failed.refused)) {
    for (const job of sent.slice(failed.refused ? at : at + 1)) Object.assign(job, { flight: undefined, alone: true });
    // The caller knows of no transaction, so none may be left.
    await (failed.refused ? failed.retract(wire, wrap) : wire.undo('ROLLBACK')).catch(
      (error) => wrap && connection.destroy(error),
    );
  }
  for (const job of jobs.slice(0, sent.length)) {
    if (job.flight === undefined || job.flight.request.error !== undefined) continue;
    // Rows that need the server cannot be read once a later call has failed the transaction. That is then the error.
    job.outcome = job.flight
      .finish(wire)
      .catch((error) => Promise.reject(sqlState(error) === '25P02' ? failed?.request.error : error));
    await job.outcome.catch(() => {});
  }
}

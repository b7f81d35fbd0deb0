// The statements of calls that share a turn on one connection, each settled in the order they came.
import type { Connection, Session } from '../connection/index.js';
import { type Exchange, Request, startSpan } from '../wire/index.js';
import type { Query, QueryResult } from './query.js';
import { recall, send, tryFlight } from './send.js';
import { Job, sendTogether } from './together.js';

const SETTLED = Promise.resolve();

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
    for (let seen = 0; seen < jobs.length; ) {
      seen = jobs.length;
      await SETTLED;
      await SETTLED;
    }
    if (first.session.connection.owesBegin) await sendBegin(jobs, wire);
    if (first.flight === undefined && jobs.length > 1) await sendTogether(jobs, wire);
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

import { type Call, type CallOptions, type Db, perform, type Session } from '../connection/index.js';
import { AbortError } from '../errors.js';
import { checkSqlText, inSpan, startSpan } from '../wire/index.js';
import { isPreparable, refuseClientCopy, refuseCopyOut } from './kind.js';
import { pipelined } from './pipeline.js';
import { runPlain } from './plain.js';
import type { Query, QueryResult, RowSink } from './query.js';
import { send } from './send.js';

/** A call that is one query, and what it makes of the result. */
export type QueryCall<Sink extends RowSink, R> = Query<Sink> &
  Extract<Call, { kind: 'query' }> & { conclude(result: QueryResult<Sink>): R };

const ALONE = {};

async function runScript(session: Session, text: string): Promise<QueryResult<never>> {
  refuseCopyOut(text);
  const results = await session.script(text);
  return { sink: undefined, rowCount: results.reduce((sum, result) => sum + result.rowCount, 0) };
}

function runChecked<Sink extends RowSink>(session: Session, query: Query<Sink>): Promise<QueryResult<Sink>> {
  if (!session.speaksProtocol) return runPlain(session, query);
  const endSpan = startSpan(session.connection.protocolClient, query.text, query.values);
  const running = session.shared
    ? (pipelined(session, query) as Promise<QueryResult<Sink>>)
    : session.exchange((wire) => send(session, wire, query, ALONE).then((attempt) => attempt.finish(wire)));
  return endSpan ? inSpan(endSpan, running) : running;
}

/** Returns the error for an aborted statement, which says so if the statement may have committed all the same. */
function abortOf({ connection }: Session, text: string, error: AbortError): AbortError {
  // Only on pg's own client does an abort wait for the server's answer.
  const wasAnswered = connection.js !== undefined && connection.lostError === undefined;
  if (wasAnswered || (connection.inTransaction && isPreparable(text))) return error;
  const message =
    `${error.message} The server's answer never came, so the outcome is unknown.\n` +
    'If the statement writes, look at the data before you try again.';
  return Object.assign(new AbortError(error.code, message, { cause: error.cause }), { outcomeUnknown: true } as const);
}

/** Runs a query within a call that already has a queue slot. It throws at once for SQL that cannot be sent. */
export function runInSession<Sink extends RowSink>(session: Session, query: Query<Sink>): Promise<QueryResult<Sink>> {
  const { text, values, open } = query;
  if (values.length === 0 && open === undefined && !session.shared) return runScript(session, text);
  checkSqlText(text);
  if (session.shared || isPreparable(text)) return runChecked(session, query);
  return refuseClientCopy(session, text).then(() => runChecked(session, query));
}

/** Carries out a call that is one query. With neither parameters nor a sink, its SQL may hold several statements. */
export function runQuery<Sink extends RowSink, R>(
  db: Db,
  query: QueryCall<Sink, R>,
  options: CallOptions | undefined,
): Promise<R> {
  const { text, values, open } = query;
  const mayBeScript = values.length === 0 && open === undefined && /;\s*\S|\$\d/.test(text);
  const work = async (session: Session): Promise<R> => {
    try {
      const result = await runInSession(session, query);
      session.rowCount = result.rowCount;
      return query.conclude(result);
    } catch (error) {
      if (error instanceof AbortError && session.signal?.aborted) throw abortOf(session, text, error);
      if (error !== session.connection.lostError) query.explain?.(error);
      throw error;
    }
  };
  // Statements behind one that changes the encoding would be garbled before we heard of it.
  const isOneRequest = !mayBeScript && isPreparable(text) && !text.includes('client_encoding');
  return perform(db, query, options, work, isOneRequest ? 'always' : undefined);
}

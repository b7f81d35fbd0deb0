import { type Call, type CallOptions, type Db, perform, type Session } from '../connection/index.js';
import { checkSqlText, inSpan, startSpan } from '../wire/index.js';
import { isPreparable, refuseClientCopy } from './kind.js';
import { pipelined } from './pipeline.js';
import { runPlain } from './plain.js';
import type { Query, QueryResult, RowSink } from './query.js';
import { send } from './send.js';

/** What a call runs, and what it makes of the result. */
export interface QueryCall<Sink extends RowSink, R> {
  readonly query: Query<Sink>;
  readonly call: Call;
  readonly options: CallOptions | undefined;
  answer(result: QueryResult<Sink>): R;
}

/** Runs a query within a call that already has its turn. */
export async function runInSession<Sink extends RowSink>(
  session: Session,
  query: Query<Sink>,
): Promise<QueryResult<Sink>> {
  const { text, values, open } = query;
  if (values.length === 0 && open === undefined && !session.shared) {
    const results = await session.script(text);
    return { sink: undefined, rowCount: results.reduce((sum, result) => sum + result.rowCount, 0) };
  }
  checkSqlText(text);
  if (!isPreparable(text)) await refuseClientCopy(session, text);
  if (!session.direct) return runPlain(session, query);
  const endSpan = startSpan(session.connection.direct, text, values);
  const running = session.shared
    ? (pipelined(session, query) as Promise<QueryResult<Sink>>)
    : session.exchange(async (wire) => (await send(session, wire, query, {})).finish(wire));
  return endSpan ? inSpan(endSpan, running) : running;
}

/** Carries out a call that is one query. With neither parameters nor a sink, its SQL may hold several statements. */
export function runQuery<Sink extends RowSink, R>(
  db: Db,
  { query, call, options, answer }: QueryCall<Sink, R>,
): Promise<R> {
  const { text, values, open } = query;
  const mayBeScript = values.length === 0 && open === undefined && /;\s*\S|\$\d/.test(text);
  const work = async (session: Session): Promise<R> => {
    try {
      const result = await runInSession(session, query);
      session.rowCount = result.rowCount;
      return answer(result);
    } catch (error) {
      if (error !== session.connection.lostError) query.explain?.(error);
      throw error;
    }
  };
  // Statements behind one that changes the encoding would be garbled before we heard of it.
  return perform(db, call, options, work, !mayBeScript && isPreparable(text) && !text.includes('client_encoding'));
}

// Runs one of pgstruct's own write statements, all or nothing, through the same code as a user's query.
import { committing, rollBack, Savepoint, type Session } from '../connection/index.js';
import { ScanError } from '../errors.js';
import { StatementCache } from './cache.js';
import type { OwnWrite, Query, QueryResult, RowSink } from './query.js';
import { runInSession } from './run.js';

/** An error aborts a transaction, and SQL has no plainer way to raise one. The text shows in the server's log. */
const ABORT_SQL = `SELECT 'pgstruct aborts the transaction, because it could not read the row that it wrote'::int`;

/**
 * Sends the statement in one round trip, and gives what `conclude` makes of the result. In the caller's transaction it
 * runs under a savepoint, unless the session has those turned off.
 *
 * With `write.holdsCommit`, the commit or release waits for `conclude` and takes a round trip of its own. The write is
 * then undone if `conclude` throws or gives `undefined`.
 */
export async function runWrite<Sink extends RowSink, R>(
  session: Session,
  query: Query<Sink> & { readonly write: OwnWrite },
  conclude: (result: QueryResult<Sink>) => R | undefined,
): Promise<R | undefined> {
  const { connection, signal } = session;
  const { write } = query;
  // Only calls outside a transaction share a connection.
  const isIdle = session.shared !== undefined || (session.knownStatus() ?? (await session.status())) === 'idle';
  const savepoint = !isIdle && session.savepoints ? new Savepoint(connection) : undefined;
  write.savepoint = savepoint;
  write.begins = isIdle && write.holdsCommit;
  const canUndo = write.begins || (savepoint !== undefined && write.holdsCommit);
  try {
    session.assertUsable();
    const running = runInSession(session, query);
    const result = conclude(await (isIdle && !write.begins ? committing(connection, running) : running));
    if (canUndo) await (result === undefined ? rollBack(connection, signal, savepoint) : session.commit(savepoint));
    return result;
  } catch (error) {
    // If the request failed before its Parse, the server does not have the prepared statement.
    if (session.prepare) StatementCache.of(connection).forget(query.text);
    if (write.begins || savepoint) await rollBack(connection, signal, savepoint);
    if (error instanceof ScanError && !write.holdsCommit) error.message += '\nThe write itself was not undone.';
    else if (error instanceof ScanError && !canUndo) await session.script(ABORT_SQL).catch(() => {});
    throw error;
  }
}

import { armDeadline, codeOf, type Db, perform, raceSignal, type Session } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { checkOptions, FLAG, oneOf, type Rule } from '../options.js';
import { bindSql, type Sql } from '../scan/index.js';
import { type Destination, openDestination, pathOf } from './destination.js';
import { Findings, lossWarnings } from './findings.js';
import { chooseFormat } from './formats/choose.js';
import { Output } from './output.js';
import { type ExportJob, sendRows } from './send-rows.js';
import { withExportSettings } from './settings.js';
import type { ExportDestination, ExportOptions, ExportResult } from './types.js';

/** For an option that the code which uses it checks. */
const CHECKED_LATER: Rule = { accepts: () => true, expected: '' };

const RULES: Readonly<Record<keyof ExportOptions, Rule>> = {
  params: CHECKED_LATER,
  format: oneOf('csv', 'text', 'jsonl'),
  spreadsheet: FLAG,
  signal: CHECKED_LATER,
  timeout: CHECKED_LATER,
};

/**
 * Writes a query's rows to a file or a stream, as CSV, JSON Lines or the text format of COPY, in constant memory.
 *
 * A file appears only when it is complete, so a failure keeps an earlier one. A stream is ended on success. On failure
 * it is destroyed, unless nothing was written to it yet. Where the format cannot tell two values apart, this emits a
 * `PgStructWarning` that names the format which can.
 */
export async function exportFile(
  db: Db,
  query: Sql,
  destination: ExportDestination,
  options?: ExportOptions,
): Promise<ExportResult> {
  const findings = await runExport(db, query, destination, options);
  for (const warning of lossWarnings(findings, (format) => `format: '${format}'`)) {
    process.emitWarning(warning, { type: 'PgStructWarning', code: 'PGSTRUCT_EXPORT_LOSS' });
  }
  return { rows: findings.rows };
}

/** `exportFile` without its warnings. The caller may watch `findings` while it runs. */
export async function runExport(
  db: Db,
  sql: Sql,
  to: ExportDestination,
  given: ExportOptions | undefined,
  findings = new Findings(),
): Promise<Findings> {
  const options = checkOptions('exportFile', given, RULES);
  const query = bindSql(sql, options.params, undefined);
  const path = pathOf(to);
  const format = chooseFormat(path, options);
  const destination = await openDestination(to);
  const output = new Output(destination.stream, /\.gz$/i.test(path ?? ''));
  const state = { isOnlyCopy: false, isCommitted: false };
  try {
    await writeAll(db, { query, format, output, findings }, options, async (session) => {
      // The rows of a `DELETE … RETURNING` must be safe on disk before their deletion is committed.
      state.isOnlyCopy = destination.sync !== undefined && (await hasWritten(session));
      if (state.isOnlyCopy) await destination.sync?.();
    });
    state.isCommitted = true;
    await destination.publish?.();
    return findings;
  } catch (error) {
    if (state.isOnlyCopy && (state.isCommitted || codeOf(error) === 'COMMIT_UNKNOWN')) throw keptIn(destination, error);
    output.markCutShort();
    await destination.discard(error, output.hasData).catch(() => {});
    throw error;
  } finally {
    output.release();
  }
}

/** Runs the query, ends the output, calls `beforeCommit` and commits. If the output fails, the query is cancelled. */
async function writeAll(
  db: Db,
  job: ExportJob,
  { signal, timeout }: ExportOptions,
  beforeCommit: (session: Session) => Promise<void>,
): Promise<void> {
  const { query, output } = job;
  const work = async (session: Session): Promise<void> => {
    session.requireProtocol('exportFile');
    await session.requireSetting('client_encoding');
    await withExportSettings(session, async () => {
      await sendRows(session, job);
      await raceSignal(output.end(), session.signal);
      await beforeCommit(session);
    });
    session.rowCount = job.findings.rows;
  };
  const call = {
    kind: 'query',
    text: query.text,
    values: query.values,
    named: query.named,
    answer: refuseMock,
  } as const;
  const stop = armDeadline(undefined, signal, output.failed);
  try {
    await perform(db, call, { signal: stop.signal, timeout }, work);
  } catch (error) {
    if (output.failed.aborted && codeOf(error) === 'ABORTED') throw output.failed.reason;
    query.explain(error, undefined);
    throw error;
  } finally {
    stop.disarm();
  }
}

function refuseMock(): never {
  throw new PgStructError('UNSUPPORTED_CLIENT', 'exportFile needs a real server. Use createTestDatabase.');
}

/** Whether the session's transaction has changed anything. */
async function hasWritten(session: Session): Promise<boolean> {
  const { rows } = await session.query('SELECT pg_catalog.pg_current_xact_id_if_assigned()');
  return rows[0]?.[0] !== null;
}

function keptIn({ temporaryPath }: Destination, error: unknown): unknown {
  (error as Error).message += `\nThe exported rows are complete, and were kept in ${temporaryPath}.`;
  return error;
}

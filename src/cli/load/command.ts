import type { Counts } from '../../bulk/index.js';
import { type Db, sqlState } from '../../connection/index.js';
import { PgStructError } from '../../errors.js';
import { Input, type Listener, loadInput, needsOf, throwWithLine } from '../../load/index.js';
import { begin } from '../../transaction/index.js';
import { type Command, type Context, EXIT, usageError } from '../command.js';
import { printable, printableLine } from '../printable.js';
import { adviceInFlags } from './advice.js';
import { LOAD_FLAGS, loadOptions } from './flags.js';
import { showProgress } from './progress.js';
import { type Details, inFlags, Reasons, type Report, reasonsText, reportText } from './report.js';

type Result = Counts & { deleted?: number; rejected?: number; ignored?: string[] };

const MAX_SERVER_TEXT = 1000;
const UNIQUE_VIOLATION = '23505';

/** With one of these, the user has said what a row that is already stored means. */
const KEY_FLAGS = ['key', 'index', 'insert', 'on-conflict'];
const KEY_REMEDY = 'To update the rows that are already stored, name the columns that identify a row: --key <a,b>.';

/** `pgstruct load`: a file into a table. */
export const loadCommand: Command = {
  name: 'load',
  summary: 'Load a CSV or JSON file into a table',
  arguments: '<file>',
  details: [
    'It upserts, or inserts if the rows have no key, in one transaction. The file may be gzipped; - is standard input.',
    `A load that stored its rows and rejected some exits with ${EXIT.rejected}.`,
  ].join('\n'),
  options: LOAD_FLAGS,
  async run(context) {
    const [file, extra] = context.positionals;
    const table = context.text('table');
    if (file === undefined) throw usageError('Name the file to load, or - for standard input.');
    if (extra !== undefined) throw usageError(`"pgstruct load" takes one file, and got "${extra}" as well.`);
    if (table === undefined) throw usageError('Name the table to load into: --table <name>.');
    if (context.text('rejects') === '-') throw usageError("--rejects takes a file's name.");

    const reasons = new Reasons();
    const rejecting = context.flag('rejects') || context.flag('max-rejected');
    const dryRun = context.flag('dry-run');
    const lacksKey = (code: unknown) => code === UNIQUE_VIOLATION && !KEY_FLAGS.some(context.flag);
    const warnings: string[] = [];
    let createTable: string | undefined;
    let details: Details = { duplicates: 0, cascaded: [] };
    const listener: Listener = {
      warn(_, message) {
        const warning = inFlags(message);
        warnings.push(warning);
        context.status?.(() => '');
        context.note(printable(`Warning: ${warning}`));
      },
      creating(sql) {
        createTable = sql;
      },
      onDetails(found) {
        details = found;
      },
    };
    let result: Result;
    try {
      result = await load(context, table, file, rejecting ? reasons : undefined, listener);
    } catch (error) {
      if (reasons.total > 0) context.note(reasonsText(reasons.list(), reasons.total));
      const failure = reworded(error, file);
      if (lacksKey(sqlState(failure))) (failure as { hint?: string }).hint ??= KEY_REMEDY;
      const { code, message } = failure as PgStructError;
      if (code !== 'COMMIT_UNKNOWN') throw failure;
      // Thrown, it would exit as a lost connection does, which tells a script to load the file again.
      context.note(printable(`pgstruct: ${message}`));
      if (context.flag('json')) context.print(printable(JSON.stringify({ error: { code, message } }, null, 2)));
      return EXIT.failed;
    }
    const { inserted, updated, skipped, deleted = 0, rejected = 0 } = result;
    const { duplicates, cascaded } = details;
    const counts = { inserted, updated, skipped, duplicates, deleted, rejected };
    const notes = { ignored: result.ignored, createTable, warnings: warnings.length > 0 ? warnings : undefined };
    const report: Report = { ...counts, cascaded, reasons: reasons.list(), dryRun, ...notes };
    const deletes = context.flag('delete-missing') || context.flag('replace');
    const shown = { deleted: deletes, rejected: rejecting, file: context.text('rejects') };
    context.print(context.flag('json') ? printable(JSON.stringify(report, null, 2)) : reportText(report, shown));
    if (report.reasons.some(({ code }) => lacksKey(code))) context.note(KEY_REMEDY);
    return rejected > 0 ? EXIT.rejected : EXIT.ok;
  },
};

async function load(
  context: Context,
  table: string,
  file: string,
  reasons: Reasons | undefined,
  listener: Listener,
): Promise<Result> {
  const { signal, status } = context;
  const options = { ...loadOptions(context), signal, onReject: reasons?.add.bind(reasons) };
  const pool = context.pool();
  const input = new Input(file === '-' ? process.stdin : file);
  const share = () => (input.stats?.isFile() ? Math.min(1, input.bytesRead / (input.stats.size || 1)) : undefined);
  const progress = status && showProgress(status, share);
  const into = (db: Db) =>
    loadInput(table, db, input, { ...options, onProgress: progress?.update }, listener) as Promise<Result>;
  try {
    if (!context.flag('dry-run')) return await into(pool);
    const transaction = await begin(pool, { signal });
    try {
      await transaction.query('SAVEPOINT dry_run');
      const result = await into(transaction);
      // What the commit would check.
      await transaction.query('SET CONSTRAINTS ALL IMMEDIATE').catch(async (error) => {
        await transaction.query('ROLLBACK TO dry_run');
        await throwWithLine(error, { target: table, db: transaction, input }, options);
      });
      return result;
    } finally {
      await transaction.rollback();
    }
  } finally {
    progress?.stop();
  }
}

/** Makes an error's words those of the command line. The server's hold cells, which get no line of their own. */
function reworded(error: unknown, file: string): unknown {
  if (!(error instanceof Error)) return error;
  const { code, path } = error as NodeJS.ErrnoException;
  if (code === 'ENOENT' && path === file) return usageError(`There is no file ${file}.`);
  if (code === 'UNKNOWN_TABLE') error.message += '\nTo create it from the file, use --create.';
  const cause = error.cause as Error | undefined;
  const quoted = cause && sqlState(cause) && error.message.endsWith(cause.message) ? cause.message : '';
  if (code === 'ABORTED') error.message = 'Interrupted. Nothing was stored.';
  else if (error instanceof PgStructError) {
    const own = error.message.slice(0, error.message.length - quoted.length);
    error.message = inFlags(own) + printableLine(quoted, MAX_SERVER_TEXT) + adviceInFlags(needsOf(error));
  }
  for (const each of [error, cause].filter((each) => sqlState(each) !== undefined)) {
    const texts = each as Partial<Record<'message' | 'detail' | 'hint' | 'where', string>>;
    for (const name of ['message', 'detail', 'hint', 'where'] as const) {
      texts[name] &&= printableLine(texts[name], MAX_SERVER_TEXT);
    }
  }
  return error;
}

import { dirname } from 'node:path';
import { codeOf } from '../../connection/index.js';
import { columnList, type ExportOptions, Findings, lossWarnings, runExport } from '../../export/index.js';
import { type Command, type Context, EXIT, URL_OPTION, usageError } from '../command.js';
import { count, showProgress } from '../load/progress.js';
import { printable } from '../printable.js';
import { tableQuery } from './table-query.js';

const FORMATS = ['csv', 'text', 'jsonl'];

const isStdout = (file: string | undefined): boolean => file === '-' || file === '/dev/stdout';

/** `pgstruct export`: a table or a query into a file. */
export const exportCommand: Command = {
  name: 'export',
  summary: 'Write a table or a query to a CSV or JSON Lines file',
  arguments: '<file>',
  details: 'The file appears only when it is complete. A name that ends in .gz is gzipped; - is standard output.',
  options: {
    table: { value: 'name', help: 'The table or view to export' },
    query: { value: 'sql', help: 'The query to export, in place of --table' },
    param: { value: 'value', multiple: true, help: 'The value of $1 in the query; repeat it for $2 and so on' },
    format: { value: FORMATS.join('|'), help: "The format (default: by the file's name, else csv)" },
    spreadsheet: { help: 'Write CSV for a spreadsheet: with a byte-order mark, and with formulas made harmless' },
    json: { help: 'Print the result as JSON' },
    ...URL_OPTION,
  },
  printsData: ({ positionals }) => isStdout(positionals[0]),
  async run(context) {
    const file = checkArguments(context);
    const findings = new Findings();
    // A terminal that is closed must not leave the temporary file behind.
    const hangUp = new AbortController();
    const onHangUp = (): void => hangUp.abort();
    const signal = AbortSignal.any([context.signal, hangUp.signal]);
    process.once('SIGHUP', onHangUp);
    try {
      await write({ ...context, signal }, file, findings);
    } catch (error) {
      // The reader has seen enough, as `head` does.
      if (codeOf(error) === 'ABORTED' && !signal.aborted) return EXIT.ok;
      throw reworded(error, file);
    } finally {
      process.off('SIGHUP', onHangUp);
    }
    report(context, file, findings);
    return EXIT.ok;
  },
};

/** Gives the name of the file. */
function checkArguments({ positionals: [file, extra], flag, text }: Context): string {
  if (file === undefined) throw usageError('Name the file to write, or - for standard output.');
  if (extra !== undefined) throw usageError(`"pgstruct export" takes one file, and got "${extra}" as well.`);
  if (flag('table') === flag('query'))
    throw usageError('Say what to export, with either --table <name> or --query <sql>.');
  if (flag('param') && !flag('query'))
    throw usageError('--param gives a value to --query, and has no use with --table.');
  if (!FORMATS.includes(text('format') ?? 'csv')) throw usageError('--format must be csv, text or jsonl.');
  return file;
}

async function write(context: Context, file: string, findings: Findings): Promise<void> {
  const { signal, status } = context;
  const pool = context.pool();
  const text = context.text('query') ?? (await tableQuery(pool, context.text('table') as string, signal));
  // As a compiled query, so that a value for a JSON parameter is JSON text, as it is in psql.
  const query = { sql: text, parameters: context.list('param') };
  const options = {
    format: context.text('format') as ExportOptions['format'],
    spreadsheet: context.flag('spreadsheet'),
    signal,
  };

  // The line of progress would be drawn over rows that go to the same terminal.
  const progress =
    status && !(isStdout(file) && process.stdout.isTTY) ? showProgress(status, () => undefined) : undefined;
  const timer = progress && setInterval(() => progress.update({ rows: findings.rows, phase: 'sending' }), 50);
  try {
    await runExport(pool, query, isStdout(file) ? process.stdout : file, options, findings);
  } finally {
    clearInterval(timer);
    progress?.stop();
  }
}

/** Makes an error's words those of the command line. */
function reworded(error: unknown, file: string): unknown {
  const { code, path, message } = error as NodeJS.ErrnoException;
  if (code === 'ENOENT' && path === file) return usageError(`There is no folder ${dirname(file)}.`);
  if (code === 'PARAMETER_COUNT') return usageError(`${message}\nGive one --param for each.`);
  if (code === 'ABORTED') (error as Error).message = `Interrupted.${isStdout(file) ? '' : ' No file was written.'}`;
  return error;
}

function report(context: Context, file: string, findings: Findings): void {
  const { rows, formulas } = findings;
  const warnings = lossWarnings(findings, (format) => `--format ${format}`);
  if (formulas.size > 0) {
    warnings.push(
      `A spreadsheet would run some text in ${columnList(formulas)} as a formula. ` +
        'If this file is for a spreadsheet, export it with --spreadsheet.',
    );
  }
  for (const warning of warnings) context.note(printable(`Warning: ${warning}`));
  if (context.flag('json')) context.print(printable(JSON.stringify({ rows, warnings }, null, 2)));
  else if (!isStdout(file))
    context.print(printable(`${count(rows)} ${rows === 1 ? 'row' : 'rows'} written to ${file}.`));
}

import { existsSync } from 'node:fs';
import { relative } from 'node:path';
import { checkProject, findProject, type Position, type Report } from '../check/index.js';
import { migrate } from '../migrate/index.js';
import { createTestDatabase } from '../testing/index.js';
import { type Context, EXIT, usageError } from './command.js';
import { readCount, readPlaceholders } from './migrate/settings.js';

/** Control characters, and those that turn the direction of text around. */
const UNPRINTABLE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

/** Text from the user's files, in a form that cannot drive a terminal. Inside a JSON string it keeps its meaning. */
const printable = (text: string): string =>
  text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

const printableLines = (text: string): string => text.split('\n').map(printable).join('\n');

export const count = (n: number, one: string, many = `${one}s`): string => `${n} ${n === 1 ? one : many}`;

const nearby = <T extends Position>(item: T): T => ({ ...item, file: relative('.', item.file).replaceAll('\\', '/') });

async function reportOn(context: Context, tsconfig: string): Promise<Report> {
  const { signal } = context;
  const options = { signal, strict: context.flag('strict') };
  const pool = context.pool();
  const dir = context.text('migrations');
  if (dir === undefined) return checkProject(pool, tsconfig, options);
  const placeholders = readPlaceholders(context);
  // What a URL leaves out, pg takes from the PG* variables.
  const url = context.text('url') ?? (process.env.DATABASE_URL || 'postgres://');
  const scratch = await createTestDatabase({ url, prefix: 'pgstruct_check_' });
  try {
    await (await migrate(scratch.pool, { dir, placeholders, signal })).background;
    return await checkProject(scratch.pool, tsconfig, options);
  } finally {
    await scratch.drop();
  }
}

function print(context: Context, report: Report): void {
  const { checked, classes } = report;
  const [problems, unchecked] = [report.problems.map(nearby), report.unchecked.map(nearby)];
  const listed = context.flag('unchecked');
  if (context.flag('json')) {
    const result = { problems, checked, unchecked: unchecked.length, ...(listed && { reasons: unchecked }) };
    context.print(printableLines(JSON.stringify(result, null, 2)));
    return;
  }
  const line = ({ file, line, column }: Position, text: string) =>
    context.print(printable(`${file}:${line}:${column}: ${text}`));
  for (const problem of problems) line(problem, problem.message);
  if (listed) for (const each of unchecked) line(each, `Not checked. ${each.reason}`);
  const found = problems.length === 0 ? 'no problems' : count(problems.length, 'problem');
  const rest = unchecked.length === 0 ? '' : ` ${unchecked.length} not checked${listed ? '' : ' (see --unchecked)'}.`;
  context.print(`Checked ${count(checked, 'call')} and ${count(classes, 'class', 'classes')}: ${found}.${rest}`);
}

function projectHere(): string {
  const found = ['tsconfig.json', 'jsconfig.json'].find(existsSync);
  if (found) return found;
  throw usageError(
    'There is no tsconfig.json or jsconfig.json here.\n' +
      'Name the module that exports your classes, or a project with --project <tsconfig>.',
  );
}

/** `pgstruct check` with no module: checks the queries and declared types in a project's source. */
export async function runProjectCheck(context: Context): Promise<number> {
  const [path = projectHere(), ...more] = [...context.list('project').filter(Boolean), ...context.positionals];
  if (more.length > 0) throw usageError('--project takes one tsconfig, and no modules.');
  if (context.flag('placeholder') && !context.flag('migrations')) {
    throw usageError('--placeholder goes with --migrations.');
  }
  const max = readCount(context, 'max-unchecked', 0) ?? Number.POSITIVE_INFINITY;
  try {
    const report = await reportOn(context, findProject(path));
    if (report.checked + report.classes + report.unchecked.length + report.problems.length === 0) {
      throw usageError(
        `${path} takes in no query and no class with a table, so there is nothing to check. Is pgstruct installed?`,
      );
    }
    for (const warning of report.warnings) context.note(printable(warning));
    print(context, report);
    const isTooMany = report.unchecked.length > max;
    if (isTooMany) context.note(`${report.unchecked.length} could not be checked, and --max-unchecked allows ${max}.`);
    return report.problems.length === 0 && !isTooMany ? EXIT.ok : EXIT.failed;
  } catch (error) {
    if (error instanceof Error && error.name !== 'AbortError') error.message = printableLines(error.message);
    throw error;
  }
}

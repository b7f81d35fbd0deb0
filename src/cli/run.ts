import { readFile } from 'node:fs/promises';
import type { Pool } from 'pg';
import { isConnectionError, sqlState } from '../connection/index.js';
import { didYouMean } from '../suggest.js';
import { readArguments } from './arguments.js';
import { type Command, type Context, EXIT, usageError } from './command.js';
import { isLoginRefused, openPool } from './connect.js';
import { commandHelp, overview } from './help.js';
import { printable } from './printable.js';
import { passwordMask } from './secrets.js';

const HELP_OPTION = { help: { short: 'h', help: 'Show this help' } };

const EXIT_BY_ERROR_CODE = new Map<unknown, number>([
  ['INVALID_USAGE', EXIT.usage],
  ['INVALID_ARGUMENT', EXIT.usage],
  ['INVALID_IDENTIFIER', EXIT.usage],
  ['INVALID_CONFIG', EXIT.usage],
  ['UNKNOWN_VERSION', EXIT.usage],
  ['MIGRATION_AHEAD', EXIT.conflict],
  ['OTHER_HISTORY', EXIT.conflict],
  ['WRONG_SCHEMA', EXIT.conflict],
  ['MIGRATION_CHANGED', EXIT.conflict],
  ['MIGRATION_DIRTY', EXIT.conflict],
  ['MIGRATION_MISSING', EXIT.conflict],
  ['MIGRATION_OUT_OF_ORDER', EXIT.conflict],
  ['MIGRATION_LOCKED', EXIT.unavailable],
  ['ABORTED', EXIT.interrupted],
]);

/** What the program has of the world. */
export interface Terminal {
  readonly signal: AbortSignal;
  stdout(text: string): void;
  stderr(text: string): void;
  /** The width of standard error, if that is a terminal on which a line can be redrawn. */
  readonly columns?: (() => number) | undefined;
}

/** Runs the command that `argv` names, and gives its exit code. It never rejects. */
export async function run(commands: readonly Command[], argv: readonly string[], terminal: Terminal): Promise<number> {
  const mask = passwordMask(argv, process.env);
  let printsTo: 'stdout' | 'stderr' = 'stdout';
  const print = (text: string): void => terminal[printsTo](`${text}\n`);
  const note = (text: string): void => terminal.stderr(`${mask(text)}\n`);
  const words = argv[0] === 'help' ? [...argv.slice(1), '--help'] : argv;
  const command = commands.find(({ name }) => name.split(' ').every((word, index) => word === words[index]));
  let pool: Pool | undefined;
  try {
    if (!command) {
      print(await answerWithoutCommand(commands, words));
      return EXIT.ok;
    }
    const options = { ...command.options, ...HELP_OPTION };
    const args = readArguments(words.slice(command.name.split(' ').length), options);
    if (args.flag('help')) {
      print(commandHelp(command, options));
      return EXIT.ok;
    }
    if (!command.arguments && args.positionals.length > 0) {
      throw usageError(`"pgstruct ${command.name}" takes only options, and got "${args.positionals[0]}".`);
    }
    if (command.printsData?.(args)) printsTo = 'stderr';
    const connect = (): Pool => {
      pool ??= openPool(args.text('url'));
      return pool;
    };
    const { signal, columns } = terminal;
    // The last column stays free, since writing there moves some terminals to the next line.
    const status: Context['status'] = columns && ((line) => terminal.stderr(`\r${line(columns() - 1)}\x1b[K`));
    return await command.run({ ...args, signal, pool: connect, print, note, status });
  } catch (error) {
    const {
      code,
      message = String(error),
      location,
      line,
    } = (error ?? {}) as { code?: unknown; message?: string; location?: unknown; line?: unknown };
    note(printable(mask(`pgstruct: ${[message, ...serverNotes(error)].join('\n')}`)));
    if (code === 'INVALID_USAGE' && command) note(`See "pgstruct ${command.name} --help".`);
    if (command?.options.json && words.includes('--json')) {
      const place = { location, line: typeof line === 'number' ? line : undefined };
      print(printable(JSON.stringify({ error: { code, message: mask(message), ...place } }, null, 2)));
    }
    return (
      EXIT_BY_ERROR_CODE.get(code) ??
      (isConnectionError(error) || isLoginRefused(error) ? EXIT.unavailable : EXIT.failed)
    );
  } finally {
    await pool?.end().catch(() => {});
  }
}

async function answerWithoutCommand(commands: readonly Command[], words: readonly string[]): Promise<string> {
  if (words[0] === '--version' || words[0] === '-v') {
    return JSON.parse(await readFile(new URL('../../package.json', import.meta.url), 'utf8')).version;
  }
  const names = commands.map(({ name }) => name);
  const group = names.some((name) => name.startsWith(`${words[0]} `)) ? words[0] : undefined;
  const word = words[group ? 1 : 0];
  const help = overview(commands, group);
  if (word === '--help' || word === '-h') return help;
  if (word === undefined || word.startsWith('-')) throw usageError(`Name a command first.\n\n${help}`);

  const typed = group ? `${group} ${word}` : word;
  const member = names.find((name) => name.endsWith(` ${word}`));
  const near = group
    ? names.filter((name) => name.startsWith(group)).map((name) => name.slice(group.length + 1))
    : names.map((name) => name.replace(/ .*/, ''));
  throw usageError(
    `There is no command "${typed}".${member ? ` Did you mean "${member}"?` : didYouMean(word, near)}\n\n${help}`,
  );
}

/** The lines that psql would print under the server's message. */
function serverNotes(error: unknown): string[] {
  const server = [error, (error as Error | null)?.cause].find((each) => sqlState(each) !== undefined);
  const { detail, hint, where } = (server ?? {}) as Partial<Record<'detail' | 'hint' | 'where', string>>;
  return Object.entries({ DETAIL: detail, HINT: hint, CONTEXT: where }).flatMap(([label, text]) =>
    text ? `${label}: ${text}` : [],
  );
}

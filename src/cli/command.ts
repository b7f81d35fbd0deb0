import type { Pool } from 'pg';
import { PgStructError } from '../errors.js';

/** The exit codes of every command. */
export const EXIT = {
  ok: 0,
  failed: 1,
  /** The arguments or the config file are wrong, and nothing was done. */
  usage: 2,
  /** `migrate status` found pending migrations. */
  pending: 3,
  /** The history and the migrations disagree, and somebody has to decide. */
  conflict: 4,
  /** The server or the lock could not be had: a later try may work. */
  unavailable: 5,
  /** `load` stored its rows, and rejected some. */
  rejected: 6,
  interrupted: 130,
} as const;

/** One `--option` of a command. */
export interface Option {
  readonly help: string;
  /** What help calls the option's value, such as `path`. An option without one is a switch. */
  readonly value?: string;
  /** Whether the value may be left out. One that does not follow `=` then comes among the positionals. */
  readonly optional?: boolean;
  readonly short?: string;
  /** Whether it may be given several times; read it with `list`. */
  readonly multiple?: boolean;
  /** The heading under which help lists it. Those without one come first, under "Options". */
  readonly group?: string;
}

/** What a command is given to work with. */
export interface Context {
  readonly positionals: readonly string[];
  /** Aborted by Ctrl-C and SIGTERM. */
  readonly signal: AbortSignal;
  flag(name: string): boolean;
  text(name: string): string | undefined;
  list(name: string): readonly string[];
  /** The pool for `--url`, `DATABASE_URL` or the `PG*` variables. It is made on first use and ended by the frame. */
  pool(): Pool;
  /** Writes the command's result to standard output as it is, and a line end. */
  print(text: string): void;
  /** Writes progress or a warning to standard error, with passwords masked. */
  note(text: string): void;
  /** Present on a terminal. Replaces the last line of standard error with one that fits the given width. */
  readonly status?: ((line: (width: number) => string) => void) | undefined;
}

/** One thing that `pgstruct` can do. */
export interface Command {
  /** One word, or two for a member of a group: `migrate up`. */
  readonly name: string;
  readonly summary: string;
  /** The positional arguments as help shows them: `<module>`, `[tables...]`. Without this, none is accepted. */
  readonly arguments?: string;
  /** More for the command's own help. */
  readonly details?: string;
  /** By long name. The frame adds `--help`. */
  readonly options: Readonly<Record<string, Option>>;
  /** Whether standard output will hold data. What the command prints, and an error as JSON, then go to standard error. */
  printsData?(args: Pick<Context, 'positionals'>): boolean;
  /** Gives the exit code. The frame prints what is thrown, and picks the code for it. */
  run(context: Context): Promise<number>;
}

/** For the options of a command that calls `context.pool()`. */
export const URL_OPTION = {
  url: { value: 'url', help: 'The database (default: DATABASE_URL, or the PG* variables)' },
} satisfies Command['options'];

/** The error for a command line that makes no sense. It ends the command with `EXIT.usage`. */
export function usageError(message: string): PgStructError {
  return new PgStructError('INVALID_USAGE', message);
}

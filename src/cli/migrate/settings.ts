// The options that the migrate commands share, read together with the config file.
import { existsSync } from 'node:fs';
import { DEFAULT_NAMESPACE, ON_WARNING, type WarningOption } from '../../migrate/index.js';
import { type Command, type Context, URL_OPTION, usageError } from '../command.js';
import { CONFIG_FILE, DEFAULT_DIR, readConfig } from '../config.js';

/** Which migrations a command works on. */
export const SOURCE_OPTIONS = {
  dir: { value: 'path', help: `The folder of migrations (default: ${DEFAULT_DIR})` },
  namespace: { value: 'name', help: `The line of history (default: ${DEFAULT_NAMESPACE})` },
  config: { value: 'path', help: `The config file (default: ${CONFIG_FILE}, if there is one)` },
} satisfies Command['options'];

/** Where their history is. */
export const TABLE_OPTION = {
  table: { value: 'name', help: 'The history table (default: pgstruct_migrations)' },
} satisfies Command['options'];

/** With this option, the frame prints failures as JSON too. */
export const JSON_OPTION = { json: { help: 'Print the result as JSON' } } satisfies Command['options'];

const PLACEHOLDER_OPTION = {
  placeholder: {
    value: 'name=value',
    multiple: true,
    help: "The value of a placeholder in Flyway's files; may be repeated",
  },
} satisfies Command['options'];

/** For a command that reads the history. */
export const READ_OPTIONS = {
  ...URL_OPTION,
  ...SOURCE_OPTIONS,
  ...TABLE_OPTION,
  ...PLACEHOLDER_OPTION,
  ...JSON_OPTION,
};

/** For a command that changes it. */
export const WRITE_OPTIONS = {
  ...READ_OPTIONS,
  'dry-run': { help: 'List what would be done, and change nothing' },
  'lock-timeout': { value: 'seconds', help: 'How long to wait for another runner (default: 300; 0 for no limit)' },
} satisfies Command['options'];

/** One namespace and its folder. */
export interface Source {
  readonly namespace: string | undefined;
  /** Absent for a namespace that the config file does not list. */
  readonly dir: string | undefined;
}

/** The options and the config file, taken together. */
export interface Settings {
  readonly table: string | undefined;
  /** All that the config lists, unless the options pick one. */
  readonly sources: readonly Source[];
}

/** An option wins over the config file. */
export async function readSettings(context: Context): Promise<Settings> {
  const config = await readConfig(context.text('config'));
  const table = context.text('table') ?? config?.table;
  const dir = context.text('dir');
  const namespace = context.text('namespace');
  if (!config) return { table, sources: [{ namespace, dir: dir ?? DEFAULT_DIR }] };

  const lines = config.lines.filter(
    (line) => namespace === undefined || (line.namespace ?? DEFAULT_NAMESPACE) === namespace,
  );
  // To fall back on another namespace's folder would be to run its files a second time.
  if (lines.length === 0) return { table, sources: [{ namespace, dir }] };
  const settings = { table, sources: lines };
  return dir === undefined ? settings : { table, sources: [{ ...onlySource(settings), dir }] };
}

/** For a command that works on one namespace. */
export function onlySource({ sources }: Settings): Source {
  const [source] = sources;
  if (source && sources.length === 1) return source;
  const names = sources.map((each) => each.namespace).join(', ');
  throw usageError(`This works on one namespace. Pass --namespace with one of: ${names}.`);
}

/** For a command that needs the files. */
export function withFiles({ namespace, dir }: Source): Source & { readonly dir: string } {
  if (dir !== undefined) return { namespace, dir };
  throw usageError(`The config file has no folder for the namespace "${namespace}". Check the name, or pass --dir.`);
}

/** For a command that can do without them: a folder that nobody named with `--dir` may be absent. */
export function withOptionalFiles(context: Context, { namespace, dir }: Source): Source {
  return { namespace, dir: context.flag('dir') || (dir !== undefined && existsSync(dir)) ? dir : undefined };
}

/** Has a call's warnings printed among the command's progress. */
export function noteWarnings(context: Context): WarningOption {
  return { [ON_WARNING]: (message) => context.note(`Warning: ${message}`) };
}

/** The values that `--placeholder` gives. No error repeats one, since it may be a password. */
export function readPlaceholders(context: Context): Record<string, string> {
  const entries = context.list('placeholder').map((entry) => {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(entry) ?? [];
    if (name === undefined) throw usageError('--placeholder takes name=value.');
    return [name, value];
  });
  return Object.fromEntries(entries);
}

/** The value of an option that takes a whole number. */
export function readCount(context: Context, name: string, least: number): number | undefined {
  const text = context.text(name);
  if (text === undefined) return undefined;
  if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
  throw usageError(`--${name} must be a whole number, ${least} or more.`);
}

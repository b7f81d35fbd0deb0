const MAX_NAMED = 10;

/** The key of an option, not a public one, that takes warnings in place of the process. */
export const ON_WARNING = Symbol('onWarning');

/** Options with that key. */
export interface WarningOption {
  readonly [ON_WARNING]?: (message: string) => void;
}

/** A test suite reads one folder many times. */
const emitted = new Set<string>();

/** Names the files of a folder that look like migrations and are not run. */
export function warnPassedOver(options: object, dir: string, paths: readonly string[], foundAny: boolean): void {
  if (paths.length === 0) return;
  const named = paths.slice(0, MAX_NAMED).map((path) => `- ${path}\n`);
  if (paths.length > MAX_NAMED) named.push(`- and ${paths.length - MAX_NAMED} more\n`);
  const message = foundAny
    ? `These files are not run:\n${named.join('')}If they are migrations, make them SQL files like the others in ${dir}. If not, move them out of it.`
    : `There are no migrations in ${dir} itself, and these files are not run:\n${named.join('')}Check that it is the right folder.`;
  warn(options, 'PGSTRUCT_MIGRATION_PASSED_OVER', message);
}

/** Gives a warning to the call's listener, or else emits it, once in a process. */
export function warn(options: object, code: string, message: string): void {
  const listener = (options as WarningOption)[ON_WARNING];
  if (listener) listener(message);
  else if (!emitted.has(message)) {
    emitted.add(message);
    process.emitWarning(message, { type: 'PgStructWarning', code });
  }
}

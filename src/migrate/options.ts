import { invalidArgument } from '../errors.js';
import { isPlainObject, unknownOption } from '../options.js';
import type { MigrateOptions, MigrationTarget } from './types.js';

type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];

/** The options that a call knows, and what each must be. */
export type Rules = Readonly<Record<string, Rule>>;

/** A string that the server could store. */
export const TEXT: Rule = ['a string', (value) => typeof value === 'string' && !value.includes('\0')];
const SWITCH: Rule = ['true or false', (value) => typeof value === 'boolean'];
const FUNCTION: Rule = ['a function', (value) => typeof value === 'function'];
/** An array; its items are for the caller to check. */
export const LIST: Rule = ['an array', Array.isArray];
const BODY: Rule = ['SQL or a function', (value) => TEXT[1](value) || FUNCTION[1](value)];
const VERSION: Rule = ['a version', (value) => ['string', 'number', 'bigint'].includes(typeof value)];
const COUNT: Rule = ['a whole number, 1 or more', (value) => Number.isSafeInteger(value) && Number(value) > 0];

const TEXTS: Rule = ['an object of strings', (value) => isPlainObject(value) && Object.values(value).every(TEXT[1])];

const SOURCE: Rules = {
  dir: ['a path or a file URL', (value) => (TEXT[1](value) && value !== '') || value instanceof URL],
  migrations: LIST,
  namespace: TEXT,
};
const TARGET: Rules = { ...SOURCE, to: VERSION };

/** Every call takes the options of `migrate`, so that one object can serve for all of them. */
export const MIGRATE_OPTIONS: Rules = {
  ...TARGET,
  namespaces: LIST,
  table: TEXT,
  placeholders: TEXTS,
  signal: ['an AbortSignal', (value) => typeof (value as AbortSignal | null)?.addEventListener === 'function'],
  onEvent: FUNCTION,
  lockTimeout: ['a number of milliseconds, 0 or more', (value) => typeof value === 'number' && value >= 0],
  dryRun: SWITCH,
  outOfOrder: SWITCH,
  repair: SWITCH,
  ignoreOtherHistory: SWITCH,
};
/** For `rollback` and `redo`. */
export const STEPPED_OPTIONS: Rules = { ...MIGRATE_OPTIONS, steps: COUNT };
/** For `resolveMigration`. */
export const RESOLVE_OPTIONS: Rules = { ...MIGRATE_OPTIONS, version: VERSION, as: TEXT };

/** For a migration in code. */
export const MIGRATION_FIELDS: Rules = {
  version: VERSION,
  name: TEXT,
  up: BODY,
  down: BODY,
  transaction: SWITCH,
  background: SWITCH,
  snapshot: SWITCH,
  check: FUNCTION,
  repair: FUNCTION,
};

/** Refuses an unknown key or a value of the wrong kind: a misspelt `dryRun` must not run for real. */
export function checkOptions(options: unknown, rules: Rules, owner: string): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalidArgument(`Expected an object for ${owner}.`);
  }
  const unknown = unknownOption({ ...options }, Object.keys(rules));
  if (unknown) throw invalidArgument(`"${unknown.name}" is not known in ${owner}.${unknown.hint}`);
  for (const [key, value] of Object.entries(options)) {
    const rule = rules[key] as Rules[string];
    if (value !== undefined && !rule[1](value)) throw invalidArgument(`"${key}" in ${owner} must be ${rule[0]}.`);
  }
}

/** Whether a source is given at all, even an empty one. */
export function hasMigrations({ dir, migrations }: MigrationTarget): boolean {
  return dir !== undefined || migrations !== undefined;
}

/** The lines of history that the options name: those of `namespaces`, or else the options' own. */
export function targetsOf(options: MigrateOptions): readonly MigrationTarget[] {
  const { namespaces } = options;
  if (namespaces === undefined) return [options];
  if (hasMigrations(options) || options.namespace !== undefined || options.to !== undefined) {
    throw invalidArgument('With namespaces, give dir, migrations, namespace and to in its entries, not beside it.');
  }
  for (const [index, target] of namespaces.entries()) checkOptions(target, TARGET, `namespaces[${index}]`);
  return namespaces;
}

// Flyway's placeholders, such as `${owner}`. They are filled in as a statement is sent, so the history keeps no value.
import { flyway, PLACEHOLDER } from '../tools/flyway.js';
import { blankInertParts } from './inert.js';
import type { Script } from './script.js';

/** The names that Flyway fills in by itself, in lower case. */
const BUILT_IN = [
  'flyway:defaultschema',
  'flyway:user',
  'flyway:database',
  'flyway:timestamp',
  'flyway:filename',
  'flyway:workingdirectory',
  'flyway:table',
] as const;

/** A value for each of those. The default schema is null if the search path has none. */
export type BuiltInPlaceholders = Readonly<Record<(typeof BUILT_IN)[number], string | null>>;

/** Placeholders' values by name. Names are in lower case, since Flyway ignores their case. */
export type Placeholders = ReadonlyMap<string, string>;

/** Reads the option `placeholders`. */
export function toPlaceholders(given: Readonly<Record<string, string>> = {}): Placeholders {
  return new Map(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value]));
}

/** Whether Flyway would fill anything in. */
export function hasPlaceholders({ tools, verbatim, sql }: Script): boolean {
  return !verbatim && tools.includes(flyway) && sql.search(PLACEHOLDER) >= 0;
}

/** Whether a placeholder of this name will have a value when the script runs. */
export function canFill({ placeholders }: Script, name: string): boolean {
  const key = name.toLowerCase();
  return placeholders?.has(key) === true || BUILT_IN.some((builtIn) => builtIn === key);
}

/** Whether the script holds the time, even in a comment. That is how Flyway's users make a file run every time. */
export function holdsTime(script: Script): boolean {
  return hasPlaceholders(script) && /\$\{flyway:timestamp\}/i.test(script.sql);
}

/** Fills in the placeholders in some of the script's SQL. A value is SQL, and a given one wins over a built-in one. */
export function fillPlaceholders(script: Script, sql: string, builtIn?: BuiltInPlaceholders): string {
  if (!hasPlaceholders(script)) return sql;
  const code = blankInertParts(sql);
  return sql.replace(PLACEHOLDER, (whole, name: string, offset: number) => {
    if (code[offset] === ' ') return whole;
    const key = name.toLowerCase();
    const value = script.placeholders?.get(key) ?? builtIn?.[key as keyof BuiltInPlaceholders];
    if (value === null) throw new Error(`${whole} has no value, because no schema on the search path exists.`);
    return value ?? whole;
  });
}

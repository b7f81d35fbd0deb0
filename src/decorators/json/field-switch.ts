import { isReserved } from './keys.js';

/** A class that is used as a dictionary may have any number of keys, and a switch tries them one by one. */
const MAX_CASES = 64;

/**
 * The `case` clauses of a generated switch over an object's keys. `statements` gets each key as a string literal, and
 * as it is. The switch needs a `default` for all other keys.
 */
export function casesFor(keys: Iterable<string>, statements: (literal: string, key: string) => string): string {
  return [...new Set(keys)]
    .filter((key) => !isReserved(key))
    .slice(0, MAX_CASES)
    .map((key) => `case ${JSON.stringify(key)}: ${statements(JSON.stringify(key), key)} break;`)
    .join('\n');
}

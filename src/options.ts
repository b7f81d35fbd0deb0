// The one place where options are checked: a misspelt one must never be passed over.
import { invalidArgument } from './errors.js';
import { didYouMean } from './suggest.js';

/** What an option accepts, and how to say so. */
export interface Rule {
  readonly accepts: (value: unknown) => boolean;
  readonly expected: string;
}

/** Accepts true and false. */
export const FLAG: Rule = { accepts: (value) => typeof value === 'boolean', expected: 'true or false' };

/** Accepts a string that is not empty. */
export const NAME: Rule = { accepts: (value) => typeof value === 'string' && value !== '', expected: 'a name' };

/** Accepts these values alone. */
export const oneOf = (...allowed: unknown[]): Rule => ({
  accepts: (value) => allowed.includes(value),
  expected: allowed.map((each) => (typeof each === 'string' ? `'${each}'` : each)).join(' or '),
});

/** Whether `value` is an object literal, or one without a prototype. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // Not compared with Object.prototype, which differs between realms.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** The first option that is set and is not among `known`, with a sentence on what may have been meant. */
export function unknownOption(options: object | undefined, known: readonly string[], nearOnly = false) {
  for (const name in options) {
    if (known.includes(name) || (options as Record<string, unknown>)[name] === undefined) continue;
    const hint = didYouMean(name, known);
    if (hint || !nearOnly) return { name, hint };
  }
  return undefined;
}

/** How an unknown name is reported. */
export interface Reporting {
  /** What to say of one that is near no known name. Default: the known names. With `false`, it is let pass. */
  readonly otherwise?: string | false;
  readonly fail?: (message: string) => Error;
}

/** Refuses an unknown option. `where` is the subject of the message. */
export function checkOptionNames(
  where: string,
  options: object | undefined,
  known: readonly string[],
  { otherwise, fail = invalidArgument }: Reporting = {},
): void {
  const unknown = unknownOption(options, known, otherwise === false);
  if (unknown === undefined) return;
  const hint = unknown.hint || ` ${otherwise ?? `It takes ${known.join(', ')}.`}`;
  throw fail(`${where} has no option "${unknown.name}".${hint}`);
}

/** A copy of `options` without those that are undefined. Refuses unknown ones and values of the wrong kind. */
export function checkOptions<T extends object>(
  where: string,
  options: T | undefined,
  rules: Readonly<Record<string, Rule>>,
  fail: (message: string) => Error = invalidArgument,
): Partial<T> {
  if (options === undefined) return {};
  if (!isPlainObject(options)) throw fail(`${where} takes its options as an object.`);
  const given = Object.keys(options).filter((name) => options[name] !== undefined);
  if (!given.every((name) => Object.hasOwn(rules, name)))
    checkOptionNames(where, Object.setPrototypeOf({ ...options }, null), Object.keys(rules), { fail });
  const own: Record<string, unknown> = {};
  for (const name of given) {
    const { accepts, expected } = rules[name] as Rule;
    own[name] = options[name];
    if (!accepts(own[name])) throw fail(`${where}: ${name} must be ${expected}.`);
  }
  return own as Partial<T>;
}

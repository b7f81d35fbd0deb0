import { didYouMean } from '../suggest.js';
import { classLabel, invalidMapping, isClass } from './declarations.js';
import type { ColumnOptions, TableOptions } from './option-types.js';
import type { Class } from './types.js';

/** What an option accepts, and how to say so. */
export interface Rule {
  readonly accepts: (value: unknown) => boolean;
  readonly expected: string;
}

/** Whether `value` is an object literal, or one without a prototype. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // Not compared with Object.prototype, which differs between realms.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

const FLAG: Rule = { accepts: (value) => typeof value === 'boolean', expected: 'true or false' };

/** Accepts a string that is not empty. */
export const NAME: Rule = { accepts: (value) => typeof value === 'string' && value !== '', expected: 'a name' };

/** The rules for `TableOptions`. */
export const TABLE_RULES: Record<keyof TableOptions, Rule> = {
  schema: NAME,
  naming: {
    accepts: (value) => value === 'snake_case' || value === 'preserve' || typeof value === 'function',
    expected: `'snake_case', 'preserve' or a function`,
  },
  decoratedOnly: FLAG,
};

/** The rules for `ColumnOptions`. */
export const COLUMN_RULES: Record<keyof ColumnOptions, Rule> = {
  name: NAME,
  scanner: {
    accepts(value) {
      const { scan, format } = Object(value);
      return typeof scan === 'function' && (format === undefined || typeof format === 'function');
    },
    expected: 'an object with a scan function and, to write, a format function (call it if it is a factory)',
  },
  readOnly: FLAG,
  insertOnly: FLAG,
  computed: FLAG,
};

/** A copy of `options` without those that are undefined. Refuses unknown ones and values of the wrong kind. */
export function checkOptions<T extends object>(
  where: string,
  options: T | undefined,
  rules: Readonly<Record<string, Rule>>,
  fail: (message: string) => Error = invalidMapping,
): Partial<T> {
  if (options === undefined) return {};
  if (!isPlainObject(options)) throw fail(`${where} takes its options as an object.`);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (rule === undefined) {
      const known = Object.keys(rules);
      throw fail(`${where} has no option "${name}".${didYouMean(name, known) || ` It takes ${known.join(', ')}.`}`);
    }
    if (!rule.accepts(value)) throw fail(`${where}: ${name} must be ${rule.expected}.`);
  }
  return Object.fromEntries(given) as Partial<T>;
}

/** Refuses column options that cannot hold together. */
export function checkAgreement(where: string, options: ColumnOptions, hasClass: boolean): void {
  const clash = (what: string) => invalidMapping(`${where} cannot have both ${what}. Keep one of them.`);
  if (options.insertOnly && options.readOnly) throw clash('insertOnly and readOnly');
  if (options.insertOnly && options.computed) throw clash('insertOnly and computed');
  if (options.computed && options.readOnly === false) throw clash('computed and readOnly: false');
  if (options.scanner && hasClass) throw clash('a class and a scanner');
}

/** Checks a `() => Class` argument now, and what it gives when it is called. */
export function checkTarget(where: string, target: unknown): () => Class {
  if (isClass(target) && /^class\b|\[native code\]/.test(Function.prototype.toString.call(target))) {
    throw invalidMapping(`${where} takes a function that gives the class. Write () => ${classLabel(target)}.`);
  }
  if (typeof target !== 'function') throw invalidMapping(`${where} needs its class, written as () => Class.`);
  return () => {
    const result: unknown = target();
    if (isClass(result)) return result;
    throw invalidMapping(
      `${where}: the function did not give a class. Write () => Class, also for an array, and check that the class is imported.`,
    );
  };
}

import { checkOptions, FLAG, NAME, type Rule } from '../options.js';
import { classLabel, invalidMapping, isClass } from './declarations.js';
import type { ColumnOptions, TableOptions } from './option-types.js';
import type { Class } from './types.js';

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

/** `checkOptions`, for which a fault is a `MappingError`. */
export function checkMappingOptions<T extends object>(
  where: string,
  options: T | undefined,
  rules: Readonly<Record<string, Rule>>,
): Partial<T> {
  return checkOptions(where, options, rules, invalidMapping);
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

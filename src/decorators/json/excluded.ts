// class-transformer writes a field's value by the class that is declared for the field, and the values of a Map by no
// class at all. An instance's own class may exclude more.
import type { Class } from '../types.js';
import { decoratorStorage, transformer } from './transformer.js';

/** The fields that class-transformer writes of an instance of `target` which has `keys`. */
function writtenFields(target: Class, keys: readonly string[]): Set<string> {
  const storage = decoratorStorage();
  if (storage === undefined) return probedFields(target, keys);
  const { CLASS_TO_PLAIN } = transformer().TransformationType;
  const own = storage.getStrategy(target) === 'excludeAll' ? [] : keys;
  const fields = new Set([...own, ...storage.getExposedProperties(target, CLASS_TO_PLAIN)]);
  for (const key of storage.getExcludedProperties(target, CLASS_TO_PLAIN)) fields.delete(key);
  return fields;
}

/** Shows it an object whose every field leads in a circle: it reads those that it would write, and passes over them. */
function probedFields(target: Class, keys: readonly string[]): Set<string> {
  const read = new Set<string>();
  const probe: object = new Proxy(Object.fromEntries(keys.map((key) => [key, undefined])), {
    // A discriminator is not looked for in an array.
    getPrototypeOf: () => Array.prototype,
    get(_, key) {
      if (key === 'constructor') return target;
      if (typeof key === 'symbol') return key === Symbol.toPrimitive ? () => '' : undefined;
      read.add(key);
      return probe;
    },
  });
  transformer().instanceToPlain(probe, { enableCircularCheck: true });
  return read;
}

/** The fields that `declared` would write of an instance with `keys`, and that its own class `actual` excludes. */
export function alsoExcluded(declared: Class, actual: Class, keys: readonly string[]): string[] {
  const kept = writtenFields(actual, keys);
  return [...writtenFields(declared, keys)].filter((key) => !kept.has(key));
}

/** Whether `target` writes a field even of an object that does not have it. */
export const isExposed = (target: Class, key: string): boolean => writtenFields(target, []).has(key);

// A stored key that names a getter with no setter is skipped. class-transformer looks for one on the class itself only,
// and fails by assigning to one that is inherited.
import { isClass } from '../declarations.js';
import type { Class } from '../types.js';
import { innerTypesOf } from './inner-types.js';
import { decoratorStorage } from './transformer.js';
import { isNative } from './undecorated.js';

/** Whether `key` is a getter of the user's with no setter, on `prototype` or inherited by it. */
export function isLoneGetter(prototype: object | null, key: string): boolean {
  if (prototype === null) return false;
  const member = Object.getOwnPropertyDescriptor(prototype, key);
  if (member === undefined) return isLoneGetter(Object.getPrototypeOf(prototype), key);
  return member.get !== undefined && !member.set && !isNative(member.get);
}

/** The classes that are declared for the fields of `target`. */
function innerClasses(target: Class): unknown[] {
  const found: unknown[] = [...innerTypesOf(target).values()].map((inner) => inner());
  const storage = decoratorStorage();
  for (const owner of storage ? [target, ...storage.getAncestors(target)] : []) {
    for (const { typeFunction, options } of storage?._typeMetadatas.get(owner)?.values() ?? []) {
      found.push(...(options?.discriminator?.subTypes ?? []).map(({ value }) => value));
      // One that takes an argument chooses by the data.
      if (typeof typeFunction === 'function' && typeFunction.length === 0) found.push(typeFunction());
    }
  }
  return found;
}

/**
 * Gives `target`, and each class under it, a getter of its own that passes on to each lone getter it inherits. Says
 * whether there was any.
 */
export function revealGetters(target: Class): boolean {
  let revealed = false;
  const classes = new Set([target]);
  for (const each of classes) {
    for (const inner of innerClasses(each)) if (isClass(inner)) classes.add(inner);
    const { prototype } = each;
    const parent: object | null = Object.getPrototypeOf(prototype);
    for (let level = parent; level !== null; level = Object.getPrototypeOf(level)) {
      for (const key of Object.getOwnPropertyNames(level)) {
        if (Object.hasOwn(prototype, key) || !isLoneGetter(parent, key)) continue;
        const get = function (this: object): unknown {
          return Reflect.get(parent as object, key, this);
        };
        if (Reflect.defineProperty(prototype, key, { get, configurable: true })) revealed = true;
      }
    }
  }
  return revealed;
}

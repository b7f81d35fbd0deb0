// Tells the JSON classes on which class-transformer would do nothing but copy fields.
import { isClass } from '../declarations.js';
import type { Class } from '../types.js';
import { innerTypesOf, isInnerTypeOf } from './inner-types.js';
import { type DecoratorStorage, decoratorStorage } from './transformer.js';

/** Whether a function or class is the language's own. */
export const isNative = (code: object): boolean =>
  /\{\s*\[native code\]\s*\}\s*$/.test(Function.prototype.toString.call(code));

/** Whether a class is or extends one of the language's own, such as Date or Map, of whichever realm. */
function isBuiltIn(target: Class): boolean {
  let prototype: object = target.prototype;
  do {
    const owner: unknown = prototype.constructor;
    if (!isClass(owner) || isNative(owner)) return true;
    prototype = Object.getPrototypeOf(prototype);
  } while (prototype !== null && Object.getPrototypeOf(prototype) !== null);
  return false;
}

/** Grows whenever a class gets its first decorator of a kind. */
function countOf(storage: DecoratorStorage): number {
  const { _typeMetadatas, _transformMetadatas, _exposeMetadatas, _excludeMetadatas } = storage;
  return _typeMetadatas.size + _transformMetadatas.size + _exposeMetadatas.size + _excludeMetadatas.size;
}

/**
 * Gives a test of whether `target` is an ordinary class on which, and on whose bases, class-transformer has no decorator
 * but those that stand for `@Json`. A decorator can be applied at any time, so it is cheap enough to ask for each value.
 */
export function undecoratedTest(target: Class): () => boolean {
  const storage = decoratorStorage();
  if (!storage || !isClass(target) || target.prototype.constructor !== target || isBuiltIn(target)) return () => false;
  innerTypesOf(target);
  const owners = [target, ...storage.getAncestors(target)];
  const others = [storage._transformMetadatas, storage._exposeMetadatas, storage._excludeMetadatas];
  let counted = -1;
  let hasOthers = false;
  let typed: { owner: unknown; fields: ReadonlyMap<string, { readonly typeFunction: unknown }> }[] = [];

  return () => {
    if (counted !== countOf(storage)) {
      counted = countOf(storage);
      hasOthers = owners.some((owner) => others.some((records) => records.has(owner)));
      typed = owners.flatMap((owner) => {
        const fields = storage._typeMetadatas.get(owner);
        return fields ? [{ owner, fields }] : [];
      });
    }
    if (hasOthers) return false;
    // A @Type beside a @Json, or in its place, leaves the count as it was.
    for (const { owner, fields } of typed) {
      for (const { typeFunction } of fields.values()) if (!isInnerTypeOf(owner, typeFunction)) return false;
    }
    return true;
  };
}

/**
 * Whether reading a JSON class can fail for one stored value and not for another: it, or a class inside it, has a
 * setter or a decorator of class-transformer's, or is a built-in class such as Date.
 */
export function jsonRunsOwnCode(target: Class, seen = new Set<Class>()): boolean {
  if (seen.has(target)) return false;
  seen.add(target);
  if (!undecoratedTest(target)()) return true;
  for (let owner = target.prototype; Object.getPrototypeOf(owner) !== null; owner = Object.getPrototypeOf(owner)) {
    if (Object.values(Object.getOwnPropertyDescriptors(owner)).some(({ set }) => set)) return true;
  }
  return [...innerTypesOf(target).values()].some((inner) => jsonRunsOwnCode(inner(), seen));
}

import { Type } from 'class-transformer';
import { levelsOf, markInUse } from './declarations.js';
import type { Class } from './types.js';

const innerTypes = new WeakMap<Class, ReadonlyMap<string, () => Class>>();

/** Tells class-transformer what `@Json(() => Inner)` says of a field. */
export function registerInnerType(owner: Class, field: string, inner: () => Class): void {
  const resolve = () => {
    const target = inner();
    innerTypesOf(target);
    return target;
  };
  // Not the real prototype: @Type would read design:type from it, and the result would depend on the compiler.
  Type(resolve)({ constructor: owner }, field);
}

/**
 * The fields of a JSON class that are declared `@Json(() => Inner)`. The first call makes them known to
 * class-transformer, which standard decorators cannot do themselves because they are not told their class.
 */
export function innerTypesOf(target: Class): ReadonlyMap<string, () => Class> {
  const known = innerTypes.get(target);
  if (known) return known;
  const found = new Map<string, () => Class>();
  const levels = levelsOf(target);
  for (const { owner, fields } of levels) {
    for (const [field, declaration] of fields) {
      if (declaration.kind !== 'Json' || declaration.target === undefined) continue;
      found.set(field, declaration.target);
      registerInnerType(owner, field, declaration.target);
    }
  }
  markInUse(levels);
  innerTypes.set(target, found);
  return found;
}

import { levelsOf, markInUse } from '../declarations.js';
import type { Class } from '../types.js';
import { transformer } from './transformer.js';

/** The fields of a JSON class that are declared `@Json(() => Inner)`. */
export type InnerTypes = ReadonlyMap<string, () => Class>;

const innerTypes = new WeakMap<Class, InnerTypes>();

/** For each function that class-transformer has from `registerInnerType`, the class that it was made for. */
const owners = new WeakMap<object, Class>();

/** Tells class-transformer what `@Json(() => Inner)` says of a field. */
export function registerInnerType(owner: Class, field: string, inner: () => Class): void {
  const resolve = () => {
    const target = inner();
    innerTypesOf(target);
    return target;
  };
  owners.set(resolve, owner);
  // Not the real prototype: @Type would read design:type from it, and the result would depend on the compiler.
  transformer().Type(resolve)({ constructor: owner }, field);
}

/** Whether what class-transformer holds as a `@Type` of `owner` stands for a `@Json` of that class. */
export function isInnerTypeOf(owner: unknown, typeFunction: unknown): boolean {
  return owners.get(typeFunction as object) === owner;
}

/**
 * The inner types of a class, inherited ones included. The first call makes them known to class-transformer, which
 * standard decorators cannot do themselves because they are not told their class.
 */
export function innerTypesOf(target: Class): InnerTypes {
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

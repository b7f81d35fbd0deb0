import { didYouMean } from '../suggest.js';
import { classLabel, type FieldDeclaration, invalidMapping, type Level, levelsOf } from './declarations.js';
import type { Class } from './types.js';

const PLAIN: FieldDeclaration = { kind: 'Column', options: {} };

const REMEDIES =
  'Plain fields are found on a new instance. Turn on useDefineForClassFields in the compiler, or decorate every ' +
  'column and set decoratedOnly: true in @Table.';

// Bun does so whatever useDefineForClassFields says.
const absentFieldRemedies = process.versions.bun
  ? 'Under experimentalDecorators, Bun drops a decorated field that has no initializer. Turn that option off in ' +
    'tsconfig.json, or give the field an initializer, as in `name: string = undefined as never`.'
  : REMEDIES;

/** Whether the class is `decoratedOnly`. */
export function isChosenByDecorators(target: Class): boolean {
  return levelsOf(target).findLast(({ table }) => table?.decoratedOnly !== undefined)?.table?.decoratedOnly ?? false;
}

/** The mapped fields of a class in order, each with its declaration. `levels` are the class's own. */
export function membersOf(target: Class, levels: readonly Level[]): Map<string, FieldDeclaration> {
  const name = classLabel(target);
  const decoratedOnly = isChosenByDecorators(target);
  const instance = construct(target);
  const members = new Map<string, FieldDeclaration>();

  if (!decoratedOnly) {
    for (const [field, value] of Object.entries(instance)) if (typeof value !== 'function') members.set(field, PLAIN);
  }
  for (const { fields } of levels) {
    // Standard decorators run on accessors first and the others in source order. This gives one order for both.
    const accessorsLast = [...fields].sort(([a], [b]) => +isAccessor(instance, a) - +isAccessor(instance, b));
    for (const [field, declaration] of accessorsLast) members.set(field, declaration);
  }

  for (const [field, declaration] of members) {
    const descriptor = descriptorOf(instance, field);
    const refuse = (why: string) => invalidMapping(`${name}.${field} ${why}`, field);
    if (descriptor === undefined && !decoratedOnly) {
      const hint = didYouMean(field, Object.keys(instance));
      throw refuse(`is declared, but new ${name}() has no such field.${hint}\n${absentFieldRemedies}`);
    }
    if (declaration.kind === 'Ignore') members.delete(field);
    else if (field === '__proto__' && !Object.hasOwn(instance, field)) {
      throw refuse(`would set the prototype. Rename the field, and declare it with @Column('__proto__').`);
    } else if (typeof descriptor?.value === 'function') {
      throw refuse(`is a function, which cannot be a column. Remove its @${declaration.kind}.`);
    } else if (descriptor && !('value' in descriptor) && !(descriptor.get && descriptor.set)) {
      throw refuse(`needs both a getter and a setter to be a column. Add the other, or do not map it.`);
    }
  }

  if (members.size > 0) return members;
  throw invalidMapping(
    decoratedOnly
      ? `${name} has no field to map: it is decoratedOnly, and no field has @Column or the like.`
      : `${name} has no field to map.\n${REMEDIES}`,
  );
}

function construct(target: Class): object {
  try {
    return new target();
  } catch (cause) {
    const name = classLabel(target);
    throw invalidMapping(`new ${name}() threw. A mapped class's constructor must need no arguments.`, undefined, cause);
  }
}

function descriptorOf(instance: object, field: string): PropertyDescriptor | undefined {
  for (let holder = instance; holder !== null; holder = Object.getPrototypeOf(holder)) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, field);
    if (descriptor) return descriptor;
  }
  return undefined;
}

function isAccessor(instance: object, field: string): boolean {
  const descriptor = descriptorOf(instance, field);
  return descriptor !== undefined && !('value' in descriptor);
}

import { randomUUID } from 'node:crypto';
import { isMap, isSet } from 'node:util/types';
import { isPlainObject } from '../../options.js';
import { isDate, ValueError } from '../../values/index.js';
import { classLabel, isClass } from '../declarations.js';
import type { Class } from '../types.js';
import { warnOfErased } from './erased.js';
import { alsoExcluded, isExposed } from './excluded.js';
import { innerTypesOf } from './inner-types.js';
import { defineKey, escapeKey, isReserved, unescapeKey } from './keys.js';
import { transformer } from './transformer.js';

/** The one key of an object that passes through class-transformer unopened. Its value is an index into `sealed`. */
const SEALED = randomUUID();

/** Stands for the class of a Map's values where none is declared. */
class Undeclared {}

/** The state of writing one value. */
interface Walk {
  /** The objects on the way down to the current one. */
  readonly open: Set<object>;
  readonly sealed: object[];
  needsRestoring: boolean;
}

/**
 * Makes plain data from an instance of `target`, a plain object that stands for one, or an array of either. Other
 * values pass as they are. Throws a `ValueError` if the class's own code throws or the value contains itself.
 */
export function instanceToJson(target: Class, value: unknown): unknown {
  const walk: Walk = { open: new Set(), sealed: [], needsRestoring: false };
  try {
    const ready = prepared(value, target, walk);
    const plain: unknown = transformer().instanceToPlain(ready);
    warnOfErased(ready, plain);
    return walk.needsRestoring ? restored(plain, walk) : plain;
  } catch (cause) {
    const reason = `turning the ${classLabel(target)} into JSON failed`;
    throw new ValueError(
      'INVALID_VALUE',
      reason,
      'The cause tells why. @Exclude a field that leads in a circle.',
      cause,
    );
  }
}

/** `value` itself wherever class-transformer treats it rightly, so that a @Transform sees the user's own objects. */
function prepared(value: unknown, declared: Class | undefined, walk: Walk): unknown {
  if (typeof value !== 'object' || value === null || walk.open.has(value)) return value;
  if (value instanceof Date || Buffer.isBuffer(value)) return value;
  // class-transformer would not know one of another realm.
  if (isDate(value)) return new Date(value.getTime());
  walk.open.add(value);
  const result = preparedObject(value, declared, walk);
  walk.open.delete(value);
  return result;
}

function preparedObject(value: object, declared: Class | undefined, walk: Walk): unknown {
  if (Array.isArray(value) || value instanceof Set || isSet(value)) {
    const items: unknown[] = [...value];
    const ready = items.map((item) => prepared(item, declared, walk));
    // class-transformer closes the holes of an array, which would shift what follows.
    const same = ready.every((item, index) => Object.is(item, items[index]) && item !== undefined);
    if (Array.isArray(value)) return same ? value : ready;
    return same && value instanceof Set ? value : new Set(ready);
  }
  if (value instanceof Map || isMap(value)) {
    walk.needsRestoring ||= [...value.keys()].some(isReserved);
    return new Map([...value].map(([key, item]) => [escapeKey(key), prepared(item, declared ?? Undeclared, walk)]));
  }

  const isInstance = declared !== undefined && value instanceof declared;
  if (!isInstance && keepsItsOwnJson(value)) {
    walk.needsRestoring = true;
    return standIn(value, Object.getPrototypeOf(value), new Map([[SEALED, walk.sealed.push(value) - 1]]));
  }

  // Any other object that stands where a class is declared is written by that class's rules.
  let changed = declared !== undefined && declared !== Undeclared && !isInstance;
  const prototype = changed ? declared?.prototype : Object.getPrototypeOf(value);
  const owner = isClass(prototype?.constructor) ? prototype.constructor : undefined;
  const innerTypes = owner && innerTypesOf(owner);
  const entries = new Map<string, unknown>();
  const isOther = declared && owner && owner !== declared && owner !== Object;
  const excluded = isOther ? alsoExcluded(declared, owner, Object.keys(value)) : [];
  for (const key of excluded) {
    changed = true;
    if (isExposed(declared as Class, key)) entries.set(key, undefined);
  }
  for (const [key, item] of Object.entries(value)) {
    if (excluded.includes(key)) continue;
    // class-transformer would call it, and store what it returns.
    if (typeof item === 'function') {
      changed = true;
      continue;
    }
    const ready = prepared(item, innerTypes?.get(key)?.(), walk);
    entries.set(escapeKey(key), ready);
    if (isReserved(key)) walk.needsRestoring = true;
    changed ||= isReserved(key) || !Object.is(ready, item);
  }
  return changed ? standIn(value, prototype, entries) : value;
}

/** class-transformer ignores `toJSON`, and would store `{}` for a URL. What JSON cannot hold is the encoder's to refuse. */
function keepsItsOwnJson(value: object): boolean {
  if (typeof Reflect.get(value, 'toJSON') === 'function') return true;
  return Object.prototype.toString.call(value) !== '[object Object]';
}

/** An object with these own entries. All else comes from `original`, whose getters and methods may use private state. */
function standIn(original: object, prototype: object | null, entries: ReadonlyMap<string, unknown>): object {
  const own: object = Object.create(prototype);
  for (const [key, item] of entries) defineKey(own, key, item);
  if (isPlainObject(original) && !entries.has(SEALED)) return own;
  return new Proxy(own, {
    get(_, key) {
      if (Object.hasOwn(own, key) || key === 'constructor') return Reflect.get(own, key);
      const member: unknown = Reflect.get(Object.hasOwn(original, key) ? original : own, key, original);
      return typeof member === 'function' ? member.bind(original) : member;
    },
  });
}

function restored(value: unknown, walk: Walk): unknown {
  if (Array.isArray(value)) return value.map((item) => restored(item, walk));
  if (!isPlainObject(value)) return value;
  const index = value[SEALED];
  if (typeof index === 'number') return walk.sealed[index];
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [unescapeKey(key), restored(item, walk)]));
}

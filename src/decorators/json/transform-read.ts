import { isPlainObject } from '../../options.js';
import { ValueError } from '../../values/index.js';
import { classLabel } from '../declarations.js';
import type { Class } from '../types.js';
import { revealGetters } from './getters.js';
import { innerTypesOf } from './inner-types.js';
import { escapeKey, isReserved, keepReservedKey, unescapeKey } from './keys.js';
import { transformer } from './transformer.js';

/** What was met in one stored value that class-transformer would lose. */
interface Findings {
  reservedKeys: boolean;
  mapMembers: boolean;
}

// Where no class is declared, class-transformer builds `new value.constructor()` and copies what that class exposes.
// This one exposes nothing and gives the stored object itself, so that a @Transform sees the true keys.
let verbatim: object = {};
function Verbatim(): object {
  return verbatim;
}
let verbatimIsDeclared = false;

/**
 * Makes instances of `target` from parsed JSON: one for an object, one for each object of an array. Other values pass
 * as they are, and `parsed` is not changed. Throws a `ValueError` if the class's own code throws.
 */
export function jsonToInstance(target: Class, parsed: unknown): unknown {
  const { Exclude, plainToInstance } = transformer();
  if (!verbatimIsDeclared) Exclude()(Verbatim);
  verbatimIsDeclared = true;
  innerTypesOf(target);
  const findings: Findings = { reservedKeys: false, mapMembers: false };
  let result: unknown;
  try {
    // Without exposeUnsetFields: false, an exposed field that is not stored would lose its initial value.
    result = plainToInstance(target, escaped(parsed, findings), { exposeUnsetFields: false });
  } catch (cause) {
    if (cause instanceof TypeError && revealGetters(target)) return jsonToInstance(target, parsed);
    throw readFailure(target, cause);
  }
  if (findings.reservedKeys) restoreKeys(result, new Set());
  if (findings.mapMembers) checkMaps(parsed, result);
  checkDates(result, new Set());
  return result;
}

/** The error for a stored value of which `new Date` makes an Invalid Date. */
export function noDate(): ValueError {
  const reason = 'the JSON holds a value that is no date where a Date is declared';
  return new ValueError('INVALID_VALUE', reason, 'Mend the stored value, or read it with a @Transform.');
}

function checkDates(value: unknown, seen: Set<object>): void {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen.has(value)) return;
  if (value instanceof Date && Number.isNaN(value.getTime())) throw noDate();
  seen.add(value);
  if (value instanceof Map || value instanceof Set || Array.isArray(value)) {
    for (const item of value.values()) checkDates(item, seen);
    return;
  }
  for (const key of Object.keys(value)) checkDates(Object.getOwnPropertyDescriptor(value, key)?.value, seen);
}

/** The error for what a JSON class's own code threw during a read. */
export function readFailure(target: Class, cause: unknown): ValueError {
  const reason = `making a ${classLabel(target)} from the JSON failed`;
  return new ValueError('INVALID_VALUE', reason, 'The cause tells why.', cause);
}

/** A copy, also because class-transformer deletes discriminators from its input. */
function escaped(value: unknown, findings: Findings): unknown {
  if (Array.isArray(value)) return value.map((item) => escaped(item, findings));
  if (!isPlainObject(value)) return value;
  const copy: Record<string, unknown> = {};
  let reserved = false;
  for (const key of Object.keys(value)) {
    if (isReserved(key)) reserved = true;
    else if (key in Map.prototype) findings.mapMembers = true;
    copy[escapeKey(key)] = escaped(value[key], findings);
  }
  if (!reserved) return copy;
  findings.reservedKeys = true;
  return Object.defineProperty(copy, 'constructor', {
    configurable: true,
    get() {
      verbatim = value;
      return Verbatim;
    },
  });
}

function restoreKeys(value: unknown, seen: Set<object>): void {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen.has(value)) return;
  seen.add(value);
  if (value instanceof Map || value instanceof Set) {
    for (const [key, item] of [...value.entries()]) {
      restoreKeys(item, seen);
      if (value instanceof Map && unescapeKey(key) !== key) value.set(unescapeKey(key), item).delete(key);
    }
    return;
  }
  // A @Transform may have handed back a part of the escaped copy.
  if (Object.getOwnPropertyDescriptor(value, 'constructor')?.get) Reflect.deleteProperty(value, 'constructor');
  for (const [key, item] of Object.entries(value)) {
    restoreKeys(item, seen);
    const stored = unescapeKey(key);
    if (stored === key) continue;
    Reflect.deleteProperty(value, key);
    keepReservedKey(value, stored, item);
  }
}

/** class-transformer fills a Map with every key but `size`, `keys` and the other names that a Map has itself. */
function checkMaps(stored: unknown, result: unknown): void {
  if (typeof stored !== 'object' || stored === null || typeof result !== 'object' || result === null) return;
  for (const [key, item] of Object.entries(stored)) {
    if (result instanceof Map && key in Map.prototype && !result.has(key)) {
      const reason = `class-transformer leaves the key "${key}" out of a Map`;
      throw new ValueError('INVALID_VALUE', reason, 'Build the Map in a @Transform, without @Type.');
    }
    checkMaps(item, result instanceof Map ? result.get(key) : Object.getOwnPropertyDescriptor(result, key)?.value);
  }
}

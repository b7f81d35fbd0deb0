// Makes instances from JSON without class-transformer, wherever it would only copy fields. The result is the one of
// transform-read.ts, which takes over at any object whose class has its decorators.
import { compile } from '../../compile.js';
import { ValueError } from '../../values/index.js';
import type { Class } from '../types.js';
import { isLoneGetter } from './getters.js';
import { type InnerTypes, innerTypesOf } from './inner-types.js';
import { isReserved, keepReservedKey } from './keys.js';
import { jsonToInstance, noDate, readFailure } from './transform-read.js';
import { undecoratedTest } from './undecorated.js';

type Fields = Record<string, unknown>;
type Read = (parsed: unknown) => unknown;
/** Gives an instance the keys of a stored object, in their order, and says whether it left a reserved one out. */
type Fill = (instance: Fields, stored: Fields) => boolean;

/** A class that is used as a dictionary may have any number of keys, and a switch tries them one by one. */
const MAX_CASES = 64;

const readers = new WeakMap<Class, Read>([[Date, readDate]]);

/**
 * Does what `jsonToInstance` does, for a value that was just parsed from JSON text and that nothing else holds: the
 * result may be made of its parts.
 */
export function jsonReader(target: Class): Read {
  let read: Read | undefined;
  return (parsed) => {
    try {
      read ??= readerOf(target);
      return read(parsed);
    } catch (cause) {
      throw cause instanceof ValueError ? cause : readFailure(target, cause);
    }
  };
}

function readerOf(target: Class): Read {
  let read = readers.get(target);
  if (read === undefined) {
    read = classReader(target);
    readers.set(target, read);
  }
  return read;
}

function readDate(parsed: unknown): unknown {
  if (typeof parsed === 'string') {
    const date = new Date(parsed);
    if (Number.isNaN(date.getTime())) throw noDate();
    return date;
  }
  if (Array.isArray(parsed)) return parsed.map(readDate);
  return parsed === null ? null : jsonToInstance(Date, parsed);
}

function classReader(target: Class): Read {
  const isUndecorated = undecoratedTest(target);
  let fill: Fill | undefined;

  return function read(parsed): unknown {
    if (!isUndecorated()) return jsonToInstance(target, parsed);
    if (typeof parsed !== 'object' || parsed === null) return parsed;
    if (Array.isArray(parsed)) return parsed.map(read);
    const instance = new target() as Fields;
    const stored = parsed as Fields;
    fill ??= generatedFill(target, [...Object.keys(instance), ...Object.keys(stored)]) ?? plainFill(target);
    if (fill(instance, stored)) {
      for (const key of Object.keys(stored)) if (isReserved(key)) keepReservedKey(instance, key, stored[key]);
    }
    return instance;
  };
}

/** Sets one key, unless it names a method or a lone getter. Says whether it is reserved, and so was left out. */
function assign(target: Class, instance: Fields, key: string, value: unknown): boolean {
  if (isReserved(key)) return true;
  const read = fieldReader(innerTypesOf(target), key);
  const { prototype } = instance.constructor;
  const member = Object.getOwnPropertyDescriptor(prototype, key);
  if ((member ? !member.set : isLoneGetter(prototype, key)) || instance[key] instanceof Function) return false;
  instance[key] = read ? read(value) : value;
  return false;
}

function fieldReader(innerTypes: InnerTypes, key: string): Read | undefined {
  const inner = innerTypes.get(key);
  return inner && readerOf(inner());
}

function plainFill(target: Class): Fill {
  return (instance, stored) => {
    let reserved = false;
    for (const key of Object.keys(stored)) if (assign(target, instance, key, stored[key])) reserved = true;
    return reserved;
  };
}

/** `plainFill` with `assign` written out for each of `keys`, so that the engine knows every property by name. */
function generatedFill(target: Class, keys: readonly string[]): Fill | undefined {
  const innerTypes = innerTypesOf(target);
  const named = [...new Set([...innerTypes.keys(), ...keys])].filter((key) => !isReserved(key)).slice(0, MAX_CASES);
  const cases = named.map((key) => {
    const literal = JSON.stringify(key);
    const value = innerTypes.has(key) ? `fieldReader(innerTypes, key)(value)` : 'value';
    return `
      case ${literal}:
        if (${literal} in prototype || instance[${literal}] instanceof Function) assign(target, instance, key, value);
        else instance[${literal}] = ${value};
        break;`;
  });
  return compile<Fill>(
    { target, innerTypes, assign, fieldReader },
    `return function fill(instance, stored) {
      const { prototype } = instance.constructor;
      let reserved = false;
      for (const key in stored) {
        const value = stored[key];
        switch (key) {
          ${cases.join('')}
          default: if (assign(target, instance, key, value)) reserved = true;
        }
      }
      return reserved;
    };`,
  );
}

// Makes plain data from instances without class-transformer, wherever it would only copy fields. The JSON is the one of
// transform-write.ts, which takes the whole value if any part of it is not that simple.
import { compile } from '../../compile.js';
import { isClass } from '../declarations.js';
import type { Class } from '../types.js';
import { casesFor } from './field-switch.js';
import { type InnerTypes, innerTypesOf } from './inner-types.js';
import { isReserved } from './keys.js';
import { instanceToJson } from './transform-write.js';
import { undecoratedTest } from './undecorated.js';

type Fields = Record<string, unknown>;
/** Gives plain data, or `NOT_SIMPLE`. */
type Write<Value = unknown> = (value: Value, depth: number) => unknown;

const NOT_SIMPLE = Symbol('not simple');

/** Deeper values may be circles. */
const MAX_DEPTH = 64;

const NO_INNER_TYPES: InnerTypes = new Map();

const writers = new WeakMap<Class, Write>([[Date, writeDate]]);

/** Gives data that has the same JSON as what `instanceToJson` gives, and fails as that does. */
export function jsonWriter(target: Class): (value: unknown) => unknown {
  let write: Write | undefined;
  return (value) => {
    let plain: unknown;
    try {
      write ??= writerOf(target);
      plain = write(value, 0);
    } catch {
      // A getter or a thunk threw. It does so again below, where that is reported.
      plain = NOT_SIMPLE;
    }
    return plain === NOT_SIMPLE ? instanceToJson(target, value) : plain;
  };
}

function writerOf(target: Class): Write {
  let write = writers.get(target);
  if (write === undefined) {
    write = classWriter(target);
    writers.set(target, write);
  }
  return write;
}

function writeDate(value: unknown, depth: number): unknown {
  if (value instanceof Date) return new Date(value.valueOf());
  if (Array.isArray(value) && depth <= MAX_DEPTH) return writeItems(value, writeDate, depth);
  return value === null || value === undefined ? value : NOT_SIMPLE;
}

function writeItems(items: readonly unknown[], write: Write, depth: number): unknown {
  const plain: unknown[] = [];
  for (let index = 0; index < items.length; index++) {
    const item = write(items[index], depth + 1);
    if (item === NOT_SIMPLE) return item;
    plain.push(item);
  }
  return plain;
}

/** Whether an object that is not of a declared class is written as its fields, and not in a way of its own. */
function isRecord(value: Fields): boolean {
  return typeof value.toJSON !== 'function' && typeof value.then !== 'function' && !(Symbol.toStringTag in value);
}

/** Writes a value for which no class is declared. */
function writeUndeclared(value: unknown, depth: number): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MAX_DEPTH) return NOT_SIMPLE;
  if (Array.isArray(value)) return writeItems(value, writeUndeclared, depth);
  if (value instanceof Date) return writeDate(value, depth);
  if (!isRecord(value as Fields)) return NOT_SIMPLE;
  const owner: unknown = value.constructor;
  if (!isClass(owner) || Object.getPrototypeOf(value) !== owner.prototype) return NOT_SIMPLE;
  return owner === Object ? copyFields(NO_INNER_TYPES, value as Fields, depth) : writerOf(owner)(value, depth);
}

function classWriter(target: Class): Write {
  const isUndecorated = undecoratedTest(target);
  let copy: Write<Fields> | undefined;

  return function write(value, depth): unknown {
    if (depth > MAX_DEPTH || !isUndecorated()) return NOT_SIMPLE;
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return writeItems(value, write, depth);
    const fields = value as Fields;
    const prototype: unknown = Object.getPrototypeOf(value);
    const isInstance = prototype === target.prototype && value.constructor === target;
    if (isInstance ? typeof fields.then === 'function' : prototype !== Object.prototype || !isRecord(fields)) {
      return NOT_SIMPLE;
    }
    copy ??= fieldCopier(innerTypesOf(target), Object.keys(value));
    return copy(fields, depth);
  };
}

function writeField(innerTypes: InnerTypes, key: string, value: unknown, depth: number): unknown {
  if (isReserved(key)) return NOT_SIMPLE;
  if (typeof value === 'function') return undefined;
  const inner = innerTypes.get(key);
  return inner ? writerOf(inner())(value, depth + 1) : writeUndeclared(value, depth + 1);
}

function copyFields(innerTypes: InnerTypes, source: Fields, depth: number): unknown {
  const plain: Fields = {};
  for (const key of Object.keys(source)) {
    const value = writeField(innerTypes, key, source[key], depth);
    if (value === NOT_SIMPLE) return value;
    plain[key] = value;
  }
  return plain;
}

/** `copyFields`, written out for each of `keys` where code may be generated. */
function fieldCopier(innerTypes: InnerTypes, keys: readonly string[]): Write<Fields> {
  const cases = casesFor([...innerTypes.keys(), ...keys], (literal, key) => {
    const needsWork = innerTypes.has(key) ? 'true' : `typeof value === 'object' || typeof value === 'function'`;
    return `
      value = source[${literal}];
      if (${needsWork}) value = writeField(innerTypes, key, value, depth);
      plain[${literal}] = value;`;
  });
  const generated = compile<Write<Fields>>(
    { innerTypes, writeField, NOT_SIMPLE },
    `return function copy(source, depth) {
      const plain = {};
      for (const key of Object.keys(source)) {
        let value;
        switch (key) {
          ${cases}
          default:
            value = writeField(innerTypes, key, source[key], depth);
            if (value !== NOT_SIMPLE) plain[key] = value;
        }
        if (value === NOT_SIMPLE) return value;
      }
      return plain;
    };`,
  );
  return generated ?? ((source, depth) => copyFields(innerTypes, source, depth));
}

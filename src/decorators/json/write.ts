// Makes plain data from instances without class-transformer, wherever it would only copy fields. The JSON is the one of
// transform-write.ts, which takes the whole value if any part of it is not that simple.
import { compile } from '../../compile.js';
import { isClass } from '../declarations.js';
import type { Class } from '../types.js';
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

/** An object with more keys is rather a dictionary, whose keys will not come again. */
const MAX_KEYS = 64;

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
    copy ??= generatedCopy(target, Object.keys(value)) ?? plainCopy(target);
    return copy(value as Fields, depth);
  };
}

/** Whether an object is an instance of `target` itself, or a plain object in the place of one. */
function standsFor(target: Class, value: Fields): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) return isRecord(value);
  return prototype === target.prototype && value.constructor === target && typeof value.then !== 'function';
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

function plainCopy(target: Class): Write<Fields> {
  const innerTypes = innerTypesOf(target);
  return (source, depth) => (standsFor(target, source) ? copyFields(innerTypes, source, depth) : NOT_SIMPLE);
}

/** `plainCopy`, written out for objects that have just these keys, in this order. Others are passed on to it. */
function generatedCopy(target: Class, keys: readonly string[]): Write<Fields> | undefined {
  if (keys.length > MAX_KEYS || keys.some(isReserved)) return undefined;
  const innerTypes = innerTypesOf(target);
  const literals = keys.map((key) => JSON.stringify(key));
  const steps = keys.map((key, at) => {
    const needsWork = innerTypes.has(key) ? 'true' : `typeof v${at} === 'object' || typeof v${at} === 'function'`;
    return `
      let v${at} = source[${literals[at]}];
      if (${needsWork}) v${at} = writeField(innerTypes, ${literals[at]}, v${at}, depth);
      if (v${at} === NOT_SIMPLE) return NOT_SIMPLE;`;
  });
  return compile<Write<Fields>>(
    { target, keys, innerTypes, writeField, NOT_SIMPLE, otherwise: plainCopy(target) },
    `return function copy(source, depth) {
      let count = 0;
      for (const key in source) {
        if (key !== keys[count++] || !Object.prototype.hasOwnProperty.call(source, key)) return otherwise(source, depth);
      }
      const owner = source.constructor;
      const isUsual = count === ${keys.length} && typeof source.then !== 'function' && (owner === target ||
        (owner === Object && typeof source.toJSON !== 'function' && !(Symbol.toStringTag in source)));
      if (!isUsual || Object.getPrototypeOf(source) !== owner.prototype) return otherwise(source, depth);
      ${steps.join('')}
      return { ${literals.map((literal, at) => `${literal}: v${at}`).join(', ')} };
    };`,
  );
}

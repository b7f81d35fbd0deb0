// Copies of rows that a generator may yet change. They need no plan, so a short input can then go as an array does.
import { types } from 'node:util';
import { unreadFields } from '../../decorators/index.js';
import { microsecondsOf, preciseDate } from '../../values/index.js';

const UNSURE = Symbol('unsure');

/** Deeper than this, a value may well hold itself. */
const MAX_DEPTH = 16;

/** To copy more values would take longer than the round trip that it saves. */
const MAX_VALUES = 50_000;
const BYTES_PER_VALUE = 64;

/** Whether its instances inherit only methods, and so no field that a copy would lack. */
function hasOnlyMethods(prototype: object | null): boolean {
  if (prototype === null || prototype === Object.prototype) return true;
  const properties = Object.values(Object.getOwnPropertyDescriptors(prototype));
  return (
    properties.every(({ value }) => typeof value === 'function') && hasOnlyMethods(Object.getPrototypeOf(prototype))
  );
}

/** Rows that every write takes exactly as it would have taken the originals when they were added. */
export class Copies {
  readonly rows: object[] = [];
  #values = 0;
  #rowPrototype: object | null = Object.prototype;

  /** Gives `false`, with nothing added, if a copy might be written differently from the row, or is not worth making. */
  add(row: unknown): boolean {
    if (Object.prototype.toString.call(row) !== '[object Object]' || types.isProxy(row)) return false;
    const prototype = Object.getPrototypeOf(row);
    if ((prototype !== this.#rowPrototype && !hasOnlyMethods(prototype)) || unreadFields(row as object)) return false;
    this.#rowPrototype = prototype;
    const copy = this.#copyFields(row as object, Object.create(prototype), 0);
    if (copy !== UNSURE) this.rows.push(copy);
    return copy !== UNSURE;
  }

  #copyFields(object: object, copy: Record<string, unknown>, depth: number): object | typeof UNSURE {
    for (const key of Reflect.ownKeys(object)) {
      const { enumerable, get, value } = Object.getOwnPropertyDescriptor(object, key) as PropertyDescriptor;
      if (typeof key === 'symbol' || key === '__proto__' || !enumerable || get) return UNSURE;
      const copied = this.#copy(value, depth + 1);
      if (copied === UNSURE) return UNSURE;
      copy[key] = copied;
    }
    return copy;
  }

  #copy(value: unknown, depth: number): unknown {
    this.#values += Buffer.isBuffer(value) ? 1 + value.length / BYTES_PER_VALUE : 1;
    if (typeof value === 'function' || this.#values > MAX_VALUES) return UNSURE;
    if (typeof value !== 'object' || value === null) return value;
    if (depth > MAX_DEPTH || types.isProxy(value)) return UNSURE;
    const prototype = Object.getPrototypeOf(value);
    if (prototype === Object.prototype) return this.#copyFields(value, {}, depth);
    if (prototype === Buffer.prototype) return Buffer.from(value as Buffer);
    if (Object.hasOwn(value, 'toJSON') || Object.hasOwn(value, 'toPostgres')) return UNSURE;
    if (prototype === Array.prototype) {
      const elements = (value as unknown[]).map((element) => this.#copy(element, depth + 1));
      return elements.includes(UNSURE) ? UNSURE : elements;
    }
    // Any other instance may keep its state where only its own code finds it.
    if (prototype !== Date.prototype) return UNSURE;
    const time = (value as Date).getTime();
    return preciseDate(time, microsecondsOf(value, time));
  }
}

import { randomUUID } from 'node:crypto';

// class-transformer drops keys such as `constructor` and `toString`, and crashes on some. They travel through it
// under a prefix that no data can have.
const PREFIX = `${randomUUID()}:`;

/** Whether class-transformer would mistake this key for something that every object inherits. */
export function isReserved(key: unknown): key is string {
  return typeof key === 'string' && key in Object.prototype;
}

/** The name under which a key is safe from class-transformer. */
export function escapeKey<K>(key: K): K | string {
  return isReserved(key) ? PREFIX + key : key;
}

/** Undoes `escapeKey`. */
export function unescapeKey<K>(key: K): K | string {
  return typeof key === 'string' && key.startsWith(PREFIX) ? key.slice(PREFIX.length) : key;
}

/** Adds an own property as `JSON.parse` does, where assigning to `__proto__` would change the prototype. */
export function defineKey(object: object, key: string, value: unknown): void {
  Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
}

/** Gives an instance a reserved key. As with any other name, a method that its class defines is not replaced. */
export function keepReservedKey(instance: object, key: string, value: unknown): void {
  const isMethod = Reflect.get(instance, key) !== Reflect.get(Object.prototype, key);
  if (key === 'constructor' || key === '__proto__' || !isMethod) defineKey(instance, key, value);
}

// What the copies of pgstruct in one process have in common, so that each takes the others' transactions and errors.

/** Raise it whenever a shared object changes its members. Copies that differ in it treat each other as foreign. */
const STATE = Symbol.for('pgstruct.state.3');

const realm = globalThis as { [STATE]?: Map<string, WeakMap<object, unknown>> };

/** The one map of this name. */
export function sharedMap<Key extends object, Value>(name: string): WeakMap<Key, Value> {
  const maps = realm[STATE] ?? new Map<string, WeakMap<object, unknown>>();
  if (!realm[STATE]) Object.defineProperty(realm, STATE, { value: maps });
  if (!maps.has(name)) maps.set(name, new WeakMap());
  return maps.get(name) as WeakMap<Key, Value>;
}

/** What the first copy to ask has offered under this name. */
export function sharedValue<Value>(name: string, offered: Value): Value {
  const holder = sharedMap<object, Value>(name);
  if (!holder.has(realm)) holder.set(realm, offered);
  return holder.get(realm) as Value;
}

/** Makes `instanceof` hold for the instances of every copy's class of this name. Subclasses are not affected. */
export function shareClass(target: abstract new (...args: never[]) => object, name: string): void {
  const brand = Symbol.for(`pgstruct.${name}`);
  Object.defineProperty(target.prototype, brand, { value: true });
  Object.defineProperty(target, Symbol.hasInstance, {
    value(this: object, value: unknown): boolean {
      if (this !== target) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === 'object' && value !== null && brand in value;
    },
  });
}

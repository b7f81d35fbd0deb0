/**
 * The value that `path` leads to in `row`: `null` if a parent is null, `undefined` if one is undefined.
 * What every object inherits, such as `constructor` or `__proto__`, is not a value.
 */
export function valueAt(row: object, path: readonly string[]): unknown {
  let value: unknown = row;
  for (const key of path) {
    if (value === null || value === undefined) return value;
    const parent = value as Record<string, unknown>;
    value = parent[key];
    if ((typeof value === 'function' || key === '__proto__') && key in Object.prototype) {
      if (!Object.hasOwn(parent, key)) value = undefined;
    }
  }
  return value;
}

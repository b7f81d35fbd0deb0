// Finds the fields of a JSON class that are read and not written, as under `@Exclude({ toPlainOnly: true })`.
// class-transformer does not publish its metadata, so a field that is missing from its output is tried both ways.

import { isPlainObject } from '../../options.js';
import { classLabel, isClass } from '../declarations.js';
import type { Class } from '../types.js';
import { warnOnce } from '../warnings.js';
import { transformer } from './transformer.js';

const tried = new WeakMap<Class, Set<string>>();

function isErased(target: Class, key: string, value: unknown): boolean {
  const { instanceToPlain, plainToInstance } = transformer();
  try {
    const read = plainToInstance(target, { [key]: value }) as Record<string, unknown>;
    const unread = plainToInstance(target, {}) as Record<string, unknown>;
    const probed = plainToInstance(target, { [key]: key }) as Record<string, unknown>;
    if (JSON.stringify([read[key], probed[key]]) === JSON.stringify([unread[key], unread[key]])) return false;
    // Under another name, the value is still written.
    const written = JSON.stringify(instanceToPlain(read));
    read[key] = undefined;
    return written === JSON.stringify(instanceToPlain(read));
  } catch {
    return false;
  }
}

/** Warns, once for each, of the fields at any depth of `value` that would be read back but are not in `plain`. */
export function warnOfErased(value: unknown, plain: unknown): void {
  if (typeof value !== 'object' || value === null || typeof plain !== 'object' || plain === null) return;
  if (value instanceof Set || Array.isArray(value)) {
    let index = 0;
    for (const item of value) warnOfErased(item, (plain as unknown[])[index++]);
    return;
  }
  if (!isPlainObject(plain)) return;
  if (value instanceof Map) for (const [key, item] of value) warnOfErased(item, plain[key]);
  const target = isPlainObject(value) ? undefined : value.constructor;
  for (const key of Object.keys(value)) {
    const item = (value as Record<string, unknown>)[key];
    if (key in plain) warnOfErased(item, plain[key]);
    else if (item !== undefined && isClass(target) && !tried.get(target)?.has(key)) {
      tried.set(target, (tried.get(target) ?? new Set<string>()).add(key));
      if (!isErased(target, key, item)) continue;
      const field = `${classLabel(target)}.${key}`;
      warnOnce(
        'PGSTRUCT_JSON_FIELD_ERASED',
        field,
        `${field} is read from JSON but never written to it, so writing the value back erases the stored key.\n` +
          'Remove its @Exclude({ toPlainOnly: true }), and hide the field where you serialise your responses.',
      );
    }
  }
}

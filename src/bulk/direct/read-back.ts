// A write stores nothing unless the row that it returns can be read. So where reading may fail, the commit waits for it.
import { type Class, jsonRunsOwnCode, type Mapping } from '../../decorators/index.js';
import { elementType, scanners } from '../../values/index.js';
import type { Field } from '../plan/plan.js';

/** Whether any value can be assigned to the field without running the class's own code. */
function isPlainField({ target, embedded }: Mapping, path: readonly string[]): boolean {
  return path.every((key, depth) => {
    const parent = path.slice(0, depth).join('.');
    const Owner = (depth === 0 ? target : embedded.find((each) => each.path.join('.') === parent)?.target) as Class;
    const instance = new Owner();
    const own = Object.getOwnPropertyDescriptor(instance, key);
    return own ? own.writable === true : !(key in instance) && Object.isExtensible(instance);
  });
}

/** Whether reading the field runs code of the user's, which may throw for one value and not for another. */
export function runsOwnCode({ mapped, column }: Field, mapping: Mapping | undefined): boolean {
  if (mapped === undefined || mapping === undefined) return false;
  const { scanner, json, composite, path } = mapped;
  if (composite || (json?.target && jsonRunsOwnCode(json.target())) || !isPlainField(mapping, path)) return true;
  if (scanner === undefined || scanner === scanners.text || scanner === scanners.vector) return false;
  const { name } = elementType(column.type);
  if (scanner === scanners.bigint) return !/^int[248]$/.test(name);
  return scanner !== scanners.number || !/^(int[248]|float[48]|numeric)$/.test(name);
}

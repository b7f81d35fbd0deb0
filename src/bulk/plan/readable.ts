// `insert` stores nothing unless its row can be read back. As a rule the server can vouch for that, and the commit
// then need not wait for the row to be decoded.
import type { Class, Mapping } from '../../decorators/index.js';
import { quoteIdentifier } from '../../sql/index.js';
import { elementType, isJsonType, readableSql, scanners } from '../../values/index.js';
import type { Field, WritePlan } from './plan.js';

const conditions = new WeakMap<WritePlan, string | undefined>();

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

/** `false` if only decoding the value can tell, and `undefined` if nothing can go wrong. */
export function fieldCondition({ column, mapped }: Field, mapping: Mapping | undefined): string | false | undefined {
  const value = `t.${quoteIdentifier(column.name)}`;
  if (mapped === undefined || mapping === undefined) return readableSql(column.type, value);
  const { scanner, json, composite, path } = mapped;
  const element = elementType(column.type);
  if (composite || json?.target || (json && !isJsonType(element)) || !isPlainField(mapping, path)) return false;
  if (scanner === undefined) return readableSql(column.type, value);
  if (scanner === scanners.bigint && /^int[248]$/.test(element.name)) return undefined;
  return scanner === scanners.text && element.kind !== 'composite' && !/^(float|date|time)/.test(element.name)
    ? undefined
    : false;
}

/** A condition on the stored row `t` under which it is sure to be read, if the server can tell. */
export function readableRowSql(plan: WritePlan, mapping: Mapping | undefined): string | undefined {
  if (!conditions.has(plan)) {
    const each = (plan.returning ?? []).map((field) => fieldCondition(field, mapping));
    const hasRowValues = plan.returning?.some(({ column }) => elementType(column.type).kind === 'composite');
    // What is inside a row value is printed by the session's settings too.
    if (hasRowValues) each.push(`current_setting('extra_float_digits')::int > 0`);
    const canTell = !each.includes(false) && !plan.table.hasRules;
    conditions.set(plan, canTell ? [...new Set(each.filter(Boolean))].join(' AND ') || 'true' : undefined);
  }
  const condition = conditions.get(plan);
  // A constructor that throws must do so while nothing is stored.
  if (condition && mapping) for (const { target } of [mapping, ...mapping.embedded]) new target();
  return condition;
}

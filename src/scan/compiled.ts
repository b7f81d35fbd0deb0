import { invalidArgument } from '../errors.js';
import { isPlainObject } from '../options.js';

/** What Kysely's `compile()`, Drizzle's `toSQL()` and Knex's `toSQL().toNative()` give. */
export type CompiledQuery =
  | { readonly sql: string; readonly parameters: readonly unknown[] }
  | { readonly sql: string; readonly params: readonly unknown[] }
  | { readonly sql: string; readonly bindings: readonly unknown[] };

/** The text and values of another library's query; `undefined` for anything else. */
export function readCompiled(query: unknown): { text: string; values: readonly unknown[] } | undefined {
  // First, because Knex's raw() has `sql` and `bindings` too.
  if (!isPlainObject(query) && ['compile', 'toSQL'].some((method) => method in Object(query))) {
    throw invalidArgument(
      "This is a query builder. Pass what Kysely's compile(), or Drizzle's or Knex's toSQL(), gives.",
    );
  }
  const { sql, parameters, params, bindings, toNative } = Object(query) as Record<string, unknown>;
  const values = parameters ?? params ?? bindings;
  if (typeof sql !== 'string' || !Array.isArray(values)) return undefined;
  // Until then, Knex's placeholders are question marks.
  return typeof toNative === 'function' ? readCompiled(toNative.call(query)) : { text: sql, values };
}

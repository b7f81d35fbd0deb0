import { type Class, mappingOf } from '../decorators/index.js';
import { Lru } from '../lru.js';
import { columnList } from './column-list.js';
import type { WildcardOptions } from './options.js';

/** Lists made for one class. Aliases and options are kept apart, so that no alias can pass for options. */
interface Lists {
  readonly byAlias: Map<string | undefined, string>;
  readonly byOptions: Map<string | undefined, string>;
}

// Options may come from a request, such as the fields that a client asks for, so there must be a limit.
const MAX_LISTS = 256;

const lists = new WeakMap<Class, Lists>();
const recent = new Lru<unknown, true>(4 * MAX_LISTS);

/** Whether a value is one of the lists that were made lately. It is only for the wording of errors. */
export function isColumnList(value: unknown): boolean {
  return recent.get(value) === true;
}

/** The names of a class's table columns, unquoted and in order. Computed and joined fields have none. */
export function Fields(target: Class): string[] {
  return mappingOf(target).columns.flatMap(({ name, computed }) => (computed ? [] : [name]));
}

/**
 * A class's columns as a quoted select list, to use in place of `*`. Given the table's alias, or `from` or `joined`,
 * it qualifies the columns and adds those of `@Joined` fields, as `"u"."id" AS "author.id"`. Lists are cached, so
 * call it right in the query's template.
 */
export function Wildcard<T extends object>(target: Class<T>, options?: string | WildcardOptions<NoInfer<T>>): string {
  let known = lists.get(target);
  if (known === undefined) {
    mappingOf(target);
    known = { byAlias: new Map(), byOptions: new Map() };
    lists.set(target, known);
  }
  const simple = options === undefined || typeof options === 'string';
  const cache = simple ? known.byAlias : known.byOptions;
  const key = simple ? options : JSON.stringify(options);
  let list = cache.get(key);
  if (list === undefined) {
    list = columnList(mappingOf(target), options);
    if (cache.size >= MAX_LISTS) cache.clear();
    cache.set(key, list);
    recent.set(list, true);
  }
  return list;
}

import { type Class, type FieldName, mappingOf } from '../decorators/index.js';
import { invalidArgument } from '../errors.js';
import { outline, quoteIdentifier } from '../sql/index.js';
import { didYouMean } from '../suggest.js';
import type { WildcardOptions } from './options.js';
import { checkText, closeComment, PARAMETER, Template, type Text, textOf } from './template.js';
import { Wildcard } from './wildcard.js';

/** No parsed request can have a symbol for a key, and every copy of pgstruct knows this one. */
const PATTERN: unique symbol = Symbol.for('pgstruct.fragment');

/** The pattern of a list of two without its brackets, for use after BETWEEN. */
const BOUNDS: unique symbol = Symbol.for('pgstruct.bounds');

/** The separators that may be given as a string; any other text must be a fragment. */
const SEPARATOR = /^\s*(?:,|and|or|\|\||\+|)\s*$/i;

const LOGICAL = /^\s*(?:and|or)\s*$/i;

/** Reserved words that begin a clause. A condition can have them only inside brackets. */
const CLAUSE = /(?:^|[^.] )(?:where|having|on|group by|order by|limit|returning)(?: |$)/;
const MAY_HAVE_CLAUSE = /\b(?:where|having|on|by|limit|returning)\b/i;

/** A piece of SQL with its values. It can be spliced into another, and be run by pgstruct or by pg. */
export interface Fragment {
  /** With `$1`, `$2`, … for the values. */
  readonly text: string;
  readonly values: unknown[];
  readonly [PATTERN]: string;
}

function fragment({ pattern, numbered }: Text, values: unknown[]): Fragment {
  return { text: numbered, values, [PATTERN]: pattern };
}

const plain = (text: string): Fragment => fragment({ pattern: text, numbered: text }, []);

/** Whether the value was made by `sql`. */
export function isFragment(value: unknown): value is Fragment {
  return typeof (value as Partial<Fragment> | null | undefined)?.[PATTERN] === 'string';
}

/** Adds an item's values, and gives its pattern. */
function take(item: unknown, values: unknown[]): string {
  if (isFragment(item)) {
    for (const value of item.values) values.push(value);
    return item[PATTERN];
  }
  if (Array.isArray(item) && item.some(isFragment)) {
    throw invalidArgument('An array of fragments cannot be a parameter. Join them with sql.join.');
  }
  values.push(item);
  return PARAMETER;
}

/** The tag `sql`, and the fragments that a template cannot make. */
export interface SqlTag {
  /** A value becomes a parameter, and a fragment is spliced in. */
  (strings: TemplateStringsArray, ...items: unknown[]): Fragment;
  /** `Wildcard` as a fragment. */
  wildcard<T extends object>(target: Class<T>, options?: string | WildcardOptions<NoInfer<T>>): Fragment;
  /** One field's column, qualified by `from`. Anything but a field is an error, so `field` may come from a request. */
  column<T extends object>(target: Class<T>, field: FieldName<NoInfer<T>> | (string & {}), from?: string): Fragment;
  /** A quoted name. Several are joined with dots. */
  identifier(...names: string[]): Fragment;
  /** Fragments or values, by default with commas between them. With AND or OR, each and the whole are bracketed. */
  join(items: Iterable<unknown>, separator?: Fragment | string): Fragment;
  /** Text as it is. It must never come from a request. */
  unsafe(text: string): Fragment;
}

function tag(strings: TemplateStringsArray, ...items: unknown[]): Fragment {
  const template = Template.of(strings);
  const values: unknown[] = [];
  const patterns = items.map((item, at) => {
    if (template.commented[at]) return '';
    const pattern = take(item, values);
    return template.followsBetween[at] ? ((item as { [BOUNDS]?: string } | null)?.[BOUNDS] ?? pattern) : pattern;
  });
  return fragment(template.fill(patterns), values);
}

function identifier(...names: string[]): Fragment {
  if (names.length > 0 && names.every((name) => typeof name === 'string'))
    return plain(names.map(quoteIdentifier).join('.'));
  throw invalidArgument('sql.identifier takes one or more strings.');
}

function column(target: Class, field: string, from?: string): Fragment {
  const { name, columns } = mappingOf(target);
  const found = columns.find((each) => each.field === field);
  // A computed field is a name in the result, and in no table.
  if (found) return from === undefined || found.computed ? identifier(found.name) : identifier(from, found.name);
  const fields = columns.map((each) => each.field);
  const hint = typeof field === 'string' && field.length < 100 ? didYouMean(field, fields) : '';
  throw invalidArgument(`sql.column was given no field of ${name}.${hint || ` It has ${fields.join(', ')}.`}`);
}

/** Whether an item can be bracketed. An empty one cannot, nor one with other clauses, such as `WHERE true`. */
function isCondition(item: unknown): boolean {
  if (!isFragment(item)) return true;
  if (!MAY_HAVE_CLAUSE.test(item.text)) return item.text.trim() !== '';
  let depth = 0;
  const outer = outline(item.text)
    .split(' ')
    .filter((token) => (token === '(' ? depth++ : token === ')' ? --depth : depth) === 0);
  // `WHERE a OR b` would let rows past the other items. In brackets it is a syntax error, which is safer.
  return outer.includes('or') || !CLAUSE.test(outer.join(' '));
}

function join(items: Iterable<unknown>, separator: Fragment | string = ', '): Fragment {
  if (typeof items === 'string' || typeof items?.[Symbol.iterator] !== 'function') {
    throw invalidArgument('sql.join takes an array of fragments or values.');
  }
  if (!isFragment(separator) && !(typeof separator === 'string' && SEPARATOR.test(separator))) {
    throw invalidArgument('Give sql.join its separator as a fragment, as in sql` AND `.');
  }
  const between = isFragment(separator) ? separator : plain(separator.replace(/^(?=\w)|(?<=\w)$/g, ' '));
  const values: unknown[] = [];
  const list = Array.from(items);
  const parts = list.map((item, at) => [at > 0 ? take(between, values) : '', take(item, values)] as const);
  const isPair = list.length === 2 && /and/i.test(between.text);
  // Two plain values with AND between them are the bounds of a BETWEEN, wherever that word comes from.
  if (!LOGICAL.test(between.text) || (isPair && !list.some(isFragment))) return fragment(textOf(parts.flat()), values);

  const conditions = list.map(isCondition);
  const patterns = parts.flatMap(([before, item], at) => (conditions[at] ? [before, '(', item, ')'] : [before, item]));
  const isWhole = list.length > 1 && conditions.every(Boolean);
  const joined = fragment(textOf(isWhole ? ['(', ...patterns, ')'] : patterns), values);
  return isPair ? Object.assign(joined, { [BOUNDS]: textOf(parts.flat()).pattern }) : joined;
}

function unsafe(text: string): Fragment {
  if (typeof text !== 'string') throw invalidArgument('sql.unsafe takes a string.');
  return plain(closeComment(checkText(text)));
}

const wildcard: SqlTag['wildcard'] = (target, options) => plain(Wildcard(target, options));

/** Writes SQL with its values in place: `` sql`SELECT * FROM users WHERE id = ${id}` ``. */
export const sql: SqlTag = Object.freeze(Object.assign(tag, { wildcard, column, identifier, join, unsafe }));

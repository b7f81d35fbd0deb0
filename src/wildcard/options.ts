import type { FieldName } from '../decorators/index.js';
import { invalidArgument } from '../errors.js';
import { checkOptions, isPlainObject, NAME, type Rule } from '../options.js';

/** The fields of T that hold one object, as embedded and joined fields do. */
type ObjectField<T> = {
  [K in FieldName<T>]: 0 extends 1 & T[K]
    ? K
    : NonNullable<T[K]> extends Date | Uint8Array | readonly unknown[]
      ? never
      : NonNullable<T[K]> extends object
        ? K
        : never;
}[FieldName<T>];

// Classes may be joined in a cycle, so the compiler follows four levels and leaves the rest to the check at run time.
type Below<T, Step extends 'field' | 'object', Depth extends unknown[]> = {
  [K in ObjectField<T>]: `${K}.${Depth['length'] extends 3
    ? string
    : 0 extends 1 & T[K]
      ? string
      : Path<NonNullable<T[K]>, Step, [...Depth, K]>}`;
}[ObjectField<T>];

type Path<T, Step extends 'field' | 'object', Depth extends unknown[] = []> =
  (Step extends 'field' ? FieldName<T> : ObjectField<T>) | Below<T, Step, Depth>;

/** Options of `Wildcard`. Embedded and joined fields are named by their path: `'author.name'`. */
export interface WildcardOptions<T> {
  /** The table's name or alias in the query, which qualifies each of its columns. */
  readonly from?: string | undefined;
  /** The alias of each joined table: `{ author: 'u', 'author.team': 't' }`. The default is its field's column name. */
  readonly joined?:
    | ([Path<T, 'object'>] extends [never] ? never : { readonly [P in Path<T, 'object'>]?: string })
    | undefined;
  /** Lists only these fields, and the joins that `joined` names. */
  readonly pick?: readonly Path<T, 'field'>[] | undefined;
  /** Leaves out these fields. */
  readonly omit?: readonly Path<T, 'field'>[] | undefined;
}

/** `WildcardOptions` once they are checked. */
export interface Selection {
  readonly from: string | undefined;
  readonly joined: ReadonlyMap<string, string> | undefined;
  readonly pick: readonly string[] | undefined;
  readonly omit: readonly string[];
}

const FIELD_LIST: Rule = {
  accepts: (value) => Array.isArray(value) && value.every(NAME.accepts),
  expected: 'an array of field names',
};

const RULES: Record<keyof Selection, Rule> = {
  from: NAME,
  joined: {
    accepts: (value) =>
      isPlainObject(value) && Object.values(value).every((alias) => alias === undefined || NAME.accepts(alias)),
    expected: `an object with an alias for each join, such as { author: 'u', 'author.team': 't' }`,
  },
  pick: FIELD_LIST,
  omit: FIELD_LIST,
};

/** Checks the shape of `Wildcard`'s second argument. `where` starts the message. */
export function toSelection(where: string, given: unknown): Selection {
  const options = (typeof given === 'string' ? { from: given } : given) as
    | (Partial<Omit<Selection, 'joined'>> & { joined?: Record<string, string> })
    | undefined;
  const { from, joined, pick, omit = [] } = checkOptions(where, options, RULES, invalidArgument);
  const aliases = joined && new Map(Object.entries(joined).filter(([, alias]) => alias !== undefined));
  return { from, joined: aliases, pick, omit };
}

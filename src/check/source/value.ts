// What an expression is known to be without running it.
import type { Fragment } from '../../wildcard/index.js';
import { type Declared, type Member, type Node, type Program, sourceOf } from '../compiler/index.js';
import { Unknowable } from '../report.js';
import type { Choices } from './choices.js';
import type { Traced } from './traced.js';

export type Value =
  | { readonly kind: 'text'; readonly text: Traced }
  | { readonly kind: 'constant'; readonly value: number | boolean | null | undefined }
  /** With `sample`, its length is unknown and one item stands for all. */
  | { readonly kind: 'array'; readonly items: readonly Lazy[]; readonly sample?: boolean }
  | { readonly kind: 'object'; readonly properties: ReadonlyMap<string, Lazy> }
  | { readonly kind: 'class'; readonly node: Node }
  | { readonly kind: 'function'; readonly node: Node; readonly scope: Scope }
  /** An export of pgstruct, or a member of one: `Wildcard`, `sql.join`. */
  | { readonly kind: 'library'; readonly name: string }
  | { readonly kind: 'decorator'; readonly name: string; readonly args: readonly Lazy[] }
  /** The library's own fragment, with an `Argument` for each value. */
  | { readonly kind: 'fragment'; readonly fragment: Fragment; readonly pattern: Traced }
  | {
      readonly kind: 'unknown';
      readonly node: Node;
      /** Two with the same `key` are the same value. */
      readonly key: string;
      /** The parameter that it comes from, if the callers of a function may tell what it is. */
      readonly parameter?: Node | undefined;
      /** Set for a string of which `node` is only one piece. */
      readonly inText?: boolean;
    };

/** A function of the project that passes its arguments on to pgstruct, with one call of it. */
export interface Wrapper {
  readonly callee: Node;
  readonly call: Node;
}

/** An expression that is worked out only if it matters. */
export interface Lazy {
  readonly node: Node;
  /** Set where `node` only tells where the value was made, and has another type. */
  readonly made?: boolean;
  value(): Value;
}

/** The arguments of the functions that are being followed, by their parameters' declarations. */
export type Scope = ReadonlyMap<Node, Lazy>;

/** Works out expressions along one way through the program's conditions. */
export interface Evaluation {
  readonly program: Program;
  readonly choices: Choices;
  lazy(node: Node, scope?: Scope): Lazy;
  /** The arguments of a call, with spreads taken apart. Throws an `Unknowable` if their number is not known. */
  argumentsOf(call: Node): Lazy[];
  /** For a wrapper's parameter, the caller's argument, whose type says more. Any other expression stays as it is. */
  passed(lazy: Lazy): Lazy;
  /** Like `value()`, but an unknown value whose type is a union of literals becomes one of them. */
  settle(lazy: Lazy, certain?: boolean): Value;
  /** Whether it is truthy on this way. */
  holds(condition: Lazy): boolean;
  /** Whether `===` is true of them on this way, or with `strictly` off, `==`. */
  equals(left: Lazy, right: Lazy, strictly: boolean): boolean;
  /** What a function returns for these arguments. */
  call(callee: Value, args: readonly Lazy[]): Lazy | undefined;
}

/** Stands for a parameter's value in what is handed to the library. */
export class Argument {
  readonly node: Node;
  readonly type: Declared | undefined;
  /** Set where `node` is a plain object, and the value is its property of this name. */
  readonly key: string | undefined;

  constructor(node: Node, type: Declared | undefined, key?: string) {
    this.key = key;
    this.node = node;
    this.type = type;
  }
}

export const UNDEFINED: Value = { kind: 'constant', value: undefined };

export const ready = (node: Node, value: Value): Lazy => ({ node, made: true, value: () => value });

export const isFragment = (member: Member): boolean =>
  member.kind === 'object' && ['text', 'values'].every((key) => member.type.keys.includes(key));

/** An expression as a message quotes it. */
export function excerpt(node: Node): string {
  const text = sourceOf(node).replace(/\s+/g, ' ');
  return text.length > 60 ? `${text.slice(0, 57)}...` : text;
}

/** Thrown where a value depends on a parameter, so that the callers of its function may tell. */
export class Unbound extends Unknowable {
  readonly parameter: Node;

  constructor(message: string, parameter: Node) {
    super(message);
    this.parameter = parameter;
  }
}

export const parameterBehind = (value: Value | undefined): Node | undefined =>
  value?.kind === 'unknown' ? value.parameter : undefined;

export function unknowable(node: Node, value?: Value): Unknowable {
  const message = `${excerpt(value?.kind === 'unknown' ? value.node : node)} is known only at run time.`;
  const parameter = parameterBehind(value);
  return parameter ? new Unbound(message, parameter) : new Unknowable(message);
}

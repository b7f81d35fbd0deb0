// For each class in the source, an empty one with the same fields and the same decorators. The library maps that.
import {
  type Class,
  Column,
  Composite,
  Embedded,
  Ignore,
  Joined,
  Json,
  mapClass,
  Table,
} from '../../decorators/index.js';
import type { Scanner } from '../../values/index.js';
import { type Declared, type Node, type Program, sourceOf } from '../compiler/index.js';
import { Unknowable } from '../report.js';
import { Choices } from './choices.js';
import { baseOf, decoratorsOf, type Field, fieldsOf, setsUnseenFields } from './class-fields.js';
import { Evaluator } from './evaluator.js';
import { dataOf, libraryCalls } from './library-calls.js';
import { attempt, refusedAt } from './refusal.js';
import { madeBy } from './traced.js';
import { type Evaluation, excerpt, type Lazy, ready, unknowable, type Value, type Wrapper } from './value.js';

const DECORATORS = { Table, Column, Json, Composite, Embedded, Joined, Ignore };
const MENTIONS_MAPPING = new RegExp(`\\b(?:${Object.keys(DECORATORS).join('|')}|mapClass)\\b`);

/** What the source says of a class, beyond its mapping. */
export interface ClassSource {
  readonly node: Node;
  /** The type of its instances. */
  readonly type: Declared;
  /** Its own, without those of its base. */
  readonly fields: ReadonlyMap<string, Field>;
  /** What its setters take, also those of its base. That may be more than the getters give. */
  readonly setters: ReadonlyMap<string, Declared>;
  readonly base: ClassSource | undefined;
  decoratedOnly: boolean;
}

/** A class and its bases, the class first. */
export const levelsOf = (source: ClassSource | undefined): ClassSource[] =>
  source ? [source, ...levelsOf(source.base)] : [];

/** Whether a declaration names one of pgstruct's decorators, or its file has them for no class of its own. */
function mentionsMapping(declaration: Node): boolean {
  const { text, isDeclarationFile } = declaration.getSourceFile();
  return !isDeclarationFile && MENTIONS_MAPPING.test(/\bclass\s/.test(text) ? sourceOf(declaration) : text);
}

/** The mapping of a class is one thing, whichever way a condition goes. */
class NoChoices extends Choices {
  override choose<T>(_key: string, options: readonly T[]): T {
    if (options.length > 1) throw new Unknowable('The mapping of its class depends on a condition.');
    return options[0] as T;
  }
}

export class Classes {
  readonly #program: Program;
  readonly #evaluation: Evaluation;
  readonly #standIns = new Map<Node, Class | Error>();
  readonly #holders = new Map<Node, Class>();
  readonly #sources = new Map<Class, ClassSource>();
  readonly #scanned = new Map<Scanner<unknown>, Declared | undefined>();
  /** The options that `mapClass` is called with, by class. */
  readonly mapped = new Map<Node, Lazy>();

  /** The stand-ins that the library has looked for fields on. */
  readonly constructed = new Set<Class>();

  constructor(program: Program, mapClassCalls: readonly Node[]) {
    this.#program = program;
    this.#evaluation = this.evaluation(new NoChoices());
    for (const [target, options] of mapClassCalls.map((call) => [...call.arguments])) {
      const value = target && this.#peek(target);
      if (value?.kind === 'class' && options) this.mapped.set(value.node, this.#evaluation.lazy(options));
    }
  }

  /** Evaluates expressions in which these classes may occur. `wrappers` give their parameters values. */
  evaluation(choices: Choices, wrappers: readonly Wrapper[] = []): Evaluation {
    return new Evaluator(
      this.#program,
      choices,
      libraryCalls((lazy) => this.named(lazy)),
      wrappers,
    );
  }

  /** The stand-in of the class that an expression gives. */
  named(lazy: Lazy): Class {
    const value = lazy.value();
    if (value.kind !== 'class') throw unknowable(lazy.node, value);
    return this.standIn(value.node);
  }

  /** Throws a `Refusal` where defining the class would throw. */
  standIn(node: Node): Class {
    if (!this.#standIns.has(node)) {
      this.#standIns.set(node, new Unknowable('Its class extends itself.'));
      try {
        this.#standIns.set(node, this.#build(node));
      } catch (error) {
        this.#standIns.set(node, error as Error);
      }
    }
    const found = this.#standIns.get(node);
    if (found instanceof Error) throw found;
    return found as Class;
  }

  /** A stand-in of its own for a class whose instance holds a call's parameters. */
  forParameters(node: Node): Class {
    const target = this.#holders.get(node) ?? this.#build(node);
    this.#holders.set(node, target);
    return target;
  }

  /** Whether a stand-in is one of `forParameters`. */
  holdsParameters(target: Class): boolean {
    return this.#holders.get(this.sourceOf(target)?.node as Node) === target;
  }

  /** Whether a class or one of its bases has pgstruct's `@Table` or `mapClass`. Most classes are no concern of ours. */
  mayHaveTable(node: Node, seen: readonly Node[] = []): boolean {
    const peek = (expression: Node) => this.#peek(expression);
    const isTable = (value: Value | undefined): boolean => value?.kind === 'decorator' && value.name === 'Table';
    if (this.mapped.has(node) || decoratorsOf(this.#program, node).map(peek).some(isTable)) return true;
    const parent = baseOf(this.#program, node);
    const base = parent && peek(parent);
    return base?.kind === 'class' && !seen.includes(node) && this.mayHaveTable(base.node, [...seen, node]);
  }

  /** Absent for a class of the runtime, such as `Date`. */
  sourceOf(target: Class): ClassSource | undefined {
    return this.#sources.get(target);
  }

  /** What a scanner's `scan` is declared to return. */
  resultOf(scanner: Scanner<unknown>): Declared | undefined {
    return this.#scanned.get(scanner);
  }

  /** The value of an expression on the first way through its conditions, if it has one. */
  #peek(expression: Node): Value | undefined {
    const value = attempt(() => this.evaluation(new Choices()).lazy(expression).value());
    return value instanceof Error ? undefined : value;
  }

  #build(node: Node): Class {
    const program = this.#program;
    const name = node.name?.text ?? node.parent.name?.text ?? '';
    if (node.getSourceFile().isDeclarationFile || program.hasModifier(node, 'DeclareKeyword')) {
      throw new Unknowable(`The class ${name} is only declared, so its decorators cannot be seen.`);
    }
    const parent = baseOf(program, node);
    const Base: Class = parent ? this.named(this.#evaluation.lazy(parent)) : class {};
    const fields = fieldsOf(program, node);
    const { constructed } = this;
    const target = class extends Base {
      constructor() {
        super();
        constructed.add(new.target);
        for (const [key, { state }] of fields) {
          if (state === 'absent' || state === 'accessor' || (key in this && !Object.hasOwn(this, key))) continue;
          const value = state === 'function' ? () => {} : undefined;
          Object.defineProperty(this, key, { value, enumerable: true, writable: true, configurable: true });
        }
      }
    };
    Object.defineProperty(target, 'name', { value: name });
    const base = this.#sources.get(Base);
    const declared = program.typeOf(node);
    const type = program.is(node, 'ClassExpression') ? (declared.property('prototype') ?? declared) : declared;
    if (setsUnseenFields(program, node, type, (key) => fields.has(key) || base?.type.property(key) !== undefined)) {
      throw new Unknowable(`The fields that the constructor of ${name} sets are known only at run time.`);
    }
    const setters = new Map([...(base?.setters ?? [])].filter(([key]) => !fields.has(key)));
    for (const { name, parameters } of node.members.filter((member) => program.is(member, 'SetAccessor'))) {
      if (parameters[0]) setters.set(name.text, program.typeOf(parameters[0].name));
    }
    const source = { node, type, fields, setters, base, decoratedOnly: base?.decoratedOnly ?? false };
    this.#sources.set(target, source);

    const given = (lazy: Lazy): unknown => {
      const value = this.#given(lazy);
      source.decoratedOnly = Object(value).decoratedOnly ?? source.decoratedOnly;
      return value;
    };
    for (const [key, field] of fields) {
      if (field.state === 'accessor') Object.defineProperty(target.prototype, key, { get() {}, set() {} });
      for (const each of decoratorsOf(program, field.node).reverse()) {
        refusedAt(each, () => this.#decorator(this.#evaluation.lazy(each), given)?.(target.prototype, key));
      }
    }
    for (const each of decoratorsOf(program, node)) {
      refusedAt(each, () => this.#decorator(this.#evaluation.lazy(each), given)?.(target));
    }
    const options = this.mapped.get(node);
    if (options) refusedAt(options.node, () => mapClass(target, given(options) as object));
    return target;
  }

  /** One of pgstruct's decorators, or nothing for one that has no bearing on the mapping. */
  #decorator(lazy: Lazy, given: (arg: Lazy) => unknown): ((...args: unknown[]) => void) | undefined {
    const value = lazy.value();
    if (value.kind === 'decorator') {
      const make = DECORATORS[value.name as keyof typeof DECORATORS] as (...args: unknown[]) => () => void;
      return make(...value.args.map(given));
    }
    const program = this.#program;
    const callee = program.is(lazy.node, 'CallExpression') ? lazy.node.expression : lazy.node;
    const mayMap =
      /^(?:Field|Table)Decorator$/.test(program.typeOf(lazy.node).text) ||
      program.declarationsOf(callee.name ?? callee).some(mentionsMapping);
    if (mayMap) throw new Unknowable(`What the decorator ${excerpt(lazy.node)} does is known only at run time.`);
    return undefined;
  }

  /** An argument of a decorator or of `mapClass`, as the library takes it. */
  #given(lazy: Lazy, key?: string): unknown {
    const value = lazy.value();
    if (key === 'scanner' && value.kind !== 'constant') return this.#scanner(lazy);
    if (key === 'fields' && value.kind === 'object') {
      const decorator = (each: Lazy) => this.#decorator(each, (arg) => this.#given(arg)) ?? (() => {});
      return Object.fromEntries([...value.properties].map(([field, each]) => [field, decorator(each)]));
    }
    if (value.kind === 'object') {
      return Object.fromEntries([...value.properties].map(([name, each]) => [name, this.#given(each, name)]));
    }
    if (value.kind === 'class') return this.standIn(value.node);
    if (value.kind !== 'function') return dataOf(this.#evaluation, lazy);
    return (name?: string) => {
      const args = name === undefined ? [] : [ready(lazy.node, { kind: 'text', text: madeBy(lazy.node, name) })];
      const result = this.#evaluation.call(value, args)?.value();
      if (result?.kind === 'text') return result.text.text;
      if (result?.kind === 'class') return this.standIn(result.node);
      if (result?.kind === 'unknown' && sourceOf(result.node) === 'Date') return Date;
      throw new Unknowable(`What ${excerpt(lazy.node)} gives is known only at run time.`);
    };
  }

  #scanner(lazy: Lazy): Scanner<unknown> {
    const value = lazy.value();
    const type = this.#program.typeOf(lazy.node).object;
    const writes = value.kind === 'object' ? value.properties.has('format') : (type?.keys.includes('format') ?? true);
    const scanner = { scan: String, ...(writes && { format: String }) };
    this.#scanned.set(scanner, type?.property('scan')?.result);
    return scanner;
  }
}

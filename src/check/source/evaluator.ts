// Works out constant expressions from their syntax. None of the user's code is run.
import { type Node, type Program, sourceOf } from '../compiler/index.js';
import { Unknowable } from '../report.js';
import type { Choices } from './choices.js';
import { fileCall, ownLocation } from './files.js';
import { bindArguments, returnedBy } from './function-body.js';
import { libraryFunction, libraryName } from './library.js';
import { callMethod } from './methods.js';
import { changesItself, isMutated, isReassigned } from './mutation.js';
import { binary, branch, constant, idOf, joinText, primitiveOf } from './operators.js';
import { literalText, madeBy, retrace } from './traced.js';
import {
  type Evaluation,
  type Lazy,
  parameterBehind,
  ready,
  type Scope,
  UNDEFINED,
  unknowable,
  type Value,
  type Wrapper,
} from './value.js';

/** Gives the value of a call or a tagged template of pgstruct, if it has one that matters. */
export type LibraryCall = (evaluation: Evaluation, name: string, node: Node, args: Lazy[]) => Value | undefined;

const MAX_DEPTH = 200;
const MAX_STEPS = 50_000;
const MAX_LITERALS = 100;
const TOP: Scope = new Map();
const REFERENCES = ['Identifier', 'PropertyAccessExpression', 'CallExpression'];
const CONSTANTS: Readonly<Record<string, boolean | null>> = {
  TrueKeyword: true,
  FalseKeyword: false,
  NullKeyword: null,
};

export class Evaluator implements Evaluation {
  readonly program: Program;
  readonly choices: Choices;
  readonly #callLibrary: LibraryCall;
  readonly #wrappers: readonly Wrapper[];
  #wrapperScope: Scope | undefined;
  #depth = 0;
  #steps = 0;

  constructor(program: Program, choices: Choices, callLibrary: LibraryCall, wrappers: readonly Wrapper[]) {
    this.program = program;
    this.choices = choices;
    this.#callLibrary = callLibrary;
    this.#wrappers = wrappers;
  }

  /** The arguments that the wrappers are called with. */
  get #top(): Scope {
    this.#wrapperScope ??= this.#wrappers.reduceRight(
      (scope, { callee, call }) => bindArguments(this, callee, this.argumentsOf(call, scope), scope),
      TOP,
    );
    return this.#wrapperScope;
  }

  argumentsOf(call: Node, scope = this.#top): Lazy[] {
    const args = this.#spread(call.arguments, scope);
    if (args) return args;
    const spread = call.arguments.findLast((each) => this.program.is(each, 'SpreadElement')) as Node;
    throw unknowable(spread, this.#evaluate(spread.expression, scope));
  }

  passed(lazy: Lazy): Lazy {
    const { node } = lazy;
    const [parameter] =
      this.#top.size > 0 && this.program.is(node, 'Identifier') ? this.program.declarationsOf(node) : [];
    const given = parameter && this.#top.get(parameter);
    if (!given || given.made || isReassigned(this.program, parameter) || this.#isMutated(parameter, node)) return lazy;
    return this.passed(given);
  }

  #isMutated(declaration: Node, use: Node): boolean {
    return isMutated(
      this.program,
      declaration,
      use,
      this.#wrappers.map(({ call }) => call),
    );
  }

  lazy(node: Node, scope = this.#top): Lazy {
    let value: Value | undefined;
    return { node, value: () => (value ??= this.#evaluate(node, scope)) };
  }

  settle(lazy: Lazy, certain = true): Value {
    const value = lazy.value();
    if (value.kind !== 'unknown') return value;
    // The type where it is used may be narrower than where it came from, or wider.
    const literalsOf = (node: Node) =>
      this.program.typeOf(node).members.map((member) => 'literal' in member && member.literal);
    for (const node of [lazy.node, value.node]) {
      const all = literalsOf(node);
      if (all.length > MAX_LITERALS || all.includes(false)) continue;
      const origin = literalsOf(value.node);
      const literals = origin.every((each) => all.includes(each)) ? origin : all;
      const literal = this.choices.choose(`${value.key} of ${JSON.stringify(literals)}`, literals, certain);
      return typeof literal === 'string' ? { kind: 'text', text: madeBy(node, literal) } : constant(literal as number);
    }
    return value;
  }

  call(callee: Value, args: readonly Lazy[]): Lazy | undefined {
    if (callee.kind !== 'function') return undefined;
    const { node } = callee;
    if (!node.body || node.asteriskToken || this.program.hasModifier(node, 'AsyncKeyword')) return undefined;
    const scope = bindArguments(this, node, args, callee.scope);
    const returned = returnedBy(this.program, node.body, {
      holds: (condition) => this.holds(this.lazy(condition, scope)),
      equals: (left, right) => this.equals(this.lazy(left, scope), this.lazy(right, scope), true),
    });
    return returned && this.lazy(returned, scope);
  }

  #evaluate(node: Node, scope: Scope): Value {
    if (this.#depth === 0) this.#steps = 0;
    if (this.#depth > MAX_DEPTH || ++this.#steps > MAX_STEPS) {
      throw new Unknowable('Its SQL is built by recursion, or of too many pieces.');
    }
    this.#depth++;
    try {
      return this.#valueOf(node, scope) ?? { kind: 'unknown', node, key: this.#keyOf(node, scope) };
    } finally {
      this.#depth--;
    }
  }

  #keyOf(node: Node, scope: Scope): string {
    return [node.getSourceFile().fileName, sourceOf(node), ...[...scope.values()].map((arg) => idOf(arg.node))].join();
  }

  #valueOf(node: Node, scope: Scope): Value | undefined {
    const kind = this.program.kind(node);
    const lazy = (child: Node): Lazy => this.lazy(child, scope);
    switch (kind) {
      case 'StringLiteral':
      case 'NoSubstitutionTemplateLiteral':
        return { kind: 'text', text: literalText(node) };
      case 'NumericLiteral':
        return constant(Number(node.text));
      case 'TemplateExpression': {
        const spans = node.templateSpans.flatMap((span) => [lazy(span.expression), literalText(span.literal)]);
        return joinText(this, [literalText(node.head), ...spans]);
      }
      case 'ParenthesizedExpression':
      case 'AsExpression':
      case 'SatisfiesExpression':
      case 'NonNullExpression':
      case 'TypeAssertionExpression':
      case 'ExpressionWithTypeArguments':
        return lazy(node.expression).value();
      case 'AwaitExpression':
        return branch(lazy(node.expression), node);
      case 'NewExpression':
        return fileCall(this, node, Array.from(node.arguments ?? [], lazy));
      case 'ConditionalExpression':
        return branch(lazy(this.holds(lazy(node.condition)) ? node.whenTrue : node.whenFalse));
      case 'PrefixUnaryExpression':
        if (this.program.kind(node.operator) !== 'ExclamationToken') return undefined;
        return constant(!this.holds(lazy(node.operand)));
      case 'BinaryExpression':
        return binary(this, node, scope);
      case 'ArrayLiteralExpression': {
        const items = this.#spread(node.elements, scope);
        return items && { kind: 'array', items };
      }
      case 'ObjectLiteralExpression':
        return changesItself(this.program, node) ? undefined : this.#object(node, scope);
      case 'ArrowFunction':
      case 'FunctionExpression':
      case 'MethodDeclaration':
        return { kind: 'function', node, scope };
      case 'ClassExpression':
        return { kind: 'class', node };
      case 'Identifier':
        if (node.text === '__dirname' && !this.program.declarationsOf(node)[0]?.initializer) return ownLocation(node);
        return node.text === 'undefined' ? UNDEFINED : this.#named(node, scope);
      case 'PropertyAccessExpression':
        if (this.program.is(node.expression, 'MetaProperty')) return ownLocation(node);
        return this.#named(node.name, scope) ?? this.#member(lazy(node.expression).value(), node.name.text, node);
      case 'ElementAccessExpression':
        return this.#element(node, scope);
      case 'CallExpression':
      case 'TaggedTemplateExpression':
        return this.#invoke(node, scope);
      default:
        return kind in CONSTANTS ? constant(CONSTANTS[kind] as boolean | null) : undefined;
    }
  }

  holds(condition: Lazy): boolean {
    const value = condition.value();
    if (value.kind === 'unknown') return this.choices.choose(value.key, [true, false]);
    return Boolean((primitiveOf(value) ?? { value }).value);
  }

  equals(left: Lazy, right: Lazy, strictly: boolean): boolean {
    const sides = [left, right].map((side) => this.settle(side));
    const [a, b] = sides.map((side) => (side.kind === 'unknown' ? undefined : (primitiveOf(side) ?? { value: side })));
    if (a && b) return strictly ? a.value === b.value : (a.value ?? null) === (b.value ?? null);
    const keys = sides.map((side) => (side.kind === 'unknown' ? side.key : String(primitiveOf(side)?.value)));
    return this.choices.choose(keys.join(' === '), [true, false]);
  }

  #spread(nodes: readonly Node[], scope: Scope): Lazy[] | undefined {
    const items: Lazy[] = [];
    for (const node of nodes) {
      const spread = this.program.is(node, 'SpreadElement') && this.#evaluate(node.expression, scope);
      if (!spread) items.push(this.lazy(node, scope));
      else if (spread.kind === 'array' && !spread.sample) items.push(...spread.items);
      else return undefined;
    }
    return items;
  }

  #object(node: Node, scope: Scope): Value | undefined {
    const properties = new Map<string, Lazy>();
    for (const property of node.properties) {
      if (this.program.is(property, 'SpreadAssignment')) {
        const lazy = this.lazy(property.expression, scope);
        const spread = lazy.value();
        if (spread.kind !== 'object') return this.#dependingOn(node, [lazy], scope);
        for (const [key, value] of spread.properties) properties.set(key, value);
      } else if (this.program.is(property.name, 'ComputedPropertyName')) {
        const lazy = this.lazy(property.name.expression, scope);
        const key = primitiveOf(lazy.value());
        if (key === undefined) return this.#dependingOn(node, [lazy], scope);
        properties.set(`${key.value}`, this.lazy(property.initializer ?? property, scope));
      } else {
        const isShorthand = this.program.is(property, 'ShorthandPropertyAssignment');
        const value = isShorthand ? property.name : (property.initializer ?? property);
        properties.set(property.name.text, this.lazy(value, scope));
      }
    }
    return { kind: 'object', properties };
  }

  /** The value of a name, by its declaration. */
  #named(name: Node, scope: Scope): Value | undefined {
    const { program } = this;
    const declarations = program.declarationsOf(name);
    const library = libraryName(program, declarations);
    if (library) return { kind: 'library', name: library };
    const declaration =
      declarations.find((each) => each.body && program.is(each, 'FunctionDeclaration', 'MethodDeclaration')) ??
      declarations.find((each) => !program.is(each, 'InterfaceDeclaration', 'TypeAliasDeclaration'));
    if (declaration === undefined) return undefined;
    // A subclass may put something else in the place of any other member.
    const isFinal = () =>
      program.hasModifier(declaration, 'PrivateKeyword') ||
      program.is(name, 'PrivateIdentifier') ||
      (program.hasModifier(declaration, 'StaticKeyword') && !program.is(name.parent.expression, 'ThisKeyword'));
    switch (program.kind(declaration)) {
      case 'ClassDeclaration':
        return { kind: 'class', node: declaration };
      case 'FunctionDeclaration':
        return { kind: 'function', node: declaration, scope };
      case 'MethodDeclaration':
        return isFinal() ? { kind: 'function', node: declaration, scope } : undefined;
      case 'ExportAssignment':
        return this.#evaluate(declaration.expression, TOP);
      case 'EnumMember':
        return declaration.initializer && this.#evaluate(declaration.initializer, TOP);
      case 'PropertyDeclaration': {
        const isFixed = isFinal() && program.hasModifier(declaration, 'ReadonlyKeyword') && declaration.initializer;
        const value = isFixed && !isReassigned(program, declaration) ? this.#evaluate(isFixed, TOP) : undefined;
        return value?.kind === 'array' || value?.kind === 'object' ? undefined : value;
      }
      case 'Parameter':
      case 'VariableDeclaration':
      case 'BindingElement':
        return this.#variable(declaration, name, scope);
      default:
        return undefined;
    }
  }

  #variable(declaration: Node, use: Node, scope: Scope): Value {
    const { program } = this;
    const node = program.is(use.parent, 'PropertyAccessExpression') && use.parent.name === use ? use.parent : use;
    const value = this.#bound(declaration, scope);
    let root = declaration;
    while (program.is(root, 'BindingElement')) root = root.parent.parent;
    const loop = program.is(root, 'VariableDeclaration') ? root.parent.parent : undefined;
    const origin =
      loop && program.is(loop, 'ForOfStatement')
        ? this.#dependingOn(node, [this.lazy(loop.expression, scope)], scope)
        : value;
    const parameter = program.is(root, 'Parameter') && !scope.has(root) ? root : parameterBehind(origin);
    const unknown: Value = { kind: 'unknown', node, key: idOf(declaration), parameter };
    if (value === undefined || (!program.isConst(declaration) && isReassigned(program, declaration))) return unknown;
    return (value.kind === 'array' || value.kind === 'object') && this.#isMutated(declaration, use) ? unknown : value;
  }

  /** What a variable, a parameter or a part of one starts out as. */
  #bound(declaration: Node, scope: Scope): Value | undefined {
    const { program } = this;
    if (program.is(declaration, 'Parameter')) return scope.get(declaration)?.value();
    if (!program.is(declaration, 'BindingElement')) {
      return declaration.initializer && this.#evaluate(declaration.initializer, scope);
    }
    const key = declaration.propertyName ?? declaration.name;
    const isPlain = program.is(declaration.parent, 'ObjectBindingPattern') && program.is(key, 'Identifier');
    if (!isPlain || declaration.dotDotDotToken || declaration.initializer) return undefined;
    const owner = this.#bound(declaration.parent.parent, scope);
    return owner && this.#member(owner, key.text, declaration.name);
  }

  #member(owner: Value, key: string, node: Node): Value | undefined {
    if (owner.kind === 'library') return { kind: 'library', name: `${owner.name}.${key}` };
    if (owner.kind === 'unknown') return { ...owner, node, key: `${owner.key}.${key}`, inText: false };
    if (owner.kind === 'object') return owner.properties.get(key)?.value() ?? UNDEFINED;
    if (owner.kind === 'fragment' && key === 'text')
      return { kind: 'text', text: retrace(owner.pattern, owner.fragment.text) };
    if (owner.kind !== 'array' || owner.sample) return undefined;
    return key === 'length' ? constant(owner.items.length) : owner.items[Number(key)]?.value();
  }

  #element(node: Node, scope: Scope): Value | undefined {
    const owner = this.#evaluate(node.expression, scope);
    if (owner.kind === 'unknown') {
      return this.#dependingOn(node, [ready(node.expression, owner), this.lazy(node.argumentExpression, scope)], scope);
    }
    const key = this.settle(this.lazy(node.argumentExpression, scope));
    if (key.kind !== 'unknown') return this.#member(owner, `${primitiveOf(key)?.value}`, node);
    if (owner.kind !== 'object' || owner.properties.size === 0) return undefined;
    const keys = [...owner.properties.keys()];
    return this.#member(owner, this.choices.choose(`${key.key} of ${JSON.stringify(keys)}`, keys), node);
  }

  #invoke(node: Node, scope: Scope): Value | undefined {
    const { program } = this;
    const isTag = program.is(node, 'TaggedTemplateExpression');
    const target = isTag ? node.tag : node.expression;
    const args = isTag
      ? (node.template.templateSpans ?? []).map((span) => this.lazy(span.expression, scope))
      : this.#spread(node.arguments, scope);
    if (args === undefined) {
      const spreads = node.arguments.filter((each) => program.is(each, 'SpreadElement'));
      return this.#dependingOn(
        node,
        spreads.map(({ expression }) => this.lazy(expression, scope)),
        scope,
      );
    }
    if (sourceOf(target) === 'Object.freeze') return args[0]?.value();
    const callee = this.#evaluate(target, scope);
    const name =
      callee.kind === 'library' ? callee.name : callee.kind !== 'function' && libraryFunction(program, target);
    if (name) return this.#callLibrary(this, name, node, args);
    if (isTag) return undefined;
    const isMethod = callee.kind !== 'function' && program.is(target, 'PropertyAccessExpression');
    if (isMethod && libraryFunction(program, target.expression) === 'sql') {
      return this.#callLibrary(this, `sql.${target.name.text}`, node, args);
    }
    const owner = isMethod ? this.lazy(target.expression, scope) : undefined;
    const value = owner ? callMethod(this, owner, node, args) : this.call(callee, args)?.value();
    const texts = () => args.filter((arg) => program.typeOf(arg.node).has('string'));
    return value ?? fileCall(this, node, args) ?? this.#dependingOn(node, [owner ?? [], texts()].flat(), scope);
  }

  /** An expression that cannot be followed, such as `text.replace(…)`, still depends on a parameter that goes into it. */
  #dependingOn(node: Node, inputs: readonly Lazy[], scope: Scope): Value | undefined {
    const names = inputs.filter((input) => this.program.is(input.node, ...REFERENCES));
    const parameter = names.map((input) => parameterBehind(input.value())).find(Boolean);
    return parameter && { kind: 'unknown', node, key: this.#keyOf(node, scope), parameter };
  }
}

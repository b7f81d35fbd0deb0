// Works out constant expressions from their syntax. None of the user's code is run.
import { type Node, type Program, sourceOf } from '../compiler/index.js';
import { Unknowable } from '../report.js';
import type { Choices } from './choices.js';
import { returnedBy } from './function-body.js';
import { libraryFunction, libraryName } from './library.js';
import { callMethod } from './methods.js';
import { changesItself, isMutated, isReassigned } from './mutation.js';
import { concat, literalText, madeBy, retrace, type Traced } from './traced.js';
import { type Evaluation, type Lazy, ready, type Scope, UNDEFINED, type Value } from './value.js';

/** Gives the value of a call or a tagged template of pgstruct, if it has one that matters. */
export type LibraryCall = (evaluation: Evaluation, name: string, node: Node, args: Lazy[]) => Value | undefined;

const MAX_DEPTH = 200;
const MAX_STEPS = 50_000;
const MAX_LITERALS = 100;
const TOP: Scope = new Map();
const CONSTANTS: Readonly<Record<string, boolean | null>> = {
  TrueKeyword: true,
  FalseKeyword: false,
  NullKeyword: null,
};

const COMPARISONS: Readonly<Record<string, (a: number, b: number) => boolean>> = {
  GreaterThanToken: (a, b) => a > b,
  GreaterThanEqualsToken: (a, b) => a >= b,
  LessThanToken: (a, b) => a < b,
  LessThanEqualsToken: (a, b) => a <= b,
};

const constant = (value: number | boolean | null): Value => ({ kind: 'constant', value });
const idOf = (node: Node): string => `${node.getSourceFile().fileName}:${node.getStart()}`;
const primitiveOf = (value: Value): { value: unknown } | undefined =>
  value.kind === 'text' ? { value: value.text.text } : value.kind === 'constant' ? value : undefined;

export class Evaluator implements Evaluation {
  readonly program: Program;
  readonly choices: Choices;
  readonly #callLibrary: LibraryCall;
  #depth = 0;
  #steps = 0;

  constructor(program: Program, choices: Choices, callLibrary: LibraryCall) {
    this.program = program;
    this.choices = choices;
    this.#callLibrary = callLibrary;
  }

  lazy(node: Node, scope = TOP): Lazy {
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
    const scope = new Map(callee.scope);
    for (const [at, parameter] of node.parameters.entries()) {
      const rest = parameter.dotDotDotToken && ready(parameter, { kind: 'array', items: args.slice(at) });
      const fallback = parameter.initializer ? this.lazy(parameter.initializer, scope) : ready(parameter, UNDEFINED);
      const given = args[at];
      const isLeftOut = !given || (parameter.initializer && given.value() === UNDEFINED);
      scope.set(parameter, rest ?? (isLeftOut ? fallback : given));
    }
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
        return this.#concat([literalText(node.head), ...spans]);
      }
      case 'ParenthesizedExpression':
      case 'AsExpression':
      case 'SatisfiesExpression':
      case 'NonNullExpression':
      case 'TypeAssertionExpression':
      case 'ExpressionWithTypeArguments':
        return lazy(node.expression).value();
      case 'ConditionalExpression':
        return this.#branch(lazy(this.holds(lazy(node.condition)) ? node.whenTrue : node.whenFalse));
      case 'PrefixUnaryExpression':
        if (this.program.kind(node.operator) !== 'ExclamationToken') return undefined;
        return constant(!this.holds(lazy(node.operand)));
      case 'BinaryExpression':
        return this.#binary(node, scope);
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
        return node.text === 'undefined' ? UNDEFINED : this.#named(node, scope);
      case 'PropertyAccessExpression':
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

  /** An unknown value keeps the type that it has in its branch. */
  #branch(lazy: Lazy, node = lazy.node): Value {
    const value = lazy.value();
    return value.kind === 'unknown' ? { ...value, node } : value;
  }

  #concat(parts: readonly (Lazy | Traced)[]): Value {
    const texts: Traced[] = [];
    for (const part of parts) {
      const value = 'node' in part ? this.settle(part) : ({ kind: 'text', text: part } as const);
      const { node } = part as Lazy;
      const isCount = () => this.program.typeOf(node).members.every((member) => member.kind === 'number');
      if (value.kind === 'text') texts.push(value.text);
      else if (value.kind === 'constant') texts.push(madeBy(node, `${value.value}`));
      // Here one number is as good as another.
      else if (/\b(?:limit|offset)\s+$/i.test(texts.at(-1)?.text ?? '') && isCount()) texts.push(madeBy(node, '1'));
      else return value.kind === 'unknown' ? value : { kind: 'unknown', node, key: idOf(node) };
    }
    return { kind: 'text', text: concat(texts) };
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

  #binary(node: Node, scope: Scope): Value | undefined {
    const [left, right] = [this.lazy(node.left, scope), this.lazy(node.right, scope)];
    const operator = this.program.kind(node.operatorToken);
    const equality = /^(Equals|Exclamation)Equals(Equals)?Token$/.exec(operator);
    if (equality) return constant(this.equals(left, right, equality[2] !== undefined) === (equality[1] === 'Equals'));
    const compare = COMPARISONS[operator];
    if (compare) {
      const [a, b] = [left.value(), right.value()];
      return a.kind === 'constant' && b.kind === 'constant'
        ? constant(compare(Number(a.value), Number(b.value)))
        : undefined;
    }
    if (operator === 'PlusToken') {
      const isText = this.program.typeOf(node).members.every(({ kind }) => kind === 'string');
      return isText ? this.#concat([left, right]) : undefined;
    }
    if (operator === 'AmpersandAmpersandToken') return this.#branch(this.holds(left) ? right : left);
    if (operator === 'BarBarToken') return this.holds(left) ? this.#branch(left, node) : this.#branch(right);
    if (operator !== 'QuestionQuestionToken') return undefined;
    return this.equals(left, ready(node, UNDEFINED), false) ? this.#branch(right) : this.#branch(left, node);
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
        const spread = this.#evaluate(property.expression, scope);
        if (spread.kind !== 'object') return undefined;
        for (const [key, value] of spread.properties) properties.set(key, value);
      } else if (this.program.is(property.name, 'ComputedPropertyName')) {
        const key = primitiveOf(this.#evaluate(property.name.expression, scope));
        if (key === undefined) return undefined;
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
    const unknown: Value = { kind: 'unknown', node, key: idOf(declaration) };
    const value = this.#bound(declaration, scope);
    if (value === undefined || (!program.isConst(declaration) && isReassigned(program, declaration))) return unknown;
    return (value.kind === 'array' || value.kind === 'object') && isMutated(program, declaration, use)
      ? unknown
      : value;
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
    if (owner.kind === 'unknown') return { kind: 'unknown', node, key: `${owner.key}.${key}` };
    if (owner.kind === 'object') return owner.properties.get(key)?.value() ?? UNDEFINED;
    if (owner.kind === 'fragment' && key === 'text')
      return { kind: 'text', text: retrace(owner.pattern, owner.fragment.text) };
    if (owner.kind !== 'array' || owner.sample) return undefined;
    return key === 'length' ? constant(owner.items.length) : owner.items[Number(key)]?.value();
  }

  #element(node: Node, scope: Scope): Value | undefined {
    const owner = this.#evaluate(node.expression, scope);
    if (owner.kind === 'unknown') return undefined;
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
    if (args === undefined) return undefined;
    if (sourceOf(target) === 'Object.freeze') return args[0]?.value();
    const callee = this.#evaluate(target, scope);
    if (callee.kind === 'function') return isTag ? undefined : this.call(callee, args)?.value();
    const name = callee.kind === 'library' ? callee.name : libraryFunction(program, target);
    if (name) return this.#callLibrary(this, name, node, args);
    if (isTag || !program.is(target, 'PropertyAccessExpression')) return undefined;
    if (libraryFunction(program, target.expression) === 'sql') {
      return this.#callLibrary(this, `sql.${target.name.text}`, node, args);
    }
    return callMethod(this, this.lazy(target.expression, scope), node, args);
  }
}

// Whether a value that is sent to the server may be `undefined` or `null`.
import { type Node, type Program, sourceOf, walk } from '../compiler/index.js';
import { decoratorsOf } from './class-fields.js';
import { libraryFunction } from './library.js';
import { usesIn } from './mutation.js';
import type { Argument } from './value.js';

const TESTS = /^(?:AmpersandAmpersand|BarBar|QuestionQuestion|(?:Equals|Exclamation)Equals|In)\w*(?:Token|Keyword)$/;

/** Whether the value of an expression decides a condition, or is handed to a function that may test it. */
function isInTest(program: Program, node: Node): boolean {
  const { parent } = node;
  switch (program.kind(parent)) {
    case 'PropertyAccessExpression':
      return parent.name === node && isInTest(program, parent);
    case 'ParenthesizedExpression':
      return isInTest(program, parent);
    case 'ConditionalExpression':
      return parent.condition === node;
    case 'BinaryExpression':
      return TESTS.test(program.kind(parent.operatorToken));
    case 'CallExpression':
      return parent.expression !== node && libraryFunction(program, parent.expression) === undefined;
    default:
      return program.is(parent, 'IfStatement', 'SwitchStatement', 'PrefixUnaryExpression', 'TypeOfExpression');
  }
}

const outermostFunction = ({ parent }: Node): Node | undefined =>
  parent && (outermostFunction(parent) ?? (parent.parameters ? parent : undefined));

/** The statement at the top of the file that a node is in. */
const statementOf = (node: Node): Node => (node.parent?.parent ? statementOf(node.parent) : node);

/**
 * Whether the function around a value tests anything of its name. The compiler forgets such a test inside a callback,
 * and does not see one that picks the SQL, so the value's type may then be wider than the truth.
 */
function isTested(program: Program, { node, key }: Argument): boolean {
  const name = key ?? (node.name ?? node).text;
  let tested = false;
  walk(outermostFunction(node) ?? statementOf(node), (each) => {
    tested ||=
      each !== node && program.is(each, 'Identifier', 'StringLiteral') && each.text === name && isInTest(program, each);
  });
  return tested;
}

/** Whether the object that holds a value was passed to a function before, as in `validate(dto)`. That may have thrown. */
function mayBeValidated(program: Program, { node, key }: Argument): boolean {
  const owner = key === undefined ? node.expression : node;
  if (owner === undefined || !program.is(owner, 'Identifier')) return false;
  const around = outermostFunction(node) ?? statementOf(node);
  return usesIn(program, node.getSourceFile(), owner.text).some(
    (use) =>
      program.is(use.parent, 'CallExpression') &&
      around.getStart() <= use.getStart() &&
      use.parent.end <= node.getStart() &&
      isInTest(program, use),
  );
}

/** Whether an object's type declares a property as optional. An index signature declares none. */
function isOptionalIn(program: Program, object: Node, key: string): boolean {
  const type = program.typeOf(object).object;
  // An `id?` of a table's class is missing only until the row is stored, and an object sets up its own fields.
  const isStored = program
    .declarationsOfSymbol(type?.symbol)
    .some((each) => decoratorsOf(program, each).some((decorator) => /\bTable\(/.test(sourceOf(decorator))));
  return !isStored && !program.is(object, 'ThisKeyword') && (type?.property(key)?.has('undefined') ?? false);
}

/** Whether an expression is a parameter or a property that is declared as optional, or a constant that holds one. */
function isOptional(program: Program, node: Node): boolean {
  if (!program.typeOf(node).has('undefined')) return false;
  if (program.is(node, 'PropertyAccessExpression')) {
    return isOptionalIn(program, node.expression, node.name.text) || isOptional(program, node.expression);
  }
  const [declaration] = program.is(node, 'Identifier') ? program.declarationsOf(node) : [];
  if (declaration === undefined) return false;
  if (program.is(declaration, 'Parameter')) return true;
  const { parent, propertyName, name, initializer } = declaration;
  if (program.is(parent, 'ObjectBindingPattern')) {
    return isOptionalIn(program, parent.parent.initializer ?? parent, (propertyName ?? name).text);
  }
  return initializer !== undefined && program.isConst(declaration) && isOptional(program, initializer);
}

/**
 * Whether a value may be `undefined`. Only with `strict` does that include the results of look-ups such as `ids[0]` and
 * `map.get(key)`, which a program often knows to be there.
 */
export function mayBeUndefined(program: Program, argument: Argument, strict: boolean): boolean {
  const { node, type, key } = argument;
  if (!type?.has('undefined')) return false;
  const isSuspect = strict || ((key !== undefined || isOptional(program, node)) && !mayBeValidated(program, argument));
  return isSuspect && !isTested(program, argument);
}

/** Whether a value may be `null`. With `strict`, its type alone decides. */
export function mayBeNull(program: Program, argument: Argument, strict: boolean): boolean {
  return (argument.type?.has('null') ?? false) && (strict || !isTested(program, argument));
}

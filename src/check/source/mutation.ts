// `const` fixes a name, and not what is in an array or an object.
import { type Declared, type Node, type Program, type SourceFile, walk } from '../compiler/index.js';
import { libraryName } from './library.js';
import { isFragment } from './value.js';

const MUTATORS = /^(?:push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin)$/;
const TRANSPARENT = ['ParenthesizedExpression', 'AsExpression', 'SatisfiesExpression', 'NonNullExpression'];
const ACCESS = ['PropertyAccessExpression', 'ElementAccessExpression'];
/** Where the whole value comes into other hands. */
const HANDED_ON = ['VariableDeclaration', 'PropertyAssignment', 'ShorthandPropertyAssignment', 'NewExpression'];

const namesByFile = new WeakMap<SourceFile, Map<string, Node[]>>();

/** Every identifier in a file that is spelled `name`. */
export function usesIn(program: Program, file: SourceFile, name: string): readonly Node[] {
  let names = namesByFile.get(file);
  if (names === undefined) {
    const found = new Map<string, Node[]>();
    walk(file, (node) => {
      if (!program.is(node, 'Identifier', 'PrivateIdentifier')) return;
      if (!found.get(node.text)?.push(node)) found.set(node.text, [node]);
    });
    names = found;
    namesByFile.set(file, names);
  }
  return names.get(name) ?? [];
}

/** Whether an operator's token is `=`, `+=` or the like. */
function assigns(program: Program, token: Node): boolean {
  return /^(?!EqualsEquals|Exclamation|(?:Less|Greater)ThanEquals)\w*EqualsToken$/.test(program.kind(token));
}

function isWritten(program: Program, target: Node): boolean {
  const { parent } = target;
  if (program.is(parent, 'BinaryExpression')) return parent.left === target && assigns(program, parent.operatorToken);
  if (program.is(parent, 'PrefixUnaryExpression'))
    return /^(?:PlusPlus|MinusMinus)/.test(program.kind(parent.operator));
  if (program.is(parent, 'ForOfStatement', 'ForInStatement')) return parent.initializer === target;
  const isInPattern = program.is(parent, 'ArrayLiteralExpression', 'ObjectLiteralExpression', 'PropertyAssignment');
  if (isInPattern || program.is(parent, 'ShorthandPropertyAssignment')) return isWritten(program, parent);
  return program.is(parent, 'DeleteExpression', 'PostfixUnaryExpression');
}

function onlyReads(program: Program, callee: Node): boolean {
  const owner = program.is(callee, 'PropertyAccessExpression') ? callee.expression : callee;
  if (owner.text === 'Object') return callee.name?.text !== 'assign' && callee.name?.text !== 'defineProperty';
  if (owner.text === 'console' || owner.text === 'JSON') return true;
  return [owner, callee.name ?? callee].some((name) => libraryName(program, program.declarationsOf(name)));
}

/** Whether the parent of an expression may be that very value, or a new array with it inside. */
function passesOn(program: Program, node: Node): boolean {
  const { parent } = node;
  if (program.is(parent, 'ConditionalExpression')) return parent.condition !== node;
  if (program.is(parent, 'BinaryExpression'))
    return program.is(parent.operatorToken, 'QuestionQuestionToken', 'BarBarToken');
  return program.is(parent, ...TRANSPARENT, 'ArrayLiteralExpression');
}

/** Whether a part of a value has contents of its own that can be changed. */
const isContainer = (type: Declared): boolean =>
  type.values.some((member) => member.kind === 'array' || (member.kind === 'object' && !isFragment(member)));

function mayChange(program: Program, use: Node): boolean {
  let node = use;
  let part: Node | undefined;
  while (passesOn(program, node) || (program.is(node.parent, ...ACCESS) && node.parent.expression === node)) {
    node = node.parent;
    if (program.is(node, ...ACCESS)) part = node;
    if (program.is(node, 'PropertyAccessExpression') && MUTATORS.test(node.name.text)) return true;
  }
  return isWritten(program, node) || (isHandedOn(program, node) && (!part || isContainer(program.typeOf(part))));
}

function isPatternMutated(program: Program, pattern: Node): boolean {
  return pattern.elements.some((element) => {
    const { name } = element;
    if (name === undefined) return false;
    return program.is(name, 'Identifier')
      ? isContainer(program.typeOf(name)) && isMutated(program, element, name)
      : isPatternMutated(program, name);
  });
}

function isHandedOn(program: Program, node: Node): boolean {
  const { parent } = node;
  if (program.is(parent, 'CallExpression')) return parent.expression !== node && !onlyReads(program, parent.expression);
  if (program.is(parent, 'BinaryExpression')) return assigns(program, parent.operatorToken);
  if (program.is(parent, 'VariableDeclaration') && !program.is(parent.name, 'Identifier'))
    return isPatternMutated(program, parent.name);
  if (!program.is(parent, ...HANDED_ON)) return false;
  // An option of one of pgstruct's calls, as in `{ pick: FIELDS }`, is only read.
  const call = parent.parent.parent;
  return !(program.is(call, 'CallExpression') && onlyReads(program, call.expression));
}

function someUse(program: Program, declaration: Node, use: Node, test: (node: Node) => boolean): boolean {
  const uses = new Set([declaration.name, use].flatMap((name) => usesIn(program, name.getSourceFile(), name.text)));
  return [...uses].some(
    (node) => node !== declaration.name && test(node) && program.declarationsOf(node).includes(declaration),
  );
}

/**
 * Whether the contents of a variable may be changed, in the file that declares it or in the one that has `use`. Passing
 * it to one of the `followed` calls does not count, since their functions are looked into.
 */
export function isMutated(program: Program, declaration: Node, use: Node, followed: readonly Node[] = []): boolean {
  return someUse(program, declaration, use, (node) => !followed.includes(node.parent) && mayChange(program, node));
}

/** Whether the methods of an object literal may change it. */
export function changesItself(program: Program, literal: Node): boolean {
  let changes = false;
  for (const method of literal.properties.filter((each) => program.is(each, 'MethodDeclaration', 'SetAccessor'))) {
    walk(method, (node) => {
      changes ||= program.is(node, 'ThisKeyword') && mayChange(program, node);
    });
  }
  return changes;
}

/** Whether a variable, a parameter or a field is given another value anywhere. */
export function isReassigned(program: Program, declaration: Node): boolean {
  const isMember = (name: Node): boolean =>
    program.is(name.parent, 'PropertyAccessExpression') && name.parent.name === name;
  return someUse(program, declaration, declaration.name, (name) =>
    isWritten(program, isMember(name) ? name.parent : name),
  );
}

/** The type of a value that is sent. The compiler takes a variable for `undefined` though a callback has set it since. */
export function typeOfSent(program: Program, node: Node): Declared | undefined {
  const type = program.typeOf(node);
  if (type.values.length > 0 || !program.is(node, 'Identifier')) return type;
  return program.declarationsOf(node).some((each) => isReassigned(program, each)) ? undefined : type;
}
